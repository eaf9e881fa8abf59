# compiled
"""The one search for a place in time.

It halves what may hide a change and narrows what does, always on the near side first, so that it
finds the earliest. SUNDIALS' `arkode_root.c` is the model for its use.
"""

from __future__ import annotations

from math import nan

import numpy as np

from .._common import Array
from .._scales import EPS
from .._scheme import chebyshev

# After so many samples, nothing more is taken to hide, and a bracket is only halved. That ends
# when the numbers run out.
MOST_SAMPLES = 3000


class Source:
    """Something that changes at some times.

    Attributes
    ----------
    low, high : float
        Set by `search`: the last time before the change that was found, and the first after it.
    lost : bool
        Set by `changed` if the bracket proves to hold no change.
    """

    low: float
    high: float
    lost: bool

    def changed(self, time: float) -> bool:
        """Tell whether it differs at this time from what it was at the start."""
        raise NotImplementedError

    def settled(self, low: float, high: float) -> bool:
        """Tell whether no change hides between two times that show none."""
        return True

    def placed(self, low: float, high: float) -> bool:
        """Tell whether a bracket is narrow enough."""
        raise NotImplementedError

    def split(self, low: float, high: float) -> float:
        """Return where to sample next, or NaN for the middle."""
        return nan


def search(source: Source, start: float, end: float) -> bool:
    """Bracket the first change between two times, and tell whether there is one."""
    source.lost, low, high, samples = False, start, end, 0
    bracketed = source.changed(end)
    unchanged: list[float] = [] if bracketed else [end]  # between the two, the nearest last
    while not source.lost and (bracketed or unchanged):
        far: float = unchanged[-1] if unchanged else high
        time = low + (far - low) / 2
        if unchanged:
            if time in (low, far) or samples > MOST_SAMPLES or source.settled(low, far):
                low = unchanged.pop()
                continue
        elif time in (low, far) or source.placed(low, high):
            source.low, source.high = low, high
            return True
        guess = source.split(low, far) if samples <= MOST_SAMPLES else nan
        time, samples = guess if min(low, far) < guess < max(low, far) else time, samples + 1
        if source.changed(time):
            bracketed, high, unchanged = True, time, []
        else:
            unchanged.append(time)
    return False


class Function(Source):
    """A real function that changes its sign, which the Illinois method brackets to rounding."""

    _at_low: float
    _at_high: float
    _high: float
    _width: float

    def value(self, time: float) -> float:
        """Evaluate the function."""
        raise NotImplementedError

    def find(self, start: float, end: float, first: float) -> bool:
        """Search from a time at which the function has the value `first`."""
        self._at_low, self._at_high, self._high, self._side = first, nan, nan, 0
        self._sign, self._width = sign(first), abs(end - start)
        return search(self, start, end)

    def changed(self, time: float) -> bool:
        value = self.value(time)
        side = 1 if sign(value) != self._sign else -1
        if side == self._side:
            self._at_low, self._at_high = self._at_low / 2, self._at_high / 2
        if side > 0:
            self._at_high, self._high = value, time
        else:
            self._at_low = value
        self._side = side
        return side > 0

    def placed(self, low: float, high: float) -> bool:
        return abs(high - low) <= self._rounding(high)

    def split(self, low: float, high: float) -> float:
        if high != self._high or not self._at_low * self._at_high <= 0 or self._at_low == 0:
            return nan
        if self._at_high == 0 and self._side < 0:
            return nan
        least = min(self._rounding(high) / abs(2 * (high - low)), 0.5)
        share = min(max(self._at_low / (self._at_low - self._at_high), least), 1 - least)
        if self._at_high == 0:  # once just before an exact zero, and halving if that is a plateau
            self._high = nan
        return low + share * (high - low)

    def _rounding(self, time: float) -> float:
        return 2 * EPS * max(abs(time), self._width)


def sign(value: float) -> int:
    """Return -1, 0 or 1, and 0 for NaN."""
    return 1 if value > 0 else -1 if value < 0 else 0


class Series(Function):
    """A scalar Chebyshev series on [0, 1]."""

    def __init__(self, series: Array) -> None:
        self._terms: list[float] = series.tolist()[::-1]

    def value(self, time: float) -> float:
        twice, last, before = 4 * time - 2, 0.0, 0.0
        for term in self._terms:  # Clenshaw's recurrence
            last, before = term + twice * last - before, last
        return last - twice * before / 2


def first_zero(series: Array, level: float) -> float:
    """Return where a series last falls to zero before it is first below a negative level.

    That is 0 if it has not been above zero before, and 2 if it is never below the level.
    """
    places, values = chebyshev.turning_points(series)
    if not (values < level).any():
        return 2.0
    above = np.flatnonzero(values[: np.argmax(values < level)] > 0)
    if not above.size:
        return 0.0
    function, start, end = Series(series), places[above[-1]], places[above[-1] + 1]
    return function.high if function.find(start, end, values[above[-1]]) else end
