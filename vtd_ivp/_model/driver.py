"""The loop that makes a run's steps and keeps what is asked for."""

from __future__ import annotations

import copy
from math import nan
from typing import Any

import numpy as np

from .._common import Array, breathe
from .._output.interpolant import Interpolant
from .._run.integrator import Integrator
from .._sensitivity.columns import Columns
from .._stats import Stats
from .._stepper.stepper import Stepper
from .events import Events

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
    terminated : bool
        Whether an event has ended the run.
    """

    def __init__(self, t0: float, y0: Array, times: Array | None, dense: bool, events: Any) -> None:
        self.ends, self.terminated, self._y0, self._functions = [t0], False, y0, events
        self.pieces: list[Interpolant] | None = [] if dense else None
        self.states = Track(times, y0)
        self.events: Events | None = None
        self.columns: Columns | None = None
        self.tangents: Track | None = None
        self._times: list[float] = [] if times is None else times.tolist()
        self._every = times is None

    def expect(self, p: Array | None, columns: Columns | None) -> None:
        """Make room for the events and the sensitivities."""
        if self._functions is not None:
            self.events = Events(self._functions, () if p is None else (p.copy(),), self._y0)
        if columns is not None:
            self.columns = columns
            self.tangents = Track(self.states.times, np.full(columns.count * columns.n, np.nan))

    def stats(self, setup: Any) -> dict[str, Any]:
        """Return the counters, and give the dense output a copy of them."""
        stats = Stats() if setup is None else setup.stats
        if self.pieces:
            stats = copy.copy(stats)
            for piece in self.pieces:
                piece.stats = stats
        return stats.as_dict()

    def run(self, integrator: Integrator | None, monitor: Any, tangents: Any) -> None:
        """Make all steps, if there are any to make, or raise what one of them does."""
        count = 1 if self._times and self._times[0] == self.ends[0] else 0
        if count or self._every:
            y0 = self._y0
            if integrator is not None:  # it may have been made consistent
                y0 = integrator.stepper.polynomial.state().view(y0.dtype)
            self.states.begin(y0, count)
            if self.tangents is not None and self.columns is not None:
                first = self.columns.initial().ravel() if tangents is None else tangents.state()
                self.tangents.begin(first, count)
        if integrator is not None:
            self._step_through(integrator, monitor, tangents)

    def _step_through(self, integrator: Integrator, monitor: Any, tangents: Any) -> None:
        stepper, stops, times = integrator.stepper, integrator.stops, self._times
        stats, count, endless = stepper.stats, self.states.count, stops.endless
        due = times[count] if count < len(times) else nan
        while not self.terminated and (stepper.t != stops.bound or endless):
            if monitor is not None:
                monitor.permit(stats.steps)
            integrator.step()
            stats.steps += 1
            end = stepper.t
            if self.events is not None:
                root = self.events.search(stepper)
                end, self.terminated = end if root is None else root, root is not None
            while (end - due) * stops.direction >= 0:
                count += 1
                due = times[count] if count < len(times) else nan
            if self._every or count > self.states.count:
                self.states.take(stepper, end, count)
                if tangents is not None:
                    assert self.tangents is not None
                    self.tangents.take(tangents, end, count)
            if self._every or self.pieces is not None:
                self.ends.append(end)
            if self.pieces is not None:
                self.pieces.append(Interpolant(stepper.t_old, end, stepper.output(), None, stats))
            if monitor is not None:
                step = stepper.output()
                facts = step.degree, integrator.error, stepper.iterations, stats.steps
                monitor.report(stepper.t_old, stepper.t, step.last(), *facts)
            if stats.steps % BREATH == 0:
                breathe()
