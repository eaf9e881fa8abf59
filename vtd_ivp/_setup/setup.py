# compiled
"""One problem, from the checks of its start to the integrator that runs on it."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, isfinite, isnan
from typing import Any

import numpy as np

from .._common import Array
from .._events.agenda import Agenda
from .._events.restart import MOVE, START
from .._events.stops import after
from .._linalg.choice import choose_layout
from .._linalg.krylov import Plan
from .._problem.matrices import check_shape, numbers
from .._run.integrator import Integrator
from .._run.monitor import Monitor
from .._sensitivity.columns import Columns
from .._settings import Limits
from .._stats import Stats
from .._trace.jacobian import RecordedJacobian
from .._trace.trace import Trace
from . import options
from .assembly import assemble
from .problem import build_problem, on_recording, settle_pattern
from .settings import Settings


def _check_span(t0: float, bound: float) -> None:
    if not isfinite(t0) or isnan(bound):
        raise ValueError(f"`t_span` must start at a finite time and not end at NaN: {t0, bound}.")


def _monitor(settings: Settings, t0: float, bound: float) -> Monitor | None:
    return None if settings.monitor is None else Monitor(t0, bound, *settings.monitor)


def _outline(agenda: Agenda | None, columns: Columns | None) -> tuple[Any, Any]:
    """Return all about these that an integrator is built for."""
    return agenda and agenda.infuses, columns and columns.count


class Setup:
    """Checks what `Settings` could not, before any call of `fun`.

    Attributes
    ----------
    trace : Trace or None
    columns : Columns or None
        The caller may set these before the start, to have `fun` recorded or sensitivities
        computed.
    """

    def __init__(
        self,
        settings: Settings,
        fun: Callable[..., Any],
        jac: Any,
        t0: float,
        y0: Array,
        bound: float,
        stats: Stats,
        agenda: Agenda | None = None,
    ) -> None:
        _check_span(t0, bound)
        self.settings, self.stats, self.method = settings, stats, settings.method(y0)
        options.check_first_step(settings.limits, abs(bound - t0))
        self._mesh = settings.mesh and options.read_mesh(*settings.mesh, t0, bound, settings.limits)
        self.monitor = _monitor(settings, t0, bound)
        self.given = fun, jac, t0, y0, bound
        self.trace: Trace | None = None
        self.columns: Columns | None = None
        self._integrator: Integrator | None = None
        if len(y0):
            self.problem = build_problem(
                settings,
                self.method,
                fun,
                jac,
                t0,
                y0,
                stats,
                agenda is not None and agenda.infuses,
            )
            self.problem.state.guessed = settings.guessed
        self._take(agenda, bound < t0)

    def _take(self, agenda: Agenda | None, backward: bool) -> None:
        self.agenda, self.stats.fired = agenda, [] if agenda is None else agenda.fired
        if agenda is not None and len(self.given[3]):
            mass, split = self.problem.mass, self.problem.rhs.split
            if self.problem.tolerance.excess is not None:
                raise ValueError(
                    "`doses` and `resets` are not supported with a `var_index` above 1."
                )
            agenda.require_possible(
                mass.algebraic[:: 1 + split] if mass.singular else None, backward
            )

    def start(self, t0: float, y0: Array, bound: float) -> Integrator | None:
        """Return the integrator for the first step, or None if there is nothing to integrate."""
        if len(y0) == 0 or t0 == bound:
            return None
        return self._begin(START, t0, self.problem.rhs.inward(y0), bound, self.settings.limits)

    def move(self, t: Any, y: Any, bound: Any, max_step: Any) -> Integrator:
        """Return the integrator for values that were assigned to a solver."""
        rhs, limits = self.problem.rhs, self.settings.limits
        _check_span(float(t), float(bound))
        state = numbers("`y`", y, rhs.user_dtype)
        check_shape("`y`", state.shape, (rhs.size,))
        if not np.isfinite(state).all():
            raise ValueError("All components of `y` must be finite.")
        if rhs.floor is not None:
            options.require_nonnegative(rhs.floor.declared, state)
        self._take(self.agenda, bound < t)
        first_step = None if rhs.state.steps else limits.first_step
        limits = limits._replace(
            first_step=first_step, max_step=options.read_max_step(max_step, limits.min_step)
        )
        cause = START if self._integrator is None else MOVE
        return self._begin(cause, float(t), rhs.inward(state), float(bound), limits)

    def _begin(self, cause: int, t: float, y: Array, bound: float, limits: Limits) -> Integrator:
        if cause == START:
            self.problem.state.span = abs(bound - t) if 0 < abs(bound - t) < inf else 1.0
        if self._integrator is None:
            self._assemble(after(t, bound, limits.tstops), y)
        assert self._integrator is not None
        self._integrator.begin(cause, t, y, bound, limits)
        return self._integrator

    def _assemble(self, t: float, y: Array) -> None:
        problem, trace, columns = self.problem, self.trace, self.columns
        columns = columns if columns is not None and columns.count else None
        if trace is not None and trace.start(t, problem.rhs.shown(y)):
            problem = on_recording(problem, trace, callable(self.settings.linear_solver))
            self._first_recording = trace.recording
        elif trace is not None and trace.has_stops():
            problem.rhs.trace = trace
        else:
            self.trace = None
        if columns is not None and isinstance(problem.arrange, Plan):
            problem = problem._replace(arrange=choose_layout)
        settle_pattern(problem, self.method, t, y)
        self.problem = problem
        self._integrator = assemble(problem, self.method, self._mesh, columns, self.agenda)

    def reusable(self) -> bool:
        """Tell whether the run that has ended has left nothing behind that `again` would miss."""
        integrator, problem, trace = self._integrator, self.problem, self.trace
        if integrator is None or trace is None or not (trace.compiled and self.method.radau):
            return False
        if self._mesh is not None or problem.mass.function:
            return False
        known = problem.jacobian.exact or problem.jacobian.constant
        return known and integrator.stepper.layout.stateless

    def again(
        self, t0: float, y0: Array, bound: float, agenda: Agenda | None, columns: Columns | None
    ) -> Integrator | None:
        """Start another run in this one's memory, with the results that a new one would have.

        Return None if it would need other matrices or another method.
        """
        problem, settings, trace = self.problem, self.settings, self.trace
        assert trace is not None
        _check_span(t0, bound)
        options.check_first_step(settings.limits, abs(bound - t0))
        if problem.rhs.floor is not None:
            options.require_nonnegative(problem.rhs.floor.declared, y0)
        if settings.method(y0) is not self.method or t0 == bound:
            return None
        if _outline(agenda, columns) != _outline(self.agenda, self.columns):
            return None
        y, integrator = problem.rhs.inward(y0), self._integrator
        assert integrator is not None
        self.stats.reset()
        self._take(agenda, bound < t0)
        self.columns = columns
        if agenda is not None and integrator.events.actions is not None:
            integrator.events.actions.agenda = agenda
        if columns is not None and integrator.tangents is not None:
            integrator.tangents.columns = columns
        started = trace.start(
            after(t0, bound, settings.limits.tstops),
            y if problem.rhs.floor else problem.rhs.shown(y),
        )
        if not started or trace.recording is not self._first_recording:
            return None
        if isinstance(problem.jacobian, RecordedJacobian):
            problem.jacobian.start()
        self.monitor = _monitor(settings, t0, bound)
        return self._begin(START, t0, y, bound, settings.limits)
