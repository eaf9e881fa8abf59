"""A right-hand side in machine code."""

from __future__ import annotations

import copy
import ctypes
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from .._common import Array

SIGNATURE = "int (double, double *, double *, void *)"
_POINTER = ctypes.c_void_p
_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, _POINTER, _POINTER, _POINTER)


def _from_capsule(name: str, capsule: Any, *more: bytes) -> int:
    # With a prototype of our own, since the attributes of `pythonapi` are shared.
    prototype = ctypes.PYFUNCTYPE(_POINTER, ctypes.py_object, *[ctypes.c_char_p] * len(more))
    return prototype((name, ctypes.pythonapi))(capsule, *more) or 0


def _usual_spelling(signature: str) -> str:
    signature = signature.replace("const ", "").replace(" const", "")
    # Where the two have one size, as on Windows, ctypes has only `long`.
    if ctypes.sizeof(ctypes.c_long) == ctypes.sizeof(ctypes.c_int):
        return signature.replace("long", "int")
    return signature


class Native:
    """Makes a `scipy.LowLevelCallable` a function of t and y.

    Attributes
    ----------
    address, data : int
        Of the function, and of its user data.
    """

    def __init__(self, function: LowLevelCallable) -> None:
        if _usual_spelling(function.signature) != SIGNATURE:
            raise ValueError(
                f"A `LowLevelCallable` as `fun` must have the signature {SIGNATURE!r}, for t, y, "
                f"the result and the user data, but has {function.signature!r}."
            )
        self._owner: Any = function
        capsule = tuple.__getitem__(function, 0)
        self.address = _from_capsule("PyCapsule_GetPointer", capsule, function.signature.encode())
        self.data = _from_capsule("PyCapsule_GetContext", capsule)
        self._call = _FUNCTION(self.address)

    def with_data(self, p: Array) -> Native:
        """Return the function with a pointer to an array as its user data."""
        if self.data:
            raise ValueError(
                "A `LowLevelCallable` gets `p` as its user data, so it must have none."
            )
        bound = copy.copy(self)
        bound._owner, bound.data = (self._owner, p), p.ctypes.data
        return bound

    def __call__(self, t: float, y: Array) -> Array:
        """Evaluate at one state, or at the columns of several."""
        y = np.array(y, complex if np.iscomplexobj(y) else float)
        if y.ndim == 2:
            return np.column_stack([self(t, column) for column in y.T])
        out = np.zeros_like(y)
        return (
            out if self._call(t, y.ctypes.data, out.ctypes.data, self.data) == 0 else out + np.nan
        )


def as_function(fun: Any) -> Any:
    """Return `fun` as something that can be called."""
    return Native(fun) if isinstance(fun, LowLevelCallable) else fun
