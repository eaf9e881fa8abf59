# compiled
"""Steps that are right for the state, and pass over what matters to its derivatives."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._budget import Budget
from .._common import Array, quiet
from .._control.controller import Controller
from .._control.guard import Guard
from .._events.events import Events
from .._events.stops import Stop
from .._scales import DIFFERENCE_ERROR
from .._step.stepper import Stepper
from .columns import irregular, sizes_of
from .directions import Directions
from .edges import faint_jump

# A bend of `fun` is steep if this share of it is left on an interval that fits between two nodes.
LEFT = 0.3
# A change that lasts through so many halvings is a jump.
LASTING = 8
# Rounding spoils a slope that is shorter than this share of the time, or this with differences.
THINNEST = {False: 1e-10, True: DIFFERENCE_ERROR}
STEEP = (
    "`fun` changes too steeply at t = {:.9g} for its sensitivities, which may be wrong from there "
    "on. Write a sharp switch with `if`, or make it wider."
)
# Parameters are moved by about this share, and `fun` is then sampled at so many times in a step.
FAR, SAMPLES = 0.37, 8
ALLOWANCE = 4000.0  # calls that find nothing


class Steep(Guard):
    """Has the steps resolve a slope of `fun` that the state could take for a jump.

    Its derivative by the place of that slope is a spike between the nodes. Only the steps after
    a suspicious failure are searched.
    """

    def __init__(
        self, stepper: Stepper, controller: Controller, events: Events, directions: Directions
    ) -> None:
        self._stepper, self._controller, self._events = stepper, controller, events
        self._directions = directions

    def reset(self) -> None:
        """See `Guard`."""

    def check(self, end: float) -> float:
        stepper, events, h = self._stepper, self._events, end - self._stepper.t
        if (events.suspect - stepper.t) * h <= 0:
            return 1.0
        low, width, bends, share = 0.0, 1.0, [], 1.0
        halvings = (2 * stepper.degree + 1).bit_length()
        stepper.probe.weigh()
        while width * abs(h) > self._controller.resolution():
            for slot in range(5):
                x = low + slot * width / 4
                stepper.probe.sample(slot, stepper.nearest(stepper.t + x * h), x)
            three = [stepper.probe.distance(slot + 1, slot, slot + 2, 0.5) for slot in range(3)]
            bends.append(max(three))
            if not bends[-1] * stepper.state.span > abs(h):
                break
            if len(bends) >= halvings and bends[-1] < LEFT * max(bends):
                break
            # Rounding and smooth curves bend evenly. A sample on a steep slope leaves about half.
            if 1 < len(bends) <= halvings and min(three) > (1 - LEFT) * bends[-1]:
                break
            low, width = low + three.index(bends[-1]) * width / 4, width / 2
            if len(bends) == halvings:
                share = low or width
        if share == 1:
            return 1.0
        thinnest = THINNEST[self._directions.differenced] * abs(end)
        if LASTING * self._controller.resolution() < width * abs(h) < thinnest:
            self._directions.doubt(STEEP.format(stepper.t + low * h))
        return 0.0 if events.explain(end, True) else share


class Scout(Guard):
    """Stops at switches in time that cancel, as where one infusion ends and the next begins.

    The state does not feel them, but they part as soon as a parameter moves. Without a recording
    they show only then: as a jump of `fun` that stays in its place, however far that is moved.
    """

    def __init__(self, stepper: Stepper, events: Events, directions: Directions) -> None:
        self._stepper, self._events, self._directions = stepper, events, directions
        self._budget = Budget(ALLOWANCE)

    def reset(self) -> None:
        self._budget.refill()
        self._timed: bool | None = None

    def check(self, end: float) -> float:
        stepper, columns, trace = (
            self._stepper,
            self._directions.columns,
            self._stepper.problem.rhs.trace,
        )
        if self._timed is False or not columns.wrt or (trace is not None and trace.active):
            return 1.0
        self._budget.earn(stepper.newton.iterations * (stepper.degree + 1) * 2 * columns.count)
        y = self._directions.seen(stepper.polynomial.at(0.5), columns.start)[0]
        y = y + (y == 0) * stepper.problem.tolerance.typical(y)
        moves = FAR * sizes_of(columns.fun.p[list(columns.wrt)])
        together = moves * (0.75 + irregular(len(moves)) / 4)
        if self._timed is None:
            span = stepper.state.span * stepper.state.direction
            times = stepper.t + span * (1 + irregular(4 * SAMPLES)) / 2
            self._timed = np.ptp(
                [self._directions.call(t, y, together) for t in times], axis=0
            ).any()
            self._timed = bool(self._timed)
        start, end = stepper.nearest(stepper.t), stepper.nearest(end)
        if not (self._timed and self._jump(y, together, start, end, False)):
            return 1.0
        stop = None
        for move in np.diag(moves):
            if found := self._jump(y, move, start, end, True):
                stop, end = Stop(found[1], *found, False), found[0]
        if stop is None:
            return 1.0
        self._budget.refill()
        self._events.stops.add(stop)
        return 0.0

    def _jump(
        self, y: Array, move: Array, start: float, end: float, fixed: bool
    ) -> tuple[float, float] | None:
        """Return the bracket of the first jump, or of the first that is `fixed` in its place."""

        def value(t: float, share: float = 1.0) -> Array:
            self._budget.credit -= 1
            return self._directions.call(t, y, share * move)

        times, faint = (
            np.linspace(start, end, SAMPLES + 1).tolist(),
            faint_jump(self._directions, y),
        )
        if self._budget.credit <= 0:
            return None
        with quiet():
            for (a, low), (b, high) in pairwise(zip(times, map(value, times), strict=True)):
                excess = np.nan_to_num(abs(high - low) - faint)
                row = int(np.argmax(excess))
                if excess[row] > 0 and (
                    found := _narrow(value, row, a, b, low[row], high[row], fixed)
                ):
                    return found
        return None


def _narrow(
    value: Callable[..., Array], row: int, a: float, b: float, low: float, high: float, fixed: bool
) -> tuple[float, float] | None:
    least, halvings = abs(high - low) / 4, 0
    while (middle := a + (b - a) / 2) not in (a, b) and halvings < LASTING**2:
        there, halvings = value(middle)[row], halvings + 1
        left = abs(there - low) > abs(high - there)
        a, low, b, high = (a, low, middle, there) if left else (middle, there, b, high)
        if not abs(high - low) > least:
            return None
        if halvings == LASTING:
            if not fixed:
                break
            if not abs(value(b, 0.5)[row] - value(a, 0.5)[row]) > least / 2:
                return None
    return a, b
