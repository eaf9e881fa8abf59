"""Getting across jumps and kinks of `fun` that nobody announced.

One in time becomes a stop. One in the state can be placed only from near by, so a step is aimed
just short of it. The last bit is then made on that step's polynomial, to a state that is known to
lie on the far side.
"""

from __future__ import annotations

from collections.abc import Callable
from math import nan
from typing import Any

from .._control.controller import Controller
from .._stepper.stepper import Stepper
from .locator import Finder, Locator
from .resume import resume
from .stops import Stops

# A step's polynomial holds for this share of its size beyond its end,
REACH = 0.01
# if it is not asked for more than this share at once; and for any move of this many tolerances.
HORIZON = 0.25
UNNOTICED = 0.01
# The latter unless `fun` would take the state this many tolerances away.
STRAYED = 0.1
# A step is aimed at this share of the way to a switch.
SHORT_OF = 0.995
# While breaks in time follow each other, the next is sought this many spacings ahead.
LOOK_AHEAD = 1.6
FOLLOWING = 3  # steps
# Searches that find nothing are left out ever more often.
MISSES_PER_SKIP = 3
MOST_SKIPS = 2


class Breaks:
    """Looks for breaks, and takes a stepper across them.

    Attributes
    ----------
    aim : float
        Where the next step should end at the latest, short of a switch, or NaN.
    passed : list of (float, bool)
        The times of the breaks that have been passed, and whether each was a jump.
    driven : bool
        Set when `fun` is seen to depend on the time in a step that has failed.
    listener : callable or None
        Called after each restart with the last time and state before the break, and the first
        state after it.
    """

    def __init__(
        self, stepper: Stepper, stops: Stops, controller: Controller, switches: Finder | None
    ) -> None:
        self._stepper, self._stops, self._controller = stepper, stops, controller
        self._locator, self._switches = Locator(stepper), switches
        self.aim = self._last = nan
        self._spacing, self._last_step = 0.0, 0
        self.passed: list[tuple[float, bool]] = []
        self._ahead: dict[float, bool] = {}
        self.driven, self._misses, self._skips = False, 0, 0
        self._beyond: tuple[float, Any, Any, Any, bool] | None = None
        self.listener: Callable[[float, Any, Any], None] | None = None

    def cross(self) -> None:
        """Restart the stepper if it has reached a stop or has leapt to a switch."""
        stepper = self._stepper
        if self._beyond is not None:
            (time, near, y, heading, smooth), self._beyond = self._beyond, None
            resume(stepper, self._stops, y, smooth, heading)
            if self.listener is not None:
                self.listener(time, near, y)
        if stepper.t == self._stops.time:
            if stepper.t in self._ahead:
                self.passed.append((stepper.t, self._ahead.pop(stepper.t)))
            time, y = stepper.nearest(stepper.t), self.listener and stepper.polynomial.state()
            resume(stepper, self._stops, None, self._stops.advance(), None)
            if self.listener is not None:
                self.listener(time, y, y)

    def anticipate(self) -> None:
        """Search before a step, where the last searches say that a break is due."""
        stepper = self._stepper
        if stepper.t == self.aim:
            self.aim = nan
            self._in_state(self._predict(HORIZON * abs(stepper.t - stepper.t_old)))
        elif self._spacing and stepper.t == self._last:
            self._in_time(self._predict(LOOK_AHEAD * self._spacing), True)

    def search(self, end: float) -> bool:
        """Look for a break in a step that has failed, and tell whether there is one."""
        if self.aim == self.aim:  # the prediction has misled us once
            self.aim = nan
            return False
        if self._stops.closer(end):
            return True
        self._skips -= 1
        if self._skips >= 0:
            return False
        end = self._predict(abs(end - self._stepper.t))
        found = self._in_time(end, False) or self._in_state(end)
        self._misses = 0 if found else self._misses + 1
        self._skips = min(self._misses // MISSES_PER_SKIP, MOST_SKIPS)
        return found

    def approach(self, low: float, high: float) -> bool:
        """Deal with a switch that a solved step has passed, and tell whether that step is void."""
        t = self._stepper.t
        if abs(low - t) > max(self._controller.resolution(), 2 * abs(high - low)):
            self.aim = t + SHORT_OF * (low - t)
        elif self.listener is not None:  # it is harmless to the state, but must not go unheard
            self._leap(low, high, True)
        else:
            return False
        return True

    def _predict(self, size: float) -> float:
        stepper, stops = self._stepper, self._stops
        end = stepper.t + stops.direction * max(size, self._controller.resolution())
        end = stops.time if (end - stops.time) * stops.direction > 0 else end
        stepper.polynomial.revert()
        stepper.polynomial.predict(stepper.t, end)
        stepper.probe.weigh()
        return end

    def _find(self, finder: Finder, end: float, reach: float) -> bool:
        start, end = self._stepper.nearest(self._stepper.t), self._stepper.nearest(end)
        return start != end and finder.find(start, end, reach)

    def _in_time(self, end: float, expected: bool) -> bool:
        stepper, locator = self._stepper, self._locator
        if not (self._find(locator, end, 0.0) and (expected or locator.persists())):
            self._spacing, self.driven = 0.0, self.driven or (locator.varies and not expected)
            return False
        time = locator.low
        # Most likely the user wrote the shorter number.
        if locator.jump and len(repr(locator.high)) < len(repr(time)):
            time = locator.high
        following = self._last == self._last and stepper.stats.steps - self._last_step <= FOLLOWING
        self._spacing = abs(time - self._last) if following and not locator.jump else 0.0
        self._last, self._last_step, self._ahead[time] = time, stepper.stats.steps, locator.jump
        self._stops.add(time, locator.low, locator.high, not locator.jump)
        self.cross()
        return True

    def _in_state(self, end: float) -> bool:
        stepper = self._stepper
        t, last = stepper.t, 0.0 if stepper.fresh else abs(stepper.t - stepper.t_old)
        reach = sure = max(REACH * last, self._controller.resolution())
        if self.listener is None and stepper.polynomial.moved(1.0) <= UNNOTICED:
            reach = abs(end - t)
        locator = self._switches
        if locator is None or not self._find(locator, end, reach):
            locator = self._locator
            if not self._find(locator, end, reach):
                return False
        if locator.grazing:
            reach = sure = max(REACH * sure, self._controller.resolution())
        if abs(locator.low - t) > sure and not (reach > sure and self._rests(locator.low)):
            self.aim = t + SHORT_OF * (locator.low - t)
        elif abs(end - t) > 2 * max(HORIZON * last, reach):
            return self._in_state(self._predict(2 * max(reach, abs(locator.high - t))))
        else:
            self._leap(locator.low, locator.high, locator.jump)
        return True

    def _rests(self, time: float) -> bool:
        """Tell whether `fun` bears out a prediction that the state hardly moves until then."""
        stepper, probe = self._stepper, self._stepper.probe
        t, share = stepper.t, (time - stepper.t) / stepper.polynomial.h
        if stepper.fresh and not abs(time - t) * probe.speed(stepper.nearest(t)) <= STRAYED:
            return False
        probe.weigh()
        probe.sample(0, stepper.nearest(t), 0.0)
        probe.sample(1, stepper.nearest(t + (time - t) / 2), share / 2)
        return share * probe.distance(1, 0, 0, 0.0) <= STRAYED

    def _leap(self, before: float, time: float, jump: bool) -> None:
        stepper = self._stepper
        polynomial, y = stepper.polynomial, stepper.polynomial.state()
        beyond = polynomial.at((time - stepper.t) / polynomial.h)
        near = polynomial.at((before - stepper.t) / polynomial.h)
        polynomial.predict(stepper.t, time)
        self._controller.error = min(polynomial.estimate(), 1.0)
        stepper.accept(time)
        self._beyond = before, near, beyond, beyond - y, not jump
        self.passed.append((time, jump))
