# compiled
"""Steps on a recording that has changed meanwhile, or that plain calls do not bear out."""

from __future__ import annotations

from .._common import Array
from .._control.guard import Guard
from .._events.events import Events
from .._events.restart import JUMP, SHIFT, Restart
from .._step.stepper import Stepper
from .._trace.archive import Outdated
from .._trace.jacobian import RecordedJacobian
from .._trace.record.refusal import Refusal
from .._trace.trace import DISAGREES, Trace

# The first step is compared and then ever fewer, by this factor; so is the last one. Among the
# restarts ever fewer have the steps on both sides compared.
RARER = 16
NEVER = 2**60


class Fidelity(Guard):
    """Has a step tried again on the new terms, and ends a run whose past is in doubt.

    A recording is `relied_on` if it gives more than stops.
    """

    _trusted: float  # the end of the last step that was compared
    _version: int
    _active: bool
    _due_step: int
    _due_restart: int

    def __init__(self, stepper: Stepper, events: Events, trace: Trace, relied_on: bool) -> None:
        self._stepper, self._events, self._trace = stepper, events, trace
        self._relied_on = relied_on

    def reset(self) -> None:
        trace = self._trace
        self._version, self._active, self._trusted = trace.version, trace.active, self._stepper.t
        self._steps = self._restarts = self._calls = 0
        self._start: float = self._stepper.t
        # A `Model` compares a recording that has served before only after the run.
        self._reused: bool = trace.archive.reused
        self._due_step = self._due_restart = NEVER if self._reused else 1

    def check(self, end: float) -> float:
        if not self._active:
            return 1.0
        trace, stepper = self._trace, self._stepper
        self._calls += stepper.newton.iterations * (stepper.degree + 1)
        trace.expect(self._calls, abs(end - self._start) / stepper.state.span)
        if not trace.compiled and trace.active and trace.recording.branched:
            trace.visit(stepper.nearest(end), self._reached())  # no node has looked for new paths
        if self._due(end) and self._relied_on and self._trace.active:
            self._compare(end)
        stepper.state.exposed = False
        return 1.0 if self._version == self._trace.version else self._catch_up(end)

    def _reached(self) -> Array:
        return self._stepper.problem.rhs.shown(self._stepper.polynomial.at(1.0))

    def _due(self, end: float) -> bool:
        self._steps, self._restarts = self._steps + 1, self._restarts + self._stepper.fresh
        due = self._stepper.state.exposed or (end == self._events.stops.bound and not self._reused)
        if self._steps >= self._due_step:
            self._due_step, due = RARER * self._steps, True
        if self._restarts >= self._due_restart:
            self._due_restart, due = 2 * self._restarts, True
        return due or (end == self._events.stops.time and self._restarts + 1 >= self._due_restart)

    def _compare(self, end: float) -> None:
        stepper, trace = self._stepper, self._trace
        innocent = stepper.state.exposed or self._trusted == stepper.t
        if stepper.state.exposed and trace.archive.changed(False):
            trace.give_up(Refusal("a value that it reads has changed during the run", DISAGREES[1]))
        elif trace.compare(stepper.nearest(end), self._reached()):
            self._trusted = end
        elif self._reused:
            raise Outdated
        else:
            trace.give_up(Refusal(*DISAGREES))
            if not innocent:
                raise Outdated(
                    "The recording of `fun` gives other values here than a plain call, so the "
                    "steps before may be wrong too. Run again without `jit`."
                )

    def _catch_up(self, end: float) -> float:
        stepper, events = self._stepper, self._events
        passed = events.foresee()
        self._version, self._active = self._trace.version, self._trace.active
        if not self._active and isinstance(stepper.problem.jacobian, RecordedJacobian):
            stepper.problem.jacobian.retire()
        if passed or not self._active:
            events.post(Restart(JUMP if passed else SHIFT))
            return 0.0
        return 0.0 if (end - events.stops.time) * stepper.state.direction > 0 else 1.0
