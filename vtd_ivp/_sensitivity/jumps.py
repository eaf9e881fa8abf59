"""Which maps each kind of restart applies to the tangents."""

from __future__ import annotations

from contextlib import suppress
from math import nan, ulp
from typing import Any

import numpy as np
from scipy.integrate import quad_vec

from .._common import Array, quiet
from .._events.actions import CARRIED, CROSSED, Actions
from .._events.agenda import BOLUS, CLOSE, FIRE, Item, Order
from .._events.events import Events
from .._events.restart import START, Restart
from .._scales import FINEST, WIDE_STEP
from .._step.stepper import Stepper
from .._trace import recording
from .._trace.companions import NO_STATE, Companion
from .crossings import gradient_of_jump
from .directions import Directions, linearized
from .edges import Edges, faint_jump
from .journal import Journal
from .maps import Add, Carried, Compose, Delay, Forget, Kick, Map
from .slopes import Settle, Side, Slopes, failure
from .switches import CONTINUOUS, delay_of, kicks, passed

MOST_PANELS = 50  # of a quadrature


def rests(delay: Delay) -> bool:
    """Tell whether it is that of a switch on something that does not move yet."""
    gradient = np.append(delay.by_p, () if delay.by_y is None else delay.by_y)
    return not (gradient.any() and np.isfinite(gradient).all())


