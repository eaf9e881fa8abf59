"""Finding a jump or a kink of `fun` along a path, at one call per halving.

To each side of the bracket, two samples give a straight line. A sample inside lies on one of the
lines if the bracket holds a break, and well off both if `fun` is merely curved. It is taken where
the lines meet, which is the middle for a jump and the very place for a kink.
"""

from __future__ import annotations

from math import inf

from .._common import EPS
from .._stepper.stepper import Stepper

# The first lines come from slivers of this share at the ends. One that holds more than this share
# of the whole change holds the break.
EDGE = 1.0 / 64
STEEP = 0.15
# A break counts if it bends the path by this many tolerances per step.
SIGNIFICANT = 3.0
# A sample is on a line if it is off by less than this share of that bend,
ON_LINE = 0.2
# and at the kink if it is this near to both, and within a tolerance.
ON_BOTH = 0.05
# No sample is closer to an end of the bracket than this share of it.
INSIDE = 0.02
# A switch in the state is placed well enough for an error of this many tolerances,
PLACED = 1e-3
# or, if a step must first get closer, to this share of its distance.
ROUGHLY = 0.003


class Finder:
    """Searches the predicted step of a stepper.

    Attributes
    ----------
    low, high : float
        The last time before the break that was found, and the first after it.
    jump : bool
        Whether it is a jump and not a kink.
    grazing : bool
        Whether the prediction passes it and comes back, and so may be wrong about passing it.
    """

    low: float
    high: float
    jump: bool
    grazing: bool

    def find(self, start: float, end: float, reach: float) -> bool:
        """Search these times, and tell whether there is a break.

        Without `reach` the state stands still, and a jump is found to the last digit. Otherwise
        the state follows the prediction, which holds well only that far.
        """
        raise NotImplementedError


class Locator(Finder):
    """Knows `fun` only by its values.

    Attributes
    ----------
    varies : bool
        Whether `fun` changes at all along the path.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self.low = self.high = 0.0
        self.jump = self.grazing = self.varies = False

    def find(self, start: float, end: float, reach: float) -> bool:
        """See `Finder`."""
        self._reach, self._h = reach, self._stepper.polynomial.h
        self._probe = probe = self._stepper.probe
        outer_low, low, middle, high, outer_high = 0, 1, 2, 3, 4
        self._sample(outer_low, start)
        self._sample(outer_high, end)
        self.varies = not probe.distance(outer_high, outer_low, outer_low, 0.0) <= SIGNIFICANT
        while True:
            whole = probe.distance(outer_high, outer_low, outer_low, 0.0)
            if not SIGNIFICANT < whole < inf:
                return False
            a, b = start + EDGE * (end - start), end - EDGE * (end - start)
            if a == start or b == end or self._placed(start, end, whole):
                return self._bisect(outer_low, start, outer_high, end, middle, whole)
            self._sample(low, a)
            if probe.distance(low, outer_low, outer_low, 0.0) > STEEP * whole:
                end, outer_high, low = a, low, outer_high
                continue
            self._sample(high, b)
            if probe.distance(high, outer_high, outer_high, 0.0) <= STEEP * whole:
                break
            start, outer_low, high = b, high, outer_low
        self._times = [0.0] * 5
        self._times[outer_low], self._times[low] = start, a
        self._times[outer_high], self._times[high] = end, b
        return self._close_in(outer_low, low, middle, high, outer_high)

    def _close_in(self, outer_low: int, low: int, middle: int, high: int, outer_high: int) -> bool:
        least = SIGNIFICANT
        while True:
            a, b = self._times[low], self._times[high]
            at_a, at_b = self._off(low, high, outer_high), self._off(high, low, outer_low)
            depth = at_a * at_b / (at_a + at_b) if at_a + at_b > 0 else 0.0
            if not least < depth < inf:
                return least == 0 and depth == 0 and self._found(a, b, False)
            self._size = (at_a + at_b) / abs(b - a)
            time = a + min(max(at_a / (at_a + at_b), INSIDE), 1 - INSIDE) * (b - a)
            if time in (a, b) or self._placed(a, b, depth):
                return self._bisect(low, a, high, b, middle, 2 * depth)
            self._times[middle] = time
            self._sample(middle, time)
            left, right = self._off(middle, low, outer_low), self._off(middle, high, outer_high)
            if max(left, right) <= min(ON_BOTH * depth, 1.0) or (least == 0 and depth <= 1):
                return self._found(time, time, False)
            if not min(left, right) <= ON_LINE * depth:
                return False
            if left < right:
                outer_low, low, middle = low, middle, outer_low
            else:
                outer_high, high, middle = high, middle, outer_high
            least = 0.0

    def _bisect(self, low: int, a: float, high: int, b: float, middle: int, size: float) -> bool:
        """Finish with a jump in a bracket so short that the lines are flat."""
        time, self._size = a + (b - a) / 2, size
        while time != a and time != b and not self._placed(a, b, size):
            self._sample(middle, time)
            if self._probe.distance(middle, low, low, 0.0) < size / 2:
                a, low, middle = time, middle, low
            else:
                b, high, middle = time, middle, high
            time = a + (b - a) / 2
        return self._found(a, b, True)

    def persists(self) -> bool:
        """Tell whether the break that was found in time is still there for the predicted state."""
        stepper, probe = self._stepper, self._probe
        x = (self.high - stepper.t) / self._h
        aside = 0.0 if self.jump else INSIDE * (self.high - stepper.t)
        probe.sample(0, self.low - aside, x)
        probe.sample(1, stepper.nearest(self.high + aside), x)
        if self.jump:
            return probe.distance(0, 1, 1, 0.0) > ON_LINE * self._size
        probe.sample(2, self.low, x)
        return probe.distance(2, 0, 1, 0.5) > ON_LINE * self._size * abs(aside)

    def _found(self, low: float, high: float, jump: bool) -> bool:
        self.low, self.high, self.jump = low, high, jump
        return True

    def _placed(self, a: float, b: float, size: float) -> bool:
        width, distance = abs(b - a), abs(a - self._stepper.t)
        if self._reach == 0:
            return width * size <= EPS * PLACED * abs(self._h)
        if distance > self._reach:
            return width <= ROUGHLY * distance
        return width * size <= PLACED * abs(self._h) and width <= ROUGHLY * self._reach

    def _sample(self, slot: int, time: float) -> None:
        x = (time - self._stepper.t) / self._h if self._reach else 0.0
        self._probe.sample(slot, time, x)

    def _off(self, slot: int, near: int, far: int) -> float:
        """Return how far a sample is off the line through two others."""
        place = (self._times[slot] - self._times[near]) / (self._times[far] - self._times[near])
        return self._probe.distance(slot, near, far, place)
