# compiled
"""A run as its caller sees it: one step, or one piece of a step, at a time."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from .._common import Array
from .._events.roots import Observer
from .._output.interpolant import Interpolant
from .._ranks import ALONE, Ranks
from .._step.stepper import Stepper
from .integrator import Integrator
from .monitor import Monitor


class Run:
    """Hands out the steps of an integrator, as its events have them end.

    It is `exposed` if its caller runs code of the user's between them.

    Attributes
    ----------
    t_old, t : float
        The ends of the last piece.
    opening : ndarray or None
        The first state, if a dose or a reset acts on it.
    """

    t: float
    t_old: float

    def __init__(
        self,
        integrator: Integrator,
        monitor: Monitor | None,
        observer: Observer | None,
        exposed: bool = False,
    ) -> None:
        self._exposed: bool = exposed
        self._shows: bool = monitor is not None and monitor.shows
        self._unasked: float = inf if monitor is None else monitor.unasked
        self.integrator, self._monitor, self._observer = integrator, monitor, observer
        self.stepper: Stepper = integrator.stepper
        self.t = self.t_old = self.stepper.t
        self._ends: list[float] = []  # of the pieces to come, the nearest last
        self.before: Array | None = None  # the state at `t_old`, if the step starts from another
        self._start: float = self.t
        self.opening: Array | None = None
        actions = integrator.events.actions
        if actions is not None and actions.waiting():
            self.opening = actions.shown(None)

    def step(self, y: Array | None) -> None:
        """Go on by one piece, or raise `StepFailure`. The caller has `y` for the state."""
        stepper, monitor, first = self.stepper, self._monitor, not self._ends
        state = stepper.state
        if state.pieces >= self._unasked and monitor is not None:
            monitor.permit(state.pieces)
        state.exposed = state.exposed or self._exposed or self._shows
        off = self.t != stepper.t
        while self._observer is not None and not self._ends:
            self.integrator.step()
            before = y if stepper.was_fresh else None
            ends = self._observer.ends(stepper, before, self.integrator.events.stops.bound)
            direction, stopped = state.direction, self._observer.terminated
            self._ends = [end for end in ends if stopped or (end - self.t) * direction > 0]
        if self._observer is None:
            self.integrator.step()
        jumped = first and (off or stepper.was_fresh) and y is not None
        self.before = np.array(y) if jumped else None
        self.t_old, self.t = self.t, self._ends.pop() if self._ends else stepper.t
        stepper.stats.steps += 1
        state.pieces += 1
        if self._shows and monitor is not None:
            facts = stepper.output().degree, self.integrator.controller.error, stepper.iterations
            monitor.report(self.t_old, self.t, self.state(), *facts, state.pieces)

    def state(self) -> Array:
        """Return the user's state at the end of the last piece, in a new array."""
        stepper = self.stepper
        if self.t != stepper.t:
            return stepper.output().at(np.array([self.t]))[0]
        state = stepper.reached()
        return state.view(complex) if stepper.split else state

    def interpolant(self) -> Interpolant:
        """Return the dense output of the last piece."""
        stepper = self.stepper
        piece = Interpolant(self.t_old, self.t, stepper.output(), self.before, stepper.stats)
        if self.opening is not None and self.t_old == self._start:
            piece.opening = self.opening
        return piece


class Handover:
    """Starts anew where the caller has changed what it was handed.

    `begin(t, y, bound, max_step)` returns a run from there, and `begin.twin(stats)` another such
    function that shares nothing with it.

    Attributes
    ----------
    y : ndarray
        The state at the end of the last piece. The array is the caller's to change.
    """

    def __init__(
        self,
        begin: Any,
        run: Run | None,
        given: tuple[float, Array, float, float],
        ranks: Ranks,
    ) -> None:
        self._begin, self.run, self._ranks = begin, run, ranks if ranks.shared else None
        self.t, self.y, self._bound, self._max_step = given
        self._handed = self.y.tobytes()
        self._last: Any = None  # the dense output that it has taken over
        self._sound: bool = run is not None  # false while a step is under way, or has failed

    def twin(self, stats: Any) -> Handover:
        """Return one that starts anew with its first step."""
        given = self.t, self.y, self._bound, self._max_step
        twin = Handover(self._begin.twin(stats), None, given, self._ranks or ALONE)
        twin._last = (
            self._last if self.run is None or self.run.t == self.run.t_old else self.interpolant()
        )
        return twin

    def advance(self, t: Any, y: Any, bound: Any, max_step: Any) -> None:
        """Go on from the caller's values, or raise `StepFailure`."""
        same = t == self.t and y is self.y and y.tobytes() == self._handed
        same = same and self._sound and bound == self._bound and max_step == self._max_step
        self._sound = False
        if not (same if self._ranks is None else self._ranks.all(same)):
            self.run = self._begin(t, y, bound, max_step)
            y, self._bound, self._max_step = np.array(y, self.y.dtype), bound, max_step
        assert self.run is not None
        self.run.step(y)
        self.t, self.y = self.run.t, self.run.state()
        self.direction: float = self.run.stepper.state.direction
        self._handed, self._sound = self.y.tobytes(), True

    def interpolant(self) -> Interpolant:
        """Return the dense output of the last piece."""
        return self._last if self.run is None else self.run.interpolant()
