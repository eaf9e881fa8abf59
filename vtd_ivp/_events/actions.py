# compiled
"""Giving the doses and making the resets of an agenda, one restart for each."""

from __future__ import annotations

from math import inf, nan, ulp
from operator import attrgetter
from typing import Any

import numpy as np

from .._common import Array, StepFailure
from .._control.controller import Controller
from .._problem.matrices import check_shape, numbers
from .._scales import MANY_ULPS
from .._step.stepper import Stepper
from .agenda import BOLUS, FIRE, OPEN, Agenda, Item, Order, item
from .samples import Grid
from .triggers import Trigger, require_spread

TIME = attrgetter("time")
# The step after a reset is at most this many times as long as the time since its last one.
AHEAD = 4.0
# Values of `entry` for what has no place in a list of times.
CROSSED, CARRIED = -1, -2


class Actions:
    """Knows what is due at the stepper's time.

    Attributes
    ----------
    early : list of Item
        The infusions that were running at the start.
    clipped : ndarray
        Set by `act`: the `nonnegative` components that it would have made negative.
    cut : float
        Set by `scan`: where the step is to end for a crossing, or NaN.
    """

    _start: float
    agenda: Agenda

    def __init__(self, stepper: Stepper, controller: Controller, agenda: Agenda) -> None:
        self._stepper, self._controller, self.agenda = stepper, controller, agenda
        self._rhs, self._width = stepper.problem.rhs, 2 if stepper.split else 1

    def reset(self, bound: float) -> list[float]:
        """Begin at the stepper's time and state, and return the times that steps must end at."""
        stepper, agenda = self._stepper, self.agenda
        t, direction = stepper.t, stepper.state.direction
        self._start, self.cut = t, nan
        self._flowing: dict[int, Any] = {}  # by component: infusions, their sum and its rounding
        self._queue: list[Item] = []  # the next last
        self._due: list[Item] = []  # the resets that are to act now
        self._fresh: dict[int, Any] = {}  # by reset: how far it has just crossed, and from where
        self._given: Array | None = None  # what the last item has left, unless a step has followed
        self.early: list[Item] = []
        self.triggers: list[Trigger] = []
        if self._rhs.inflow is not None:
            self._rhs.inflow.fill(0.0)
        items: list[Item] = agenda.items
        for index in range(len(items)):
            each: Item = items[index]
            if direction * t <= direction * each.time < direction * bound:
                self._queue.append(each)
            elif each.kind == OPEN and each.time < t <= items[index + 1].time:
                self.early.append(each)
                self._infuse(each)
        self._queue.sort(key=TIME, reverse=direction < 0)
        self._queue.reverse()
        self._note_crossed()
        return [each.time for each in self._queue]

    def arm(self) -> None:
        """Begin to watch the triggers, once the first state is consistent."""
        for order in self.agenda.resets:
            if order.when is not None:
                t, y = self._stepper.t, self.shown(None)
                self.triggers.append(Trigger(order, self._stepper.problem, t, y))

    def waiting(self) -> bool:
        """Tell whether something is still to act at this time."""
        if self._due:
            return True
        if not self._queue:
            return False
        following: Item = self._queue[-1]
        return following.time == self._stepper.t

    def take(self) -> Item:
        """Return what acts next, if something is `waiting`."""
        while self._queue:
            following: Item = self._queue[-1]
            if following.time != self._stepper.t:
                break
            self._queue.pop()
            if following.kind != FIRE:
                return following
            self._due.append(following)
        first = 0
        for index in range(len(self._due)):
            if self._due[index].order.index < self._due[first].order.index:
                first = index
        return self._due.pop(first)

    def shown(self, y: Array | None) -> Array:
        """Return a state, or the current one, as the user's functions get it."""
        y = self._stepper.polynomial.state() if y is None else y
        return self._rhs.outward(y if self._rhs.floor is None else self._rhs.floor.clipped(y))

    def act(self, what: Item, y: Array) -> Array:
        """Return the state after an item. No component may be held."""
        if what.kind == FIRE:
            y = self._fire(what.order, y)
        elif what.kind == BOLUS:
            y[self._width * what.order.into] += what.amount
        else:
            self._infuse(what)
        if self._rhs.floor is not None:
            self.clipped = self._rhs.floor.declared & (y < 0)
            y = self._rhs.floor.clipped(y)
        for trigger in self.triggers:
            trigger.turn()
        self._given = y
        sides = self._stepper.state.sides
        if what.kind == FIRE:
            sides[sides * y.real < 0] = 0
        elif what.kind == BOLUS and sides[what.order.into] * what.amount < 0:
            sides[what.order.into] = 0
        return y

    def _infuse(self, what: Item) -> None:
        """Keep the sum of the rates by Neumaier's rule, so that a large one leaves no trace."""
        into, change = what.order.into, 1 if what.kind == OPEN else -1
        count, total, lost = self._flowing.get(into, (0, 0.0, 0.0))
        count, rate = count + change, change * what.amount / what.duration
        large, small = (total, rate) if abs(total) > abs(rate) else (rate, total)
        lost += large - (large + small) + small
        total, lost = (total + rate, lost) if count else (0.0, 0.0)
        self._flowing[into] = count, total, lost
        self._rhs.inflow[self._width * into] = total + lost

    def _fire(self, order: Order, y: Array) -> Array:
        rhs, t, name = self._rhs, self._stepper.t, f"The result of {order.then.name}"
        times: list[float] = self.agenda.fired[order.index]
        times.append(t)
        if order.when is not None:
            require_spread(order, times, self._start)
            if len(times) > 1 and t != times[-2]:
                self._controller.size = min(self._controller.size, AHEAD * abs(t - times[-2]))
            self._fresh[order.index] = self._fresh.get(order.index, (0.0, 0))[0], 0
        if order.index in self.agenda.crossed:
            self.agenda.crossed.remove(order.index)
        self._stepper.state.exposed = True
        new = numbers(name, order.then(t, rhs.outward(y)), rhs.user_dtype)
        check_shape(name, new.shape or (1,), (rhs.size,))
        if not np.isfinite(new).all():
            raise StepFailure(f"{name} is not finite.")
        return rhs.inward(new.reshape(-1))

    def look(self, jumped: bool) -> None:
        """Evaluate the triggers before a restart, or after one in which the state has `jumped`."""
        t, y = self._stepper.t, self.shown(None)
        for trigger in self.triggers:
            index, carried = trigger.order.index, False
            if index in [each.order.index for each in self._due]:
                continue
            if index not in self._fresh:
                carried = trigger.look(t, y)
            elif jumped:
                overshoot, side = self._fresh[index]
                trigger.land(t, y, y if self._given is None else self.shown(self._given), overshoot)
                carried = trigger.level * side > 0 and trigger.suits(side)
                if trigger.level or not side:
                    del self._fresh[index]
            if carried:
                self._due.append(item(FIRE, t, trigger.order, CARRIED, 0.0, 0.0))

    def scan(self, end: float) -> None:
        """Search the step that has been estimated, and clip it at a crossing that counts."""
        stepper, direction = self._stepper, self._stepper.state.direction
        grid, earliest, found = Grid(stepper, stepper.trial(end), None), inf, []
        for trigger in self.triggers:
            for time, side in trigger.passages(grid, self._hurried(trigger.order.index)):
                found.append((direction * time, side, trigger))
                earliest = min(earliest, direction * time) if trigger.suits(-side) else earliest
        self.cut, self._met = nan, []
        if earliest < inf:
            slack, latest = MANY_ULPS * ulp(max(abs(earliest), abs(end - stepper.t))), earliest
            for time, side, each in found:
                if abs(time - earliest) <= slack:
                    latest = max(latest, time)
                    self._met.append((each, side))
            self._slack: float = 4 * direction * slack
            self.cut = self._beyond(direction * latest, end)

    def _hurried(self, index: int) -> bool:
        times = [self._start, *self.agenda.fired[index][-3:]][-3:]
        return len(times) == 3 and abs(times[2] - times[1]) < abs(times[1] - times[0])

    def _beyond(self, cut: float, end: float) -> float:
        """Clip the step so that its last state has crossed, as an event on that surface needs."""
        stepper, gap = self._stepper, ulp(max(abs(cut), abs(end - self._stepper.t)))
        limit = abs(cut - stepper.t) + MANY_ULPS * gap
        while cut != end:
            stepper.polynomial.clip(cut)
            y, short = self.shown(stepper.polynomial.at(1.0)), False
            for trigger, side in self._met:
                short = short or trigger.evaluate(cut, y.copy()) * side > 0
            if not short or abs(cut - stepper.t) > limit:
                return cut
            cut, gap = cut + stepper.state.direction * gap, 2 * gap
            if (cut - end) * stepper.state.direction >= 0:
                cut = end
                stepper.polynomial.clip(end)
        return end

    def accepted(self) -> None:
        """Note that the step which was scanned last stands."""
        self._fresh.clear()
        self._given = None
        if self.cut != self.cut:
            return
        agenda, y, step = self.agenda, self.shown(None), self._stepper.output()
        t, later = self._stepper.t, self._stepper.t + self._slack
        agenda.crossed, agenda.crossed_at, self.cut = [], t, nan
        for trigger, side in self._met:
            # What is more than its slope explains is a jump of the function.
            value, further = trigger.evaluate(t, y.copy()), step.at(np.array([later]))[0]
            overshoot = min(abs(value), abs(trigger.evaluate(later, further) - value))
            self._fresh[trigger.order.index] = overshoot, side
            if trigger.suits(-side) and trigger.order.index not in agenda.crossed:
                agenda.crossed.append(trigger.order.index)
        self._note_crossed()

    def _note_crossed(self) -> None:
        """Make them due, also if the caller has since assigned to a solver or copied it."""
        agenda, t = self.agenda, self._stepper.t
        for index in agenda.crossed if agenda.crossed_at == t else ():
            self._due.append(item(FIRE, t, agenda.resets[index], CROSSED, 0.0, 0.0))
