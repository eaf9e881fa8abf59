"""What a recording has read from outside its function, so that a change can be noticed."""

from __future__ import annotations

from collections.abc import Callable
from operator import is_
from typing import Any

import numpy as np

# Of a longer array only about so many entries are compared.
COMPARED = 20_000


def _digest(array: np.ndarray) -> bytes:
    return (array if array.size <= COMPARED else array.flat[:: array.size // COMPARED]).tobytes()


def _entries(container: Any) -> list[Any]:
    return [*container, *container.values()] if isinstance(container, dict) else list(container)


class Sightings:
    """Names with the objects that they had, and containers and arrays with their contents."""

    def __init__(self) -> None:
        self._values: list[tuple[Callable[[Any, Any], Any], Any, Any, Any]] = []
        self._containers: list[tuple[Any, list[Any]]] = []
        self._arrays: list[tuple[np.ndarray, bytes]] = []

    def value(self, get: Callable[[Any, Any], Any], holder: Any, key: Any) -> Any:
        """Return ``get(holder, key)``, and remember it."""
        value = get(holder, key)
        self._values.append((get, holder, key, value))
        return value

    def container(self, container: Any) -> None:
        """Remember the entries of a list, set or dict."""
        self._containers.append((container, _entries(container)))

    def array(self, array: np.ndarray) -> None:
        """Remember the entries of an array."""
        self._arrays.append((array, _digest(array)))

    def attributes(self, thing: Any) -> None:
        """Remember the arrays of a library's object."""
        for name, value in vars(thing).items():
            if type(value) is np.ndarray and not value.dtype.hasobject:
                self.array(self.value(getattr, thing, name))

    def changed(self) -> bool:
        """Tell whether anything is no longer what it was."""
        try:
            for get, holder, key, value in self._values:
                now = get(holder, key)
                if now is not value and not (type(now) is type(value) is float and now == value):
                    return True
        except (AttributeError, LookupError, ValueError):
            return True
        for container, entries in self._containers:
            now = _entries(container)
            if len(now) != len(entries) or not all(map(is_, now, entries)):
                return True
        return any(_digest(array) != digest for array, digest in self._arrays)
