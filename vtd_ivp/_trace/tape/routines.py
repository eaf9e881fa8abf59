# compiled
"""Operations on a tape that take many numbers at once: matrix products and calls into Python."""

from __future__ import annotations

from collections.abc import Callable
from math import nan
from typing import Any

import numpy as np

from ..._common import Array
from ..._scales import SQRT_EPS

# Central differences go over this share of their argument, which suits results with about twelve
# digits, as those of a root finder have.
SPREAD = 3e-5
# A side on which the result changes this many times as fast as on the other holds a jump.
SUDDEN = 30.0


class Routine:
    """A function of a list of floats, whose result may be any object."""

    def run(self, inputs: list[float]) -> Any:
        """Call it."""
        raise NotImplementedError


class Matrix(Routine):
    """The product with a constant, dense matrix."""

    def __init__(self, entries: Array) -> None:
        self.entries = entries

    def run(self, inputs: list[float]) -> Any:
        return self.entries @ inputs


class Reader:
    """Reads a number from the result of a routine, by steps ``step(thing, key)``."""

    def __init__(self, steps: tuple[tuple[Callable[[Any, Any], Any], Any], ...]) -> None:
        self.steps = steps

    def read(self, result: Any) -> float:
        """Return the number, or NaN if the result has none there."""
        try:
            for step, key in self.steps:
                result = step(result, key)
            return nan if isinstance(result, complex | np.complexfloating) else float(result)
        except Exception:
            return nan


def result_of(routine: Routine, inputs: list[float]) -> Any:
    """Return None in place of an exception. It comes again in the plain call that NaN leads to."""
    try:
        return routine.run(inputs)
    except Exception:
        return None


class Partial(Routine):
    """The derivative of a routine by one input; `slope` reads its result."""

    def __init__(self, routine: Routine, index: int) -> None:
        self._routine, self._index = routine, index

    def run(self, inputs: list[float]) -> Any:
        return Neighbours(self._routine, inputs, self._index)


class Neighbours:
    """The results of a routine where one input has moved."""

    def __init__(self, routine: Routine, inputs: list[float], index: int) -> None:
        self._routine, self._inputs, self._index = routine, inputs, index
        self.x: float = inputs[index]
        self._results: dict[float, Any] = {}

    def at(self, x: float, reader: Reader) -> float:
        """Return a number from the result for this value of the input."""
        if x not in self._results:
            self._inputs[self._index] = x
            self._results[x] = result_of(self._routine, self._inputs)
        return reader.read(self._results[x])


def slope(near: Neighbours, steps: Any) -> float:
    """Return a derivative by differences, which keep to one side of zero, jumps and the domain."""
    x, reader = near.x, Reader(steps)
    h = SPREAD * (abs(x) or SPREAD)
    while True:
        up = near.at(x + h, reader) if x >= 0 or h < -x else nan
        down = near.at(x - h, reader) if x < 0 or h < x else nan
        if abs(up - down) > SUDDEN * SPREAD * max(abs(up), abs(down)):
            rise, fall = abs(up - near.at(x, reader)), abs(near.at(x, reader) - down)
            up, down = nan if rise > SUDDEN * fall else up, nan if fall > SUDDEN * rise else down
        if up == up and down == down:
            change, size = up - down, abs(up)
        else:
            side, first = (1.0, up) if up == up else (-1.0, down)
            second = near.at(x + 2 * side * h, reader)
            change, size = side * (4 * first - second - 3 * near.at(x, reader)), abs(first)
        # Near zero the argument gives no scale, so a step that is lost in rounding is widened.
        if h >= SPREAD or not abs(change) < SQRT_EPS * size:
            return change / (2 * h)
        h = min(h / SPREAD, SPREAD)
