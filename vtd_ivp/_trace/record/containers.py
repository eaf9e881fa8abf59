"""Copies of the lists, tuples and dicts from outside a function, which refuse to be changed."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from ..tape.operations import MOVING
from .arrays import pick
from .refusal import side_effect
from .tables import searchsorted
from .value import Value, select

NUMBERS = {float, int, np.float64, np.int64}


def _refuse(container: Any, *args: Any, **options: Any) -> NoReturn:
    raise side_effect(
        f"changing a {container.__class__.__base__.__name__} from outside the function"
    )


def _entry(sequence: Any, index: Any) -> Any:
    """Index a sequence; in one of numbers, or of rows of them, a symbol makes no branch."""
    if type(index) is Value:
        try:
            table = np.array(list(sequence), float)
        except (TypeError, ValueError):
            return list(sequence)[index]
        return pick(table, index)
    return sequence.__class__.__base__.__getitem__(sequence, index)


class FrozenList(list):
    """A list that cannot be changed."""

    __getitem__ = _entry
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = extend = insert = pop = remove = clear = sort = reverse = _refuse
    __copy__ = list.copy


class Table(tuple):
    """A tuple that a symbol can index."""

    __slots__ = ()
    __getitem__ = _entry


class FrozenDict(dict):
    """A dict that cannot be changed."""

    __setitem__ = __delitem__ = __ior__ = _refuse
    update = setdefault = pop = popitem = clear = _refuse
    __copy__ = dict.copy

    def _table(self, key: Any) -> tuple[Value, Any] | None:
        """Return whether a symbol is among numbers as keys, and its number, without a branch."""
        numbers = type(key) is Value and {*map(type, [*self, *self.values()])} <= NUMBERS
        if not (numbers and self and not key.path.tape.flags(key.node) & MOVING):
            return None
        keys, values = np.array(sorted(self.items()), float).T
        place = searchsorted(keys[1:], key, "right")
        return pick(keys, place, False) == key, pick(values, place, False).like(0)

    def __getitem__(self, key: Any) -> Any:
        found = self._table(key)
        if found is None:
            return dict.__getitem__(self, key)
        key.path.require_finite(select(found[0], 0.0, np.nan).node)
        return found[1]

    def get(self, key: Any, default: Any = None) -> Any:
        """As for a dict."""
        found = self._table(key) if type(default) in (*NUMBERS, Value) else None
        return dict.get(self, key, default) if found is None else select(*found, default)

    def __contains__(self, key: Any) -> bool:
        found = self._table(key)
        return dict.__contains__(self, key) if found is None else bool(found[0])
