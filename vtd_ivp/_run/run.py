"""A run as its caller sees it: one step, or one piece of a step, at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Array
from .._output import crossings
from .._output.interpolant import Interpolant
from .._ranks import Ranks
from .integrator import Integrator
from .monitor import Monitor

# (t, y, bound, max_step) -> an integrator from there
Restart = Callable[[Any, Any, Any, Any], Integrator]


class Run:
    """Hands out steps, and starts anew where the caller has changed what it was handed.

    `solve_ivp` compares the signs of its `events` only at the ends of steps. So a step in which one
    of them changes its sign more than once is handed out in pieces.

    Attributes
    ----------
    t : float
    y : ndarray
        The end of the last piece. The array is the caller's to change.
    """

    def __init__(
        self,
        restart: Restart,
        integrator: Integrator | None,
        given: tuple[float, Array, float, float],
        monitor: Monitor | None,
        events: tuple[list[Any], tuple[Any, ...]] | None,
        ranks: Ranks,
    ) -> None:
        self._restart, self._integrator = restart, integrator
        self._monitor, self._events, self._ranks = monitor, events, ranks if ranks.shared else None
        self.t, self.y, self._bound, self._max_step = given
        self._handed = self._before = self.y.tobytes()
        self._sound = integrator is not None  # false while a step is under way, or has failed
        self._cuts: list[float] = []  # the ends of the pieces to come, the nearest last
        self._first = False
        self.direction = 1.0 if integrator is None else integrator.stops.direction

    def advance(self, t: Any, y: Any, bound: Any, max_step: Any) -> None:
        """Go on from the caller's values, or raise `StepFailure`."""
        same = t == self.t and y is self.y and y.tobytes() == self._handed
        same = same and self._sound and bound == self._bound and max_step == self._max_step
        if not (same if self._ranks is None else self._ranks.all(same)):
            self._start_anew(t, y, bound, max_step)
        integrator = self._integrator
        assert integrator is not None
        stepper = integrator.stepper
        if self._monitor is not None:
            self._monitor.permit(stepper.stats.steps)
        self._sound, first = False, not self._cuts
        if first:
            integrator.step()
            if self._events is not None:
                self._cut(integrator)
        end = self._cuts.pop() if self._cuts else stepper.t
        if self._cuts:
            state = stepper.output().at(np.array([end]))[0]
        else:
            state = stepper.reached()
            state = state.view(complex) if stepper.problem.rhs.split else state
        stepper.stats.steps += 1
        if self._monitor is not None:
            degree = stepper.output().degree
            error, steps = integrator.error, stepper.stats.steps
            self._monitor.report(self.t, end, state, degree, error, stepper.iterations, steps)
        self._t_old, self._t_end, self._first = self.t, end, first and stepper.was_fresh
        self.t, self.y = end, state
        self._before, self._handed, self._sound = self._handed, state.tobytes(), True

    def _start_anew(self, t: Any, y: Any, bound: Any, max_step: Any) -> None:
        self._sound = False
        self._integrator = self._restart(t, y, bound, max_step)
        self._handed = np.asarray(y, self.y.dtype).tobytes()
        self.t, self._bound, self._max_step, self._cuts = t, bound, max_step, []
        self.direction = self._integrator.stops.direction

    def _cut(self, integrator: Integrator) -> None:
        assert self._events is not None
        stepper, (events, args) = integrator.stepper, self._events
        step = stepper.output()
        before = self._state(self._handed) if stepper.was_fresh else None
        count = crossings.sample_count(stepper.polynomial)
        samples = crossings.sample(events, args, step, count, before)
        self._cuts = [
            step.end,
            *sorted(crossings.separating_times(samples), reverse=self.direction > 0),
        ]

    def _state(self, handed: bytes) -> Array:
        return np.frombuffer(handed, self.y.dtype)

    def interpolant(self) -> Interpolant:
        """Return the dense output of the last piece."""
        assert self._integrator is not None
        stepper = self._integrator.stepper
        before = self._state(self._before) if self._first else None
        return Interpolant(self._t_old, self._t_end, stepper.output(), before, stepper.stats)
