# compiled
"""Finding a jump or a kink of `fun` along a predicted step, at one call per halving.

To each side of the bracket, two samples give a straight line. A sample inside lies on one of the
lines if the bracket holds a break, and well off both if `fun` is merely curved. It is taken where
the lines meet, which is the middle for a jump and the very place for a kink. Locating a break only
after a step has failed goes back to Gear and Østerby, ACM TOMS 10, 1984.
"""

from __future__ import annotations

from math import inf, nan

from .._engine.interface import Probe
from .._scales import EPS, FINEST, NEGLIGIBLE
from .._step.stepper import Stepper
from .search import Source, search

# No sample is closer to an end of the bracket than this share of it. The first lines come from
# slivers that wide, and one that holds more than STEEP of the whole change holds the break.
EDGE = 0.02
STEEP = 0.15
# A break counts if it bends the path by this many tolerances per step.
SIGNIFICANT = 3.0
# A sample is on a line if it is off by less than this share of that bend,
ON_LINE = 0.2
# and at the kink if it is this near to both, and within a tolerance.
ON_BOTH = 0.05
# A break is placed well enough for a negligible error. One in the state is also placed to this
# share of its distance, or of the reach of the prediction.
ROUGHLY = 0.003
# The probe's slots for the samples, from left to right.
OUTER_LOW, LOW, MIDDLE, HIGH, OUTER_HIGH = range(5)


