"""One run's problem, and the integrators that start on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite, isnan
from typing import Any

import numpy as np

from .._common import EPS, Array, StepFailure
from .._control.controller import Controller
from .._control.estimate import Estimate
from .._control.projected import ProjectedEstimate
from .._guards.bursts import Bursts
from .._guards.drowning import Drowning
from .._guards.fidelity import Fidelity
from .._guards.growth import Growth
from .._guards.guard import Guard
from .._guards.holding import Holding
from .._guards.signs import Signs
from .._guards.windows import Windows
from .._jit.archive import Archive, Notice
from .._jit.jacobian import RecordedJacobian
from .._jit.jit import NO_PARAMETERS, Jit
from .._problem.matrices import check_shape, numbers
from .._problem.native import Native
from .._restarts.algebraic import initial_state
from .._restarts.breaks import Breaks
from .._restarts.schedule import Schedule
from .._restarts.stops import Stops, after
from .._restarts.switches import Switches
from .._run.adaptive import AdaptiveIntegrator
from .._run.gap import bridge
from .._run.integrator import Integrator
from .._run.mesh import MeshIntegrator
from .._run.monitor import Monitor
from .._sensitivity.columns import Columns
from .._sensitivity.tangents import Tangents
from .._settings import Limits
from .._stats import Stats
from .._stepper.stepper import Stepper
from . import options
from .problem import build_problem, settle_pattern, start_recording
from .settings import Settings


def _check_span(t0: float, bound: float) -> None:
    if not isfinite(t0) or isnan(bound):
        raise ValueError(f"`t_span` must start at a finite time and not end at NaN: {t0, bound}.")


class Setup:
    """Checks what `Settings` could not, before any call of `fun`.

    Attributes
    ----------
    jit : Jit or None
    columns : Columns or None
        The caller may set these before the start, to have `fun` recorded or sensitivities
        computed.
    tangents : Tangents or None
        The sensitivities, from the start on.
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
    ) -> None:
        _check_span(t0, bound)
        self.settings, self._t0, self._y0, self._bound = settings, t0, y0, bound
        self.stats = stats
        self.limits, self.method = settings.limits, settings.method(y0)
        options.check_first_step(self.limits, abs(bound - t0))
        self.mesh = settings.mesh and options.read_mesh(*settings.mesh, t0, bound, self.limits)
        self.monitor = settings.monitor and Monitor(*settings.monitor, t0, bound)
        self.jit: Jit | None = None
        self.columns: Columns | None = None
        self.tangents: Tangents | None = None
        self._stepper: Stepper | None = None
        self._controller: Controller | None = None
        if len(y0):
            span = abs(bound - t0)
            self.problem = build_problem(settings, self.method, fun, jac, t0, y0, span, stats)

    def record(self, watchful: bool) -> None:
        """Have `fun` recorded for this run alone."""
        if len(self._y0) and not isinstance(self.problem.rhs.fun, Native):
            rhs = self.problem.rhs
            archive = Archive(rhs.fun, rhs.shape, self._y0.dtype.kind == "c", None, Notice())
            self.jit = Jit(archive, rhs, NO_PARAMETERS, watchful)

    def start(self) -> Integrator | None:
        """Return the integrator for the first step, or None if there is nothing to integrate."""
        if len(self._y0) == 0 or self._t0 == self._bound:
            return None
        y0 = self.problem.rhs.inward(self._y0)
        stepper = self._stepper_at(self._t0, y0, self._bound, self.limits)
        return self._integrator(stepper, y0, self._bound, self.limits)

    def try_start(self) -> Integrator | None:
        """Like `start`, but leave a failure to `restart`."""
        try:
            return self.start()
        except StepFailure:
            return None

    def reusable(self) -> bool:
        """Tell whether the run that has ended has left nothing behind that `again` would miss."""
        stepper, problem = self._stepper, self.problem
        if stepper is None or self.jit is None or not (self.jit.compiled and self.method.plain):
            return False
        if not (self.mesh is None and self.monitor is None and self.tangents is None):
            return False
        jacobian, rhs = problem.jacobian, problem.rhs
        if not (jacobian.exact or jacobian.constant) or jacobian.backward or problem.mass.function:
            return False
        settled = rhs.noise == EPS and (rhs.floor is None or stepper.builds == 1)
        return settled and not getattr(jacobian, "passes", 0) and stepper.layout.stateless

    def again(self, t0: float, y0: Array, bound: float) -> Integrator | None:
        """Start another run in this one's memory, with the results that a new one would have.

        Return None if it would need other matrices or another method.
        """
        problem, stepper, jit = self.problem, self._stepper, self.jit
        assert stepper is not None and jit is not None
        _check_span(t0, bound)
        span, rhs, first = abs(bound - t0), problem.rhs, self._first_recording
        options.check_first_step(self.limits, span)
        if rhs.floor is not None:
            options.require_nonnegative(rhs.floor.declared, y0)
        y = rhs.inward(y0)
        if self.settings.method(y0) is not self.method or not 0 < span < inf:
            return None
        problem.stats.reset()
        if (
            not jit.start(after(t0, bound, self.limits.tstops), rhs.shown(y))
            or jit.recording is not first
        ):
            return None
        if isinstance(problem.jacobian, RecordedJacobian) and problem.jacobian.exact:
            problem.jacobian.start()
        if stepper.outgrown() or (
            span != problem.tolerance.time_scale and problem.tolerance.excess is not None
        ):
            return None
        problem.tolerance.time_scale, rhs.error, self._controller = span, None, None
        problem.watch_signs(y)
        stepper.reset(t0, y)
        return self._integrator(stepper, y, bound, self.limits)

    def restart(self, t: Any, y: Any, bound: Any, max_step: Any) -> Integrator:
        """Return an integrator for values that were assigned to a solver."""
        rhs, t, bound = self.problem.rhs, float(t), float(bound)
        _check_span(t, bound)
        state = numbers("`y`", y, rhs.user_dtype)
        check_shape("`y`", state.shape, (rhs.size,))
        if not np.isfinite(state).all():
            raise ValueError("All components of `y` must be finite.")
        if rhs.floor is not None:
            options.require_nonnegative(rhs.floor.declared, state)
        max_step = options.read_max_step(max_step, self.limits.min_step)
        limits = replace(self.limits, max_step=max_step)
        if self.problem.stats.steps:
            limits.first_step = None
        if self._t0 == self._bound and 0 < abs(bound - t) < inf:
            self.problem.tolerance.time_scale = abs(bound - t)
        state = rhs.inward(state)
        return self._integrator(self._stepper_at(t, state, bound, limits), state, bound, limits)

    def _stepper_at(self, t: float, y: Array, bound: float, limits: Limits) -> Stepper:
        problem = self.problem
        problem.watch_signs(y)
        if self._stepper is not None:
            self._stepper.move(t, y)
            return self._stepper
        problem.thorough = self.columns is not None and self.columns.count > 0
        start = after(t, bound, limits.tstops)
        custom = callable(self.settings.linear_solver)
        if self.jit is not None and not start_recording(problem, self.jit, start, y, custom):
            self.jit = None
        self._first_recording = self.jit and self.jit.recording
        settle_pattern(problem, self.method, start, y)
        self._stepper = Stepper(problem, self.method, t, y, self.mesh is not None)
        return self._stepper

    def _integrator(self, stepper: Stepper, y: Array, bound: float, limits: Limits) -> Integrator:
        problem, t = self.problem, stepper.t
        guards: list[Guard] = []
        if self.jit is None:
            stops = Stops(stepper, bound, limits.tstops)
        else:
            stops = Schedule(stepper, bound, limits.tstops, self.jit)
            guards.append(Fidelity(stepper, stops, self.jit))
        if problem.mass.singular or self.mesh is not None or limits.first_step:
            problem.rhs.require_finite(stepper.nearest(t), y)
        if problem.mass.singular:
            stepper.restart(initial_state(stepper, stops.time, y), False)
            stepper.rebuild()
        if problem.rhs.floor is not None:
            guards.append(Holding(stepper, self.mesh is not None))
        if self.mesh is not None:
            return MeshIntegrator(stepper, stops, self.mesh, guards)
        return self._adaptive(stepper, stops, limits, guards)

    def _adaptive(
        self, stepper: Stepper, stops: Stops, limits: Limits, guards: list[Guard]
    ) -> Integrator:
        index_three = self.problem.tolerance.has_index_three()
        if self._controller is None:
            if self.problem.thorough and self.columns is not None:
                self.tangents = Tangents(stepper, self.columns)
            estimate = ProjectedEstimate(self.problem) if index_three else Estimate()
            self._controller = Controller(stepper, self.tangents or estimate)
        controller, switches = self._controller, None
        controller.start(limits, stops.direction)
        if stepper.jumped and not controller.begin():
            self.problem.rhs.require_finite(stepper.nearest(stepper.t), stepper.polynomial.state())
        if (
            self.jit is not None
            and self.jit.recording.switched
            and (self.jit.compiled or self.tangents)
        ):
            switches = Switches(stepper, self.jit)
        breaks = Breaks(stepper, stops, controller, switches)
        if self.tangents is not None:
            self.tangents.start()
            breaks.listener = self.tangents.cross
        if switches is not None:
            guards.append(Windows(stepper, switches, breaks))
        if index_three:
            guards.append(Drowning(stepper, controller, stops.direction))
        guards += [Signs(stepper), Bursts(stepper, breaks), Growth(stepper, controller)]
        return AdaptiveIntegrator(stepper, stops, controller, breaks, guards, bridge)
