"""Copies of the lists, tuples and dicts from outside a function, which refuse to be changed."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from .arrays import pick
from .refusal import side_effect
from .value import Value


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
