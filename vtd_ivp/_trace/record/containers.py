"""Copies of the lists, tuples and dicts from outside a function, which refuse to be changed."""

from __future__ import annotations

from contextlib import suppress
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


def entry_of(entries: Any, index: Any, profile: bool = True) -> Any:
    """Return ``entries[index]``, with no branch among numbers and one for each other value."""
    if type(index) is not Value:
        return entries[index]
    kinds = set(map(type, entries))
    if kinds <= NUMBERS:
        found = pick(np.array(entries, float), index, profile)
        return found if kinds == {np.float64} else found.like(0)
    if all(isinstance(row, list | tuple | np.ndarray) for row in entries):
        with suppress(TypeError, ValueError):
            row = pick(np.array(entries, float), index, profile)
            return row if isinstance(entries[0], np.ndarray) else Table(row)
    firsts: dict[Any, int] = {}
    marks = (each if type(each) is str else id(each) for each in entries)
    places = [firsts.setdefault(mark, place) for place, mark in enumerate(marks)]
    return entries[int(float(pick(np.array(places, float), index, profile)))]


def _entry(sequence: Any, index: Any) -> Any:
    if type(index) is Value:
        return entry_of(list(sequence), index)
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

    def _place(self, key: Any) -> Any:
        """Return where a symbol that only jumps is among numbers as keys, or else their count."""
        jumps = type(key) is Value and not key.path.tape.flags(key.node) & MOVING
        if not (jumps and len(self) > 1 and {*map(type, self)} <= NUMBERS):
            return None
        keys = np.array(list(self), float)
        order = np.argsort(keys)
        rank = searchsorted(keys[order[1:]], key, "right")
        return select(pick(keys[order], rank, False) == key, pick(order, rank, False), len(keys))

    def __getitem__(self, key: Any) -> Any:
        place = self._place(key)
        if place is None:
            return dict.__getitem__(self, key)
        if place.path.strict and place == len(self):  # elsewhere a plain call raises it
            raise KeyError(key)
        return entry_of([*self.values()], place, False)

    def get(self, key: Any, default: Any = None) -> Any:
        """As for a dict."""
        place, values = self._place(key), [*self.values()]
        if place is None:
            return dict.get(self, key, default)
        if type(default) is Value and {*map(type, values)} <= NUMBERS:
            return select(place < len(self), entry_of([*values, 0.0], place, False), default)
        return entry_of([*values, default], place, False)

    def __contains__(self, key: Any) -> bool:
        place = self._place(key)
        return dict.__contains__(self, key) if place is None else bool(place < len(self))
