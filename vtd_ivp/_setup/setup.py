"""The checked options of a run, and the integrators that start from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite, isnan, log10
from typing import Any

import numpy as np

from .._common import Array, StepFailure, warn
from .._control.controller import Controller
from .._control.estimate import Estimate
from .._guards.bursts import Bursts
from .._guards.fidelity import Fidelity
from .._guards.windows import Windows
from .._jit.archive import Archive
from .._jit.jit import Jit
from .._problem.native import Native
from .._restarts.schedule import Schedule
from .._restarts.switches import Switches
from .._guards.growth import Growth
from .._guards.guard import Guard
from .._guards.holding import Holding
from .._guards.signs import Signs
from .._problem.affine import as_affine
from .._problem.floor import Floor
from .._problem.matrices import check_shape, numbers
from .._problem.rhs import RightHandSide
from .._problem.tolerance import Tolerance
from .._restarts.algebraic import initial_state
from .._restarts.breaks import Breaks
from .._restarts.stops import Stops, after
from .._run.adaptive import AdaptiveIntegrator
from .._run.gap import bridge
from .._run.integrator import Integrator
from .._run.mesh import MeshIntegrator
from .._run.monitor import Monitor
from .._scheme.arithmetic import DOUBLE
from .._settings import Limits, read_method
from .._stats import Stats
from .._stepper.stepper import Stepper
from . import options
from .problem import build_problem, settle_pattern, splits, start_recording

# An `rtol` this small is a way to say that only `atol` counts.
ONLY_ATOL = 1e-13
NO_PARAMETERS = np.zeros(0)


def digits_asked(tolerance: Tolerance, y0: Array) -> float:
    """Return the number of digits that the tolerances ask for."""
    tightest = tolerance.tightest
    if tightest < ONLY_ATOL:
        tightest = max(tightest, tolerance.atol.min(initial=1) / (abs(y0).max(initial=0) or 1))
    return -log10(min(tightest, 1))


def _check_span(t0: float, bound: float) -> None:
    if not isfinite(t0) or isnan(bound):
        raise ValueError(f"`t_span` must start at a finite time and not end at NaN: {t0, bound}.")


class Setup:
    """Checks the options of `VTDMethod` before any call of `fun`.

    A run is `undisturbed` if its caller runs none of the user's code between the steps.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: float,
        y0: Array,
        bound: float,
        stats: Stats,
        extraneous: dict[str, Any],
        undisturbed: bool,
        *,
        r: Any = None,
        k: Any = 0,
        mass: Any = None,
        rtol: Any = None,
        atol: Any = None,
        jac: Any = None,
        jac_sparsity: Any = None,
        lband: Any = None,
        uband: Any = None,
        vectorized: bool = False,
        first_step: Any = None,
        max_step: Any = inf,
        min_step: Any = 0.0,
        fixed_step: Any = None,
        mesh: Any = None,
        tstops: Any = None,
        max_steps: Any = None,
        callback: Any = None,
        progress: Any = False,
        var_index: Any = None,
        linear_solver: Any = None,
        workers: Any = None,
        fun_taylor: Any = None,
        quadrature: Any = None,
        postprocess: Any = 1,
        correction: Any = "residuals",
        cascade: Any = False,
        nonnegative: Any = None,
        jit: Any = False,
    ) -> None:
        if extraneous:
            names = ", ".join(f"`{name}`" for name in extraneous)
            warn(f"The following arguments have no effect for a chosen solver: {names}.")
        _check_span(t0, bound)
        self._t0, self._y0, self._bound = t0, y0, bound
        n, span = len(y0), abs(bound - t0)
        tolerance = options.read_tolerance(rtol, atol, var_index, n, span)
        self.limits = options.read_limits(first_step, max_step, min_step, tstops, span)
        self.mesh = options.read_mesh(fixed_step, mesh, t0, bound, self.limits)
        variants = quadrature, cascade, postprocess, correction, fun_taylor
        digits = digits_asked(tolerance, y0)
        self.method = read_method(r, k, digits, *variants, as_affine(fun) is not None)
        self.monitor = None
        if max_steps is not None or callback is not None or progress is not False:
            self.monitor = Monitor(max_steps, callback, progress, t0, bound)
        band, mask = options.read_band(lband, uband, n), options.read_nonnegative(nonnegative, y0)
        if jit not in (True, False):
            raise ValueError(f"`jit` must be True or False, but is {jit!r:.80}.")
        self._stepper: Stepper | None = None
        self._jit: Jit | None = None
        self._controller: Controller | None = None
        if n == 0:
            return
        rhs = RightHandSide(
            fun, n, y0.dtype, vectorized, stats, splits(y0, fun, jac, linear_solver)
        )
        if rhs.split:
            tolerance = tolerance.split()
        if mask is not None:
            rhs.floor = Floor(mask, tolerance.atol)
        if self.mesh is not None and rtol is None and atol is None:
            tolerance = tolerance.at_rounding_level(DOUBLE.eps)
        if jit and not isinstance(fun, Native):
            archive = Archive(fun, rhs.shape, y0.dtype.kind == "c", None)
            self._jit = Jit(archive, rhs, NO_PARAMETERS, not undisturbed or callback is not None)
        self.problem = build_problem(
            rhs,
            t0,
            y0,
            tolerance,
            self.method,
            mass,
            jac,
            jac_sparsity,
            band,
            linear_solver,
            workers,
        )

    def start(self) -> Integrator | None:
        """Return the integrator for the first step, or None if that is to fail or not to be made."""
        if len(self._y0) == 0 or self._t0 == self._bound:
            return None
        try:
            return self._integrator(
                self._t0, self.problem.rhs.inward(self._y0), self._bound, self.limits
            )
        except StepFailure:
            return None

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
        limits = replace(
            self.limits, max_step=options.read_max_step(max_step, self.limits.min_step)
        )
        if self.problem.stats.steps:
            limits.first_step = None
        if self._t0 == self._bound and 0 < abs(bound - t) < inf:
            self.problem.tolerance.time_scale = abs(bound - t)
        return self._integrator(t, rhs.inward(state), bound, limits)

    def _integrator(self, t: float, y: Array, bound: float, limits: Limits) -> Integrator:
        problem, stepper = self.problem, self._stepper
        problem.watch_signs(y)
        if stepper is None:
            start = after(t, bound, limits.tstops)
            if self._jit is not None and not start_recording(problem, self._jit, start, y):
                self._jit = None
            settle_pattern(problem, self.method, start, y)
            stepper = self._stepper = Stepper(problem, self.method, t, y, self.mesh is not None)
        else:
            stepper.move(t, y)
        guards: list[Guard] = []
        if self._jit is None:
            stops, switches = Stops(stepper, bound, limits.tstops), None
        else:
            stops = Schedule(stepper, bound, limits.tstops, self._jit)
            switches = Switches(stepper, self._jit) if self._jit.compiled else None
            guards.append(Fidelity(stepper, stops, self._jit))
        if problem.mass.singular or self.mesh is not None or limits.first_step:
            problem.rhs.require_finite(stepper.nearest(t), y)
        if problem.mass.singular:
            stepper.restart(initial_state(stepper, stops.time, y), False)
            stepper.rebuild()
        if problem.rhs.floor is not None:
            guards.append(Holding(stepper, self.mesh is not None))
        if self.mesh is not None:
            return MeshIntegrator(stepper, stops, self.mesh, guards)
        controller = self._controller = self._controller or Controller(stepper, Estimate())
        controller.start(limits, stops.direction)
        if stepper.jumped and not controller.begin():
            problem.rhs.require_finite(stepper.nearest(t), stepper.polynomial.state())
        breaks = Breaks(stepper, stops, controller, switches)
        if switches is not None:
            guards.append(Windows(stepper, switches, breaks))
        guards += [Signs(stepper), Bursts(stepper, breaks), Growth(stepper, controller)]
        return AdaptiveIntegrator(stepper, stops, controller, breaks, guards, bridge)
