# compiled
"""What happens at places in time, and how the steps get there.

A place that is known in advance is a stop. So becomes a break of `fun` in time, once it has been
located. A switch in the state can be placed only from near by, so a step is aimed just short of it.
The last bit is a *leap* along that step's polynomial, to a state that is known to lie on the far
side. A hold at zero or a reset leaves the polynomial sound, so the step is simply cut there.

Nothing here changes the stepper's state. It asks the loop for a `Restart`.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import nan

from .._control.controller import Controller
from .._scales import NEGLIGIBLE
from .._step.stepper import Stepper
from .._trace.trace import Trace
from .actions import Actions
from .holds import Holds
from .locator import Locator
from .pulses import Pulses
from .restart import JUMP, KINK, SHIFT, Restart
from .search import Source
from .stops import Stop, Stops
from .switches import Switches
from .timetable import Entry, Timetable, watches

# A step's polynomial holds for this share of its size beyond its end, if it is not asked for more
# than this share at once.
REACH, HORIZON = 0.01, 0.25
SHORT_OF = 1 - REACH / 2  # of the way to a switch, which leaves it well within reach
# After a break in time, the next is sought this many spacings ahead.
LOOK_AHEAD = 1.6


class Events:
    """Puts the sources together. Those that a run has no use for are None.

    With `every`, each switch of the recording leads to a restart, however harmless to the state.

    Attributes
    ----------
    leap : float
        The end of a step that needs no solving and is ready to be accepted, or NaN.
    suspect : float
        The end of the last failed step that was searched for a break.
    """

    _broke: float
    _chain: int

    def __init__(
        self,
        stepper: Stepper,
        controller: Controller,
        locator: Locator | None = None,
        trace: Trace | None = None,
        switches: Switches | None = None,
        holds: Holds | None = None,
        pulses: Pulses | None = None,
        every: bool = False,
        actions: Actions | None = None,
    ) -> None:
        self.actions = actions
        self._stepper, self._controller, self.stops = stepper, controller, Stops(stepper)
        self._locator, self._trace, self._switches = locator, trace, switches
        self.holds, self._pulses, self._every = holds, pulses, every

    def reset(self, bound: float, tstops: Sequence[float]) -> None:
        """Begin at the stepper's time and state."""
        self._pending: Restart | None = None
        self._timetable: Timetable | None = None
        self.leap, self._aim, self._ahead, self._version = nan, nan, 0.0, -1
        self._broke, self._aimed, self._switching, self._keen = self._stepper.t, nan, False, False
        self.suspect: float = self._stepper.t
        self.stops.reset(bound, [*tstops, *self.actions.reset(bound)] if self.actions else tstops)
        if self._switches is not None:
            self._switches.reset()
        self.foresee()

    def let_go(self) -> None:
        """Hold no component at zero."""
        if self.holds is not None:
            self.holds.reset()

    def post(self, restart: Restart) -> None:
        """Have the run restart before its next try."""
        self._pending = restart

    def switch_holds(self) -> None:
        """Have the components that the holds have chosen held or let go before the next try."""
        self._switching, self._pending = True, Restart(SHIFT)

    def approach(self, holds: Holds, end: float) -> bool:
        """Aim at a hold in a step that only its tangents have failed; tell whether there is one.

        Algebraic tangents have a kink at zero, which a shorter step would merely creep up to.
        """
        t, share = self._stepper.t, holds.find(False)
        if share >= SHORT_OF or holds.undecided():
            return False
        if share == 0:
            self.switch_holds()
        else:
            self._aim = t + SHORT_OF * share * (end - t)
        return True

    def target(self) -> float:
        """Return where the next step must end at the latest."""
        return self._aim if self._aim == self._aim else self.stops.time

    def due(self) -> Restart | None:
        """Return what must happen before the next try or leap, if anything."""
        stepper = self._stepper
        if self._pending is None and stepper.t != self.stops.time:
            if self.actions is not None and self.actions.waiting():
                acting = Restart(JUMP)
                acting.item, self._aim = self.actions.take(), nan
                return acting
            self._anticipate()
        if self.leap == self.leap:
            return None
        restart, self._pending = self._pending, None
        if self._switching and restart is not None:
            restart.holding, self._switching = True, False
        if restart is None and stepper.t == self.stops.time:
            return self._pass_stop()
        return restart

    def carry_out(self, restart: Restart) -> None:
        """Give a restart the state that its dose, reset or hold leads to."""
        holds, y = self.holds, self._stepper.polynomial.state()
        if restart.item is not None and self.actions is not None:
            if holds is not None:
                y = self.actions.shown(y)
                holds.reset()
            restart.y = self.actions.act(restart.item, y)
        elif holds is not None:
            restart.y = holds.switch(y)

    def accepted(self) -> None:
        """Note a step or a leap."""
        self.leap = nan
        if self.actions is not None:
            self.actions.accepted()
        if self.holds is not None:
            self.holds.hide(self._switching)

    def _pass_stop(self) -> Restart:
        stepper, probe = self._stepper, self._stepper.probe
        restart = Restart(JUMP)
        restart.before, self._aim = stepper.nearest(stepper.t), nan
        stop = self.stops.advance()
        self.foresee()
        if stop.located:
            self._ahead, self._broke = LOOK_AHEAD * abs(stop.time - self._broke), stop.time
            if self._pulses is not None:
                self._pulses.note_edge(stop.time, not stop.smooth)
        elif stop.smooth and not stepper.fresh:
            probe.weigh()
            probe.sample(0, restart.before, 0.0)
            probe.sample(1, stepper.nearest(stepper.t), 0.0)
            stop.smooth = probe.distance(0, 1, 1, 0.0) <= NEGLIGIBLE
        else:
            stop.smooth = False
        restart.cause = KINK if stop.smooth else JUMP
        return restart

    def foresee(self) -> bool:
        """Keep the recording's next switch in time among the stops.

        Tell whether one has just been passed. A recording that has been given up still helps.
        """
        stepper, trace, stops, passed = self._stepper, self._trace, self.stops, False
        while trace is not None:
            start, direction = stepper.nearest(stepper.t), stepper.state.direction
            if trace.active and trace.recording.branched:
                trace.visit(start, stepper.problem.rhs.shown(stepper.polynomial.state()))
            if trace.version != self._version and trace.recording.switched:
                self._version, made = trace.version, trace.recording.made(watches)
                self._timetable = made and Timetable(
                    made[0], made[1], trace.p, stepper.state, self._every
                )
            if self._timetable is None:
                break
            change: Entry | None = self._timetable.next_change(start, stops.time)
            if change is None:
                break
            reaches = (change.after - stops.time) * direction >= 0
            if (change.before - start) * direction > 0 or reaches:
                stops.add(
                    Stop(stops.time if reaches else change.time, change.before, change.after, True)
                )
                break
            stops.skip_to(change.after)
            passed = True
        if (self._aim - stops.time) * stepper.state.direction >= 0:
            self._aim = nan
        return passed

    def _anticipate(self) -> None:
        """Search before a step, where the last searches say that a break is due."""
        stepper, ahead = self._stepper, self._ahead
        self._ahead = 0.0
        if stepper.t == self._aim:
            self._aim, self._aimed = nan, stepper.t
            self._in_state(self._predict(HORIZON * abs(stepper.t - stepper.t_old)), True)
        elif ahead:
            missed = not self._in_time(self._predict(ahead), self._chain + 1)
            if missed and self._chain > 1:  # a table goes on, but this knot is faint
                self._controller.size = min(self._controller.size, ahead)

    def explain(self, end: float, keen: bool) -> bool:
        """Look for a break in a step that has failed, and tell whether there is one.

        With `keen` it counts however small, since an algebraic equation may magnify it beyond.
        """
        stepper, timetable, stop = self._stepper, self._timetable, self.stops.time
        self.suspect = end
        if self._aim == self._aim:  # the prediction has misled us once
            self._aim = nan
            return False
        if timetable is not None and timetable.follow_knots(
            stepper.nearest(stepper.t), stepper.nearest(end)
        ):
            self.foresee()
            if self.stops.time != stop and (end - self.stops.time) * stepper.state.direction > 0:
                return True
        trace = self._trace
        if trace is not None and trace.active and not trace.recording.switched:
            return False
        end, self._keen = self._predict(abs(end - stepper.t)), keen
        return self._in_time(end, 0) or self._in_state(end, False)

    def scan(self, end: float) -> float:
        """Return where a step that meets its estimate is to end, or NaN to have it tried again."""
        stepper, switches, holds = self._stepper, self._switches, self.holds
        if switches is not None and switches.solved(end):
            if (
                switches.low == stepper.t
                or abs(switches.low - stepper.t) <= self._controller.resolution()
            ):
                self._leap(switches, switches.jump)
            else:
                self._aim = stepper.t + SHORT_OF * (switches.low - stepper.t)
            return nan
        share = 2.0 if holds is None else holds.find(self._controller.fixed)
        if share > 1 or holds is None:
            return self._triggered(end)
        self.switch_holds()
        if share == 0:
            if holds.undecided():
                self._controller.cut(abs(end - stepper.t), abs(end - stepper.t) / 2)
            return nan
        cut = stepper.t + share * (end - stepper.t)
        if share < 1 and cut != end:
            stepper.polynomial.clip(cut)
            end = cut
        cut = self._triggered(end)
        if cut != end:
            self._switching, self._pending = False, None
        return cut

    def _triggered(self, end: float) -> float:
        """Return the end of the step, which is clipped if a reset acts before."""
        actions = self.actions
        if actions is None or not actions.triggers:
            return end
        actions.scan(end)
        return end if actions.cut != actions.cut else actions.cut

    def _leap_with(self, end: float, restart: Restart) -> None:
        self.leap, self._pending = self._triggered(end), restart
        if self.actions is not None and self.actions.cut == self.actions.cut:
            # The reset comes first, and the state may never get to the far side.
            self._pending = None if restart.near is not None or self.leap != end else restart

    def _predict(self, size: float) -> float:
        stepper, stop, direction = self._stepper, self.stops.time, self._stepper.state.direction
        end = stepper.t + direction * max(size, self._controller.resolution())
        end = stop if (end - stop) * direction > 0 else end
        stepper.polynomial.revert()
        stepper.polynomial.predict(stepper.t, end)
        stepper.probe.weigh()
        return end

    def _locate(self, end: float, reach: float) -> bool:
        start, end = self._stepper.nearest(self._stepper.t), self._stepper.nearest(end)
        return (
            self._locator is not None
            and start != end
            and self._locator.find(start, end, reach, self._keen)
        )

    def _in_time(self, end: float, chain: int) -> bool:
        """Look for a break in time; `chain` counts those in a row that have come as expected."""
        locator, self._chain = self._locator, chain
        if locator is None:
            return False
        trusted = chain & (chain - 1) != 0  # ever fewer of them are put to the test
        if not (self._locate(end, 0.0) and (trusted or locator.persists())):
            if locator.varies and self._pulses is not None:
                self._pulses.hint()
            return False
        time = locator.low
        if len(repr(locator.high)) < len(repr(time)):  # most likely what the user wrote
            time = locator.high
        stop = Stop(time, locator.low, locator.high, not locator.jump)
        stop.located = True
        self.stops.add(stop)
        return True

    def _in_state(self, end: float, expected: bool) -> bool:
        stepper, switches, locator = self._stepper, self._switches, self._locator
        t, last = stepper.t, 0.0 if stepper.fresh else abs(stepper.t - stepper.t_old)
        reach = max(REACH * last, self._controller.resolution())
        source: Source
        if switches is not None and switches.predicted(end, expected):
            source, jump = switches, switches.jump
        elif locator is not None and self._locate(end, reach):
            source, jump = locator, locator.jump
            if self._every and not (jump or self._keen or locator.persists()):
                return False  # the state would not mind a false kink, but its tangents do
        else:
            return False
        if abs(source.low - t) > reach and not self._recedes(source.low, last):
            self._aim = t + SHORT_OF * (source.low - t)
        elif (
            abs(end - t) > 2 * max(HORIZON * last, reach, abs(source.high - t)) and source.high != t
        ):
            return self._in_state(self._predict(1.9 * max(reach, abs(source.high - t))), True)
        else:
            self._leap(source, jump)
            if source is locator and self._pulses is not None:
                self._pulses.note_edge(source.high, jump)
        return True

    def _recedes(self, time: float, last: float) -> bool:
        """Tell whether a switch has stayed ahead of an aimed step, and a longer leap is sound.

        That happens where rounding undoes the move towards it in each short step.
        """
        stepper = self._stepper
        if (
            stepper.t != self._aimed
            or abs(time - stepper.t) > last / HORIZON
            or not stepper.newton.has_factors()
        ):
            return False
        for x in stepper.table.nodes.tolist():
            if (
                not stepper.corrector.defect(x * (time - stepper.t) / stepper.polynomial.h)
                <= NEGLIGIBLE
            ):
                return False
        return True

    def _leap(self, source: Source, jump: bool) -> None:
        stepper, t, polynomial = self._stepper, self._stepper.t, self._stepper.polynomial
        restart = Restart(JUMP if jump else KINK, polynomial.at((source.high - t) / polynomial.h))
        restart.before, restart.near = source.low, polynomial.at((source.low - t) / polynomial.h)
        if stepper.problem.mass.singular and stepper.fresh:
            restart.slope = (polynomial.at(1.0) - polynomial.state()) / polynomial.h
        elif stepper.problem.mass.singular:  # the leap itself may be too short to tell
            restart.slope = stepper.problem.rhs.inward(stepper.output().slope(1.0))
        polynomial.estimate()
        polynomial.clip(source.high)
        self._leap_with(source.high, restart)

    def leap_to(self, end: float, restart: Restart) -> None:
        """Leap along a straight line to a state that has been found by other means."""
        assert restart.y is not None
        self._stepper.draw_line(end, restart.y)
        self._aim = nan
        self._leap_with(end, restart)