class Locator(Source):
    """Knows `fun` only by its values.

    Attributes
    ----------
    jump : bool
        Whether the break that was found is a jump and not a kink.
    varies : bool
        Whether `fun` changes at all along the path.
    """

    jump: bool
    varies: bool
    _probe: Probe
    _reach: float
    _h: float
    _size: float  # of the jump, or of the bend that the lines make
    _slope: float
    _exact: float

    def __init__(self, stepper: Stepper, thorough: bool = False) -> None:
        # To sensitivities, a steep slope is another thing than a jump.
        self._stepper, self.varies, self._narrow = stepper, False, FINEST if thorough else ROUGHLY

    def find(self, start: float, end: float, reach: float, keen: bool) -> bool:
        """Search these times, and tell whether there is a break.

        Without `reach` the state stands still, and a jump is found to the last digit. Otherwise
        the state follows the prediction, which holds well only that far. With `keen`, any change
        along the way is taken for a large one.
        """
        self._reach, self._h, self._probe = reach, self._stepper.polynomial.h, self._stepper.probe
        self._slots: list[int] = [OUTER_LOW, LOW, MIDDLE, HIGH, OUTER_HIGH]
        self._keen = keen and reach > 0
        if not self._search(start, end):
            # A faint kink in a sliver leaves one end of the bracket on the line of the other.
            if self._closing or not self._known(OUTER_HIGH) or EDGE < self._share < 1 - EDGE:
                return False
            outer = OUTER_LOW if self._share < 0.5 else HIGH
            if not self._search(self._times[outer], self._times[outer + 1]):
                return False
        self.jump = self._kink != self._kink
        if not self.jump:  # the state must get well beyond it
            aside = min(
                ROUGHLY * min(reach, abs(self._kink - start)), 2 * self._exact / self._slope
            )
            aside *= self._stepper.state.direction * self._keen
            self.low, self.high = self._kink - aside, self._kink + aside
        return True

    def _search(self, start: float, end: float) -> bool:
        self._times: list[float] = [nan] * 5
        self._sample(LOW, start)
        self._kink, self._closing, self._flat, self._gain, self._exact = nan, False, False, 1.0, 1.0
        return search(self, start, end)

    def changed(self, time: float) -> bool:
        if not self._known(HIGH):
            self._sample(HIGH, time)
            self.varies = self._apart(HIGH, LOW) != 0
            if self._keen and self.varies:
                self._gain = max(1 / (NEGLIGIBLE * NEGLIGIBLE * self._apart(HIGH, LOW)), 1.0)
            self._measure()
            self._exact = max(1.0, FINEST * self._size)  # a tolerance, or the lines' rounding
            return True
        self._sample(MIDDLE, time)
        if self._flat:
            beyond = self._apart(MIDDLE, LOW) >= self._size / 2
        elif not self._known(OUTER_LOW):
            beyond = self._apart(MIDDLE, LOW) > STEEP * self._size
        elif not self._known(OUTER_HIGH):
            beyond = self._apart(MIDDLE, HIGH) <= STEEP * self._size
        else:
            left, right = self._off(MIDDLE, LOW, OUTER_LOW), self._off(MIDDLE, HIGH, OUTER_HIGH)
            if (
                max(left, right) <= min(ON_BOTH * self._size, self._exact)
                or self._size <= self._exact
            ):
                self._kink = time
                return True
            self.lost, self._closing = not min(left, right) <= ON_LINE * self._size, True
            beyond = left >= right
        self._take(beyond)
        return beyond

    def _take(self, beyond: bool) -> None:
        """Make the sample an end of the bracket."""
        near, outer = (HIGH, OUTER_HIGH) if beyond else (LOW, OUTER_LOW)
        steep = self._known(OUTER_LOW) != beyond and not self._known(OUTER_HIGH)
        slots, times = self._slots, self._times
        slots[outer], slots[near], slots[MIDDLE] = slots[near], slots[MIDDLE], slots[outer]
        times[outer], times[near] = times[near], times[MIDDLE]
        if steep:  # the break is in a sliver, where all begins again
            self._times[OUTER_LOW] = self._times[OUTER_HIGH] = nan
        if not (self._flat or self.lost):
            self._measure()

    def _measure(self) -> None:
        if self._known(OUTER_HIGH):
            at_low, at_high = self._off(LOW, HIGH, OUTER_HIGH), self._off(HIGH, LOW, OUTER_LOW)
            both = at_low + at_high
            self._share: float = at_low / both if both > 0 else 0.5
            self._size, self._slope = self._share * at_high, both / self._width()
            if self._closing and self._size == 0:
                self._kink = self._times[LOW]
        elif not self._known(OUTER_LOW):
            self._size, self._share = self._apart(HIGH, LOW), EDGE
        else:
            self._share = 1 - EDGE
        self.lost = not (
            self._size < inf and (self._closing or self._size > SIGNIFICANT * self._exact)
        )

    def split(self, low: float, high: float) -> float:
        time = low + min(max(self._share, EDGE), 1 - EDGE) * (high - low)
        if time in (low, high) and not self._flat:  # the lines have run out of numbers
            self._flat, self._size = True, self._apart(HIGH, LOW)
        return nan if self._flat else time

    def placed(self, low: float, high: float) -> bool:
        width, distance = abs(high - low), abs(low - self._stepper.t)
        if self._kink == self._kink:
            return True
        if self._reach == 0:
            return width * self._size <= EPS * NEGLIGIBLE * abs(self._h)
        if distance > self._reach:
            return width <= ROUGHLY * distance
        harmless = width * self._size <= NEGLIGIBLE * abs(self._h)
        return harmless and width <= self._narrow * self._reach

    def persists(self) -> bool:
        """Tell whether the break that was found is there at close range, for the predicted state.

        The foot of a steep slope lies on both lines as a kink does.
        """
        stepper, probe = self._stepper, self._probe
        x = (self.high - stepper.t) / self._h
        aside = 0.0 if self.jump else EDGE * (self.high - stepper.t)
        along = aside / self._h if self._reach else 0.0
        probe.sample(0, self.low - aside, x - along)
        probe.sample(1, stepper.nearest(self.high + aside), x + along)
        if self.jump:
            return probe.distance(0, 1, 1, 0.0) > ON_LINE * self._size
        probe.sample(2, self.low, x)
        return probe.distance(2, 0, 1, 0.5) > ON_LINE * self._slope * abs(aside)

    def _known(self, place: int) -> bool:
        time: float = self._times[place]
        return time == time

    def _width(self) -> float:
        return abs(self._times[HIGH] - self._times[LOW])

    def _sample(self, place: int, time: float) -> None:
        self._times[place] = time
        x = (time - self._stepper.t) / self._h if self._reach else 0.0
        self._probe.sample(self._slots[place], time, x)

    def _apart(self, place: int, other: int) -> float:
        slots = self._slots
        return self._gain * self._probe.distance(slots[place], slots[other], slots[other], 0.0)

    def _off(self, place: int, near: int, far: int) -> float:
        """Return how far a sample is off the line through two others."""
        times, slots = self._times, self._slots
        share = (times[place] - times[near]) / (times[far] - times[near])
        return self._gain * self._probe.distance(slots[place], slots[near], slots[far], share)