class Jumps:
    """Follows the restarts of one run. Any `journal` is told of each map.

    Attributes
    ----------
    latest : Delay or None
        That of the last jump.
    """

    def __init__(
        self,
        stepper: Stepper,
        directions: Directions,
        carried: Carried,
        journal: Journal | None,
    ) -> None:
        self._stepper, self._problem, self._directions = stepper, stepper.problem, directions
        self.carried, self._journal, self.slopes = carried, journal, Slopes(stepper)
        self._wrt = directions.columns.wrt
        self._none = np.zeros(len(self._wrt))
        self._matrices: dict[Companion, Any] = {}
        self._crossings: dict[int, Delay] = {}
        self.latest: Delay | None = None
        self._accounted = Side(nan, NO_STATE)  # the last point whose switches have had their effect
        self._course: Array | float = 0.0  # the slope along which the last jumps were sought
        self._before: Array | None = None  # the slope that a dose, a reset or a hold has ended

    def _apply(self, *maps: Map) -> None:
        with quiet():
            for each in maps:
                each.forward(self.carried)
                if self._journal is not None:
                    self._journal.note(*each.kept())

    def moved_on(self) -> None:
        """Note a step that is no mere leap."""
        self.carried.delays, self.latest = {}, None

    def leave(self, restart: Restart, events: Events) -> None:
        """Do what needs the old state."""
        stepper, floor, actions = self._stepper, self._problem.rhs.floor, events.actions
        if not stepper.fresh:
            self.slopes.aside = 0.0, 0.0
            if floor is not None and floor.held.any():
                self._apply(Forget(floor.held))
            if actions is not None and actions.agenda.crossed:
                self._cross(actions)
        self._before = None
        if restart.item is not None and actions is not None:
            self._leave_for(restart.item, actions)
        elif restart.holding and not stepper.fresh and events.holds is not None:
            self._leave_for_hold(events.holds.chosen & ~floor.held)  # type: ignore[union-attr]

    def delay_at(self, function: Companion, point: Side, slope: Array, carried: Carried) -> Delay:
        """Return the delay of a zero of a function."""
        floor, problem = self._problem.rhs.floor, self._problem
        # At zero a `nonnegative` component gives any function a kink.
        if floor is None or not (floor.declared & (point.y <= 0)).any():
            gradient = gradient_of_jump(function, point, slope, self.slopes.h, problem, self._wrt)
            if gradient is not None:
                return delay_of(gradient, slope, carried)
        return delay_of(self._linearized(function, point)[0], slope, carried)

    def _linearized(self, function: Companion, point: Side) -> Any:
        floor = self._problem.rhs.floor
        y = point.y if floor is None else floor.clipped(point.y)
        return linearized(function, point.t, y, self._problem.tolerance.typical(y), self._wrt)

    def _cross(self, actions: Actions) -> None:
        """Find the delays of all resets that are due, before any of them acts."""
        here = self.slopes.here()
        self._arrival = self.slopes.on_step(here)
        for index in actions.agenda.crossed:
            when = actions.agenda.resets[index].when
            self._crossings[index] = delay = self.delay_at(when, here, self._arrival, self.carried)
            self._apply(delay)
            if not np.isfinite(self.carried.delays[delay]).all():
                raise failure(f"the state only touches the zero of {when.name}")

    def _gradient(self, order: Order, field: str, entry: int) -> Array:
        """Return that of one value of a dose or a reset by the parameters."""
        function = order.functions.get(field)
        if function is None or not self._wrt:
            return self._none
        if function not in self._matrices:
            self._matrices[function] = linearized(function, 0.0, NO_STATE, NO_STATE, self._wrt)
        matrix = self._matrices[function]
        row = entry if matrix.shape[0] > 1 else 0
        return (matrix[row] if type(matrix) is np.ndarray else matrix[[row]].toarray()[0])[1:]

    def _delay(self, item: Item) -> Delay | None:
        if item.entry in (CROSSED, CARRIED):
            return self._crossings[item.order.index] if item.entry == CROSSED else self.latest
        by_p = self._gradient(item.order, "at", item.entry)
        if item.kind == CLOSE:
            by_p = by_p + self._gradient(item.order, "duration", item.entry)
        if by_p is self._none or not by_p.any():
            return None
        delay = Delay(None, by_p)
        self._apply(delay)
        return delay

    def _leave_for(self, item: Item, actions: Actions) -> None:
        order, first = item.order, not self._stepper.fresh
        self.latest = delay = self._delay(item)
        spreads = item.kind == BOLUS and "duration" in order.functions
        if delay is not None or spreads:
            crossing = first and item.entry == CROSSED
            self._before = self._arrival if crossing else self.slopes.at(self.slopes.here(), 1)
        if delay is not None and self._before is not None:
            self._apply(Kick(self._before, delay))
        if item.kind == FIRE:
            if delay is None:
                self._apply(delay := Delay(None, self._none))
            here = Side(self._stepper.t, self._stepper.polynomial.state())
            self._compose = order.then, here, delay
        elif item.kind != BOLUS:
            self._infuse(item)
        elif "amount" in order.functions:
            self._apply(Add(order.into, self._gradient(order, "amount", item.entry), False))

    def _infuse(self, item: Item) -> None:
        if item.order.functions:
            amount, duration = (
                self._gradient(item.order, field, item.entry) for field in ("amount", "duration")
            )
            by_p = (amount - item.amount / item.duration * duration) / item.duration
            self._apply(Add(item.order.into, -by_p if item.kind == CLOSE else by_p, True))

    def _leave_for_hold(self, arriving: Array) -> None:
        """Find the delay of a component that stops, which the others may feel."""
        if arriving.any():
            here, i = self.slopes.here(), int(np.argmax(arriving))
            above = Side(here.t, np.where(arriving, ulp(0), here.y))
            gradient = np.eye(1, 1 + len(here.y) + len(self._wrt), 1 + i)[0]
            delay = delay_of(gradient, self.slopes.on_step(above), self.carried)
            with quiet():
                if np.isfinite(delay.of(self.carried)).all():
                    self._apply(delay)
                    self.latest, self._before = delay, self.slopes.at(above, -1)

    def arrive(self, restart: Restart, far: Array, events: Events) -> None:
        """Do the rest; `far` is the new state from before the algebraic variables jumped."""
        item, actions = restart.item, events.actions
        if restart.cause == START:
            for each in () if actions is None else actions.early:
                self._infuse(each)
        elif item is not None and actions is not None:
            self._arrive_from(item, actions)
        elif restart.holding and self._before is not None and self.latest is not None:
            point = self.slopes.here()
            slope = self.slopes.moves(self._problem.rhs(*point), self.slopes.solver(point))
            self._apply(Kick(self._before - slope, self.latest))
        elif restart.before == restart.before:
            near = Side(restart.before, far)
            if restart.near is not None:
                near = Side(self._stepper.nearest(restart.before), restart.near)
            later = WIDE_STEP * self.slopes.h
            self.slopes.aside = later, 0.0 if restart.slope is None else later * restart.slope
            self._across(near, Side(self._stepper.nearest(self._stepper.t), far))
        if self._problem.mass.singular:
            self._apply(Settle(self.slopes, self._directions))
        elif self.latest is not None and not (
            restart.holding or self._traced() or (actions is not None and actions.waiting())
        ):
            self._follow_up(self.latest)
        if not np.isfinite(self.carried.y).all():
            raise failure("a derivative is not finite")

    def _traced(self) -> bool:
        """Tell whether a recording knows all switches."""
        trace = self._problem.rhs.trace
        return trace is not None and trace.active and not trace.recording.opaque

    def _follow_up(self, delay: Delay) -> None:
        """Give a switch that follows at once, like ``y > 0`` after a lag, the same delay."""
        slopes, here = self.slopes, self.slopes.here()
        hair = self._problem.state.direction * (slopes.together() + 16 * ulp(here.t))
        slope = slopes.at(here, 1)
        with quiet():
            # What lies on the old course has had its effect.
            old, one, two = (
                slopes.at(Side(here.t + hair, here.y + hair * way), 1)
                for way in (self._course, slope, 2 * slope)
            )
            least = faint_jump(self._directions, here.y) + CONTINUOUS * abs(two - one)
            jump = np.where(abs(one - old) > least, old - one, 0.0)
        if jump.any():
            self._apply(Kick(jump, delay))
            self._accounted = here

    def _arrive_from(self, item: Item, actions: Actions) -> None:
        self._course = 0.0
        if self._accounted.t == self._accounted.t:  # the item has crossed what it has crossed
            self._accounted = Side(self._accounted.t, self._stepper.polynomial.state())
        if item.kind == FIRE:  # only now, when its result has been checked
            function, point, delay = self._compose
            self._apply(Compose(self._linearized(function, point), delay))
        if self._problem.rhs.floor is not None and actions.clipped.any():
            self._apply(Forget(actions.clipped))
        if self._before is None:
            return
        here = self.slopes.here()
        after = self.slopes.at(here, 1)
        if self.latest is not None:
            self._apply(Kick(-after, self.latest))
        if item.kind == BOLUS and "duration" in item.order.functions:
            # As the limit of a short infusion.
            way = item.amount * np.eye(1, len(here.y), item.order.into)[0]
            mean = quad_vec(
                lambda share: self.slopes.at(Side(here.t, here.y - share * way), 1),
                0, 1, epsrel=self._problem.tolerance.tightest, limit=MOST_PANELS,
            )[0]  # fmt: skip
            delay = Delay(None, self._gradient(item.order, "duration", item.entry))
            self._apply(delay, Kick(mean - after, delay))

    def open(self) -> None:
        """Let a switch at the very start have the effect that it has if it comes any later."""
        here, state, trace = self.slopes.here(), self._problem.state, self._problem.rhs.trace
        self.slopes.start = self._stepper.t
        margin = state.direction * 16 * ulp(max(abs(here.t), state.span))
        near, far = Side(self._stepper.t - margin, here.y), Side(here.t + margin, here.y)
        if not self._traced():
            self._apply(edges := Edges(self._directions, self.slopes, here, far, True))
            self.latest, self._course = edges.delay, edges.slope
        elif self._wrt and trace.recording.switched:
            with suppress(ArithmeticError, LookupError, ValueError):  # `fun` has no past
                if np.isfinite(self._problem.rhs(*near)).all():
                    self._recorded(near, far, 0 * here.y)
        self._accounted = far

    def _across(self, near: Side, far: Side) -> None:
        problem, slopes, trace = self._problem, self.slopes, self._problem.rhs.trace
        last, direction = self._accounted, problem.state.direction
        past = (far.t - last.t) * direction
        if not self._traced():
            if past <= slopes.together():
                return
            self._accounted = far
        elif not trace.recording.switched:
            return
        else:
            slope, margin = slopes.at(near, -1), 0.0
            if trace.made(recording.signature) is not None:
                margin = direction * max(FINEST * abs(slopes.h), 16 * ulp(near.t))
            since, self._accounted = Side(near.t - margin, near.y - margin * slope), far
            if not problem.mass.singular:
                self._accounted = Side(far.t + margin, far.y + margin * slope)
            elif past <= 0:
                self._accounted = last
                return
            known = (since.t - last.t) * direction <= 0
            if self._recorded(last if known else since, self._accounted, slope) or past <= 0:
                return
            if not self._felt(near, far):
                return
        self._apply(edges := Edges(self._directions, slopes, near, far, False))
        self.latest, self._course = edges.delay, edges.slope

    def _felt(self, near: Side, far: Side) -> bool:
        """Tell whether the differential equations jump between two points."""
        load, further = self.slopes.load, Side(2 * far.t - near.t, 2 * far.y - near.y)
        jump = load(Side(far.t, self.slopes.here().y)) - load(near)
        with quiet():
            trend = np.nan_to_num(abs(load(further) - load(far)), posinf=0)
            felt = abs(jump) > faint_jump(self._directions, near.y) + CONTINUOUS * trend
        return bool(felt[self._problem.mass.row_sizes > 0].any())

    def _recorded(self, near: Side, far: Side, slope: Array) -> bool:
        """Apply the recording's switches between two points, and tell whether there are any."""
        floor = self._problem.rhs.floor
        first, last = [
            each if floor is None else Side(each.t, floor.clipped(each.y)) for each in (near, far)
        ]
        delays, carried = passed(self._directions, first, last, slope, self.carried), self.carried
        with quiet():
            moves = [delay.of(carried) for delay in delays]
        finite = np.isfinite(moves).all()
        if (len(delays) == 1 or not finite) and not self._felt(near, far):
            if finite:  # a kink moves nothing, but may set something off
                self._apply(delays[0])
                self.latest = delays[0]
            return True
        if finite and np.any(moves):
            maps = kicks(delays, self._directions, self.slopes, (near, far), slope, carried)
            self._apply(*maps or ())
            self.latest = delays[0] if maps else self.latest
            return bool(maps)
        if self.latest is not None and any(map(rests, delays)):
            # It has only waited for the last jump, as ``y > 0`` does far down a chain.
            jump = self.slopes.load(near) - self.slopes.load(far)
            self._apply(Kick(self.slopes.moves(jump, self.slopes.solver(far)), self.latest))
        elif not finite:
            raise failure("the state only touches a switch, so they are infinite")
        return bool(delays)
