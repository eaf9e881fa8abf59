"""The numbers that coefficients are made of: float64, complex128 or mpmath objects."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np


class DerivativeLost(TypeError):
    """An operation cannot carry Taylor coefficients along."""


def convert(values: Any, precise: bool) -> np.ndarray:
    """Plain numbers as an array of mpmath numbers if `precise`, else of doubles."""
    array = np.asarray(values)
    kind = array.dtype.kind
    if kind not in "biufcO":
        raise DerivativeLost(f"expected numbers, got dtype {array.dtype}")
    if precise:
        # Even an exact 1 must be converted, or 1 / 3 would be rounded to a double later.
        return np.asarray(_precise_function("convert")(array), dtype=object)
    if kind == "O":
        array = array.astype(complex)
        return array if array.imag.any() else array.real
    return array.astype(complex if kind == "c" else float, copy=False)


def is_complex(array: np.ndarray) -> bool:
    """Whether the type of any entry is complex."""
    if array.dtype == object:
        return any(hasattr(entry, "_mpc_") for entry in array.flat)
    return array.dtype.kind == "c"


def evaluate(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """Apply an elementwise NumPy function in the precision of its arguments."""
    if arrays[0].dtype == object:
        function = _precise_function(function.__name__)
    return function(*arrays)


def constant(function: Callable[..., Any], argument: int, like: np.ndarray) -> Any:
    """The number ``function(argument)`` in the precision of `like`."""
    return evaluate(function, convert([argument], like.dtype == object))[0]


def quotient(a: Any, b: Any) -> Any:
    """``a / b``, which is inf or nan for ``b == 0`` with mpmath numbers too."""
    try:
        return a / b
    except ZeroDivisionError:
        return a * _precise_function("power")(b, -1)


@cache
def _precise_function(name: str) -> np.ufunc:
    """The mpmath counterpart of the NumPy function `name`, for object arrays."""
    import mpmath as mp

    if name == "convert":
        return np.frompyfunc(lambda x: mp.mpmathify(x, strings=False), 1, 1)
    renamed: dict[str, Callable[..., Any]] = {
        "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
        "exp2": lambda x: mp.power(2, x),
        "expit": lambda x: 1 / (1 + mp.exp(-x)),
        "imag": mp.im,
        "log2": lambda x: mp.log(x, 2),
        "real": mp.re,
        "remainder": lambda x, y: x % y if y else mp.nan,
        "rint": mp.nint,
        "trunc": lambda x: mp.sign(x) * mp.floor(abs(x)),
    }
    function = renamed.get(name) or getattr(mp, name.replace("arc", "a"))

    def like_numpy(*args: Any) -> Any:
        try:
            value = function(*args)
        except ZeroDivisionError:
            return mp.inf
        # Outside its real domain mpmath turns complex, where NumPy gives nan.
        if isinstance(value, mp.mpc) and not any(isinstance(x, mp.mpc) for x in args):
            return mp.nan
        return value

    return np.frompyfunc(
        like_numpy, 2 if name in ("arctan2", "hypot", "power", "remainder") else 1, 1
    )
