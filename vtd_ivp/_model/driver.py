# compiled
"""Keeping what is asked for of a run, as `solve_ivp` does."""

from __future__ import annotations

import copy
from math import nan
from typing import Any

import numpy as np

from .._common import Array, breathe
from .._events.roots import Roots
from .._output.interpolant import Interpolant
from .._run.run import Run
from .._sensitivity.columns import Columns
from .._stats import Stats
from .._step.stepper import Stepper
from .task import Task

BREATH = 16  # steps


class Track:
    """The values of a run, of its state or of its tangents.

    With `times` they are the first `count` rows of an array, and else one row for each step.
    """

    def __init__(self, times: Array | None, first: Array) -> None:
        self.times, self.count = times, 0
        self._rows: Any = (
            [first] if times is None else np.empty((len(times), len(first)), first.dtype)
        )

    def begin(self, first: Array, count: int) -> None:
        """Take the values at the start, which `count` of the times ask for."""
        if self.times is None:
            self._rows[0] = first
        elif count:
            self._rows[0], self.count = first, count

    def take(self, source: Any, end: float, count: int) -> None:
        """Take values from the last step of a stepper or of tangents, up to `end` or `count`."""
        if self.times is None:
            step = source.output()
            self._rows.append(step.at(np.array([end]))[0] if end != step.end else step.last())
        elif type(source) is Stepper:  # spelled out, so that the call is compiled
            stepper: Stepper = source
            stepper.fill(self.times, self.count, count, self._rows)
        else:
            source.fill(self.times, self.count, count, self._rows)
        self.count = count

    def forget(self) -> None:
        """Keep only the last step's row."""
        del self._rows[:-1]

    def rows(self) -> Array:
        """Return what there is, one row for each time."""
        return np.array(self._rows) if self.times is None else self._rows[: self.count]


class Driver:
    """Keeps what it has when a step raises.

    Attributes
    ----------
    ends : list of float
        The start, and the end of each step, unless `t_eval` is all that is kept.
    pieces : list of Interpolant or None
        The dense output, if it is kept.
    origin : matrix or None
        The derivatives of the first state by the parameters.
    journal, follower : Journal and Tangents, or None
        Those of a run for an adjoint.
    fired : list of list or None
        The times of each reset.
    delays : list of list
        With sensitivities, those of the time of each root of each event.
    """

    def __init__(self, task: Task) -> None:
        times = task.times
        self.ends: list[float] = [task.t0]
        self._y0: Array = task.y0
        self._until: Any = task.until
        self.pieces: list[Interpolant] | None = [] if task.dense else None
        self.states = Track(times, task.y0)
        self.events: Roots | None = None
        self.columns: Columns | None = None
        self.tangents: Track | None = None
        self.origin: Any = None
        self.journal: Any = None
        self.follower: Any = None
        self.fired: list[list[float]] | None = None
        self._times: list[float] = [] if times is None else times.tolist()
        self._every: bool = times is None

    def expect(self, columns: Columns, sizes: Array) -> None:
        """Make room for the sensitivities, whose directions have these lengths."""
        self.columns, self.sizes = columns, sizes
        if not columns.budget:
            self.tangents = Track(self.states.times, np.full(columns.count * columns.n, np.nan))
        self.delays: list[list[Array]] = [[] for _ in self.events.roots] if self.events else []

    def derivatives(self) -> Array:
        """Return the sensitivities, by component, column and time."""
        assert self.columns is not None and self.tangents is not None
        shape = len(self.states.rows()), self.columns.count, self.columns.n
        rows = self.tangents.rows() if self.columns.count else np.zeros(shape)
        return (rows.reshape(shape) / self.sizes[:, None]).T

    def stats(self, setup: Any) -> dict[str, Any]:
        """Return the counters, and give the dense output a copy of them."""
        stats = Stats() if setup is None else setup.stats
        if self.pieces:
            stats = copy.copy(stats)
            for piece in self.pieces:
                piece.stats = stats
        return stats.as_dict()

    def forget(self) -> None:
        """Keep only the end of the last step, in a run without `t_eval`."""
        del self.ends[:-1]
        self.states.forget()
        if self.tangents is not None:
            self.tangents.forget()

    def terminated(self) -> bool:
        """Tell whether an event has ended the run."""
        return self.events is not None and self.events.terminated

    def collect(self, run: Run | None) -> None:
        """Make all steps, if there are any to make, or raise what one of them does."""
        count, y0 = 1 if self._times and self._times[0] == self.ends[0] else 0, self._y0
        if run is not None and (count or self._every):  # it may have been made consistent
            y0 = run.stepper.polynomial.state().view(y0.dtype)
        self.states.begin(y0, count)
        if self.tangents is not None and self.columns is not None:
            tangents = None if run is None else run.integrator.tangents
            self.tangents.begin(
                self.columns.start.ravel() if tangents is None else tangents.state(), count
            )
        if run is not None:
            if run.integrator.tangents is not None and run.integrator.tangents.journal is not None:
                self.follower = run.integrator.tangents
                self.journal = self.follower.journal
            self._step_through(run)

    def _step_through(self, run: Run) -> None:
        stepper, stops, tangents = run.stepper, run.integrator.events.stops, run.integrator.tangents
        times, count, last = self._times, self.states.count, run.opening
        due: float = times[count] if count < len(times) else nan
        while not self.terminated() and (run.t != stops.bound or stops.endless):
            run.step(last)
            last = None if self.events is None else run.state()
            while (run.t - due) * stepper.state.direction >= 0:
                count += 1
                due = times[count] if count < len(times) else nan
            if self.tangents is not None and tangents is not None and self.events is not None:
                self._note_delays(self.events, tangents)
            if self._every or count > self.states.count:
                self.states.take(stepper, run.t, count)
                if tangents is not None and self.tangents is not None:
                    self.tangents.take(tangents, run.t, count)
            if self._every or self.pieces is not None:
                self.ends.append(run.t)
            if self.pieces is not None:
                self.pieces.append(run.interpolant())
                self.pieces[-1].before = None
            if stepper.state.steps % BREATH == 0:
                breathe()
            if self._until is not None and self._until(self, run):
                return

    def _note_delays(self, events: Roots, tangents: Any) -> None:
        for root, times, delays in zip(events.roots, events.times, self.delays, strict=True):
            for time in times[len(delays) :]:
                delays.append(tangents.delays(root.function, time) / self.sizes)
