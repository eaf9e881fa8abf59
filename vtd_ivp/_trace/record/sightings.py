# compiled
"""What a recording has read from outside its function, and whether all that is still the same.

A read is kept with its result, and made again. Where a library reads on the function's behalf, the
whole object is pickled and compared. What allows neither counts as changed.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from enum import Enum
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .origin import LIBRARIES, is_from

MISSING = object()
EQUATABLE = {float, int, str, np.float64, MethodType, BuiltinFunctionType}
# Comparing this many bytes takes as long as recording one operation. A larger array is not worth
# keeping a copy of. One that is worth this many operations is not compared between steps.
BYTES_PER_OPERATION, FEW_OPERATIONS = 2000, 100


def entries(container: Any, _: Any) -> list[Any]:
    """Return all that is in a list, set or dict."""
    return [*container, *container.values()] if isinstance(container, dict) else list(container)


def members(kind: type, _: Any) -> list[Any]:
    """Return all that a class itself defines."""
    return list(vars(kind).items())


def _read(get: Any, holder: Any, key: Any) -> Any:
    try:
        return get(holder, key)
    except Exception:
        return MISSING


def _same(now: Any, before: Any) -> bool:
    if now is before or type(now) is not type(before):
        return now is before
    if type(now) is not list and type(now) is not tuple:
        equal = type(now) in EQUATABLE and now == before
        return equal and (now != 0 or str(now) == str(before))  # zero has a sign
    if len(now) != len(before):
        return False
    for index in range(len(now)):  # noqa: SIM110  (a compiled function can have no generator)
        if not _same(now[index], before[index]):
            return False
    return True


class _Fingerprint(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        users = isinstance(thing, type | FunctionType) and not is_from(thing, LIBRARIES)
        if users and not (isinstance(thing, type) and issubclass(thing, tuple | Enum)):
            raise TypeError("there is no telling what it reads")
        return (int, (id(thing),)) if _is_code(thing) else NotImplemented


def _is_code(thing: Any) -> bool:
    return thing is not int and isinstance(thing, type | FunctionType | ModuleType)


def _contents(thing: Any) -> Any:
    if type(thing) is np.ndarray and not thing.dtype.hasobject:
        return thing.shape, thing.dtype, thing.tobytes()
    file = io.BytesIO()
    try:
        _Fingerprint(file, pickle.HIGHEST_PROTOCOL).dump(thing)
    except Exception:
        return None
    return (file.getvalue(),)


class Sightings:
    """The reads of all paths of one function.

    Attributes
    ----------
    provable : bool
        False once something has been read of which no change could be noticed.
    """

    def __init__(self) -> None:
        self.provable = True
        self._reads: list[Any] = []
        self._known: set[Any] = set()
        self._new: list[Any] = []  # wholes whose contents have not been taken yet
        self._small: list[Any] = []
        self._large: list[Any] = []

    def value(self, get: Callable[[Any, Any], Any], holder: Any, key: Any) -> Any:
        """Return ``get(holder, key)`` or raise what that does, and remember the outcome."""
        value, mark = MISSING, (get, id(holder), key if type(key) is str else id(key))
        try:
            value = get(holder, key)
            return value
        finally:
            if mark not in self._known:
                self._known.add(mark)
                self._reads.append((get, holder, key, value))

    def whole(self, thing: Any) -> None:
        """Remember all of an array, or of an object that a library gets to see."""
        if id(thing) not in self._known:
            self._known.add(id(thing))
            self._new.append(thing)

    def settle(self, operations: float) -> None:
        """Take the contents after a recording, as far as that saves so many in later runs."""
        for thing in self._new:
            array = type(thing) is np.ndarray
            price = thing.nbytes / BYTES_PER_OPERATION if array else 1.0
            small = array and price <= FEW_OPERATIONS
            contents = _contents(thing) if small or price <= operations else None
            self.provable = self.provable and contents is not None
            (self._small if small else self._large).append((thing, contents))
        self._new = []

    def changed(self, thorough: bool) -> bool:
        """Tell whether anything is no longer what it was, or with `thorough`, may not be."""
        if thorough and not self.provable:
            return True
        for get, holder, key, value in self._reads:
            if not _same(_read(get, holder, key), value):
                return True
        for thing, contents in self._small + self._large if thorough else self._small:
            if _contents(thing) != contents:
                return True
        return False
