"""Building a problem and its stepper from checked options."""

from __future__ import annotations

from collections.abc import Iterator
from math import log10
from typing import Any

import numpy as np

from ._common import Array, as_integer
from ._control.algebraic import initial_state
from ._control.fixed import FixedStepper
from ._control.gap import GapCrossingStepper
from ._control.settings import Limits, Method
from ._control.stepper import Stepper
from ._control.stops import stops_between, window
from ._linalg.pattern import Pattern
from ._problem.affine import AffineRHS
from ._problem.differences import DifferencedJacobian
from ._problem.jacobian import GivenJacobian, Jacobian
from ._problem.mass import Mass
from ._problem.matrices import SEARCH_ZEROS_FROM
from ._problem.problem import Problem
from ._problem.rhs import RightHandSide
from ._problem.sparsity import read_sparsity
from ._problem.tolerance import Tolerance
from ._scheme.arithmetic import DOUBLE

# An `rtol` this small is a way to say that only `atol` counts.
ONLY_ATOL = 1e-13


def as_affine(fun: Any) -> AffineRHS | None:
    """Return `fun` if it is known to be affine; a subclass may have changed the call."""
    return fun if isinstance(fun, AffineRHS) and type(fun).__call__ is AffineRHS.__call__ else None


def digits_asked(tolerance: Tolerance, y0: Array) -> float:
    """Return the number of digits that the tolerances ask for."""
    tightest = tolerance.tightest
    if tightest < ONLY_ATOL:
        tightest = max(tightest, tolerance.atol.min(initial=1) / (abs(y0).max(initial=0) or 1))
    return -log10(min(tightest, 1))


def build_problem(
    rhs: RightHandSide,
    t0: float,
    y0: Array,
    tolerance: Tolerance,
    method: Method,
    *,
    mass: Any,
    jac: Any,
    jac_sparsity: Any,
    band: tuple[int, int] | None,
    linear_solver: Any,
    workers: Any,
) -> Problem:
    """Check the matrices and put the problem together."""
    n, stats, affine = len(y0), rhs.stats, as_affine(rhs.fun)
    if linear_solver is not None and not callable(linear_solver):
        raise ValueError(
            f"`linear_solver` must be a function or None, but is {linear_solver!r:.80}."
        )
    if workers is not None:
        workers = as_integer("workers", workers, 1)
    pattern = None if jac_sparsity is None else read_sparsity(jac_sparsity, n)
    mass = Mass(mass, t0, y0)
    _check_mass(mass, tolerance, method)
    jacobian: Jacobian
    if affine is not None:
        jacobian = GivenJacobian(-affine.A, None, t0, y0, stats, "`A`")
    elif jac is not None:
        jacobian = GivenJacobian(jac, band, t0, y0, stats)
    else:
        pattern = pattern or (Pattern.band(n, *band) if band else Pattern(n))
        jacobian = DifferencedJacobian(rhs, pattern, tolerance, mass.singular, DOUBLE)
    return Problem(rhs, mass, jacobian, tolerance, stats, affine, linear_solver, workers)


def _check_mass(mass: Mass, tolerance: Tolerance, method: Method) -> None:
    if mass.function is None and not mass.singular:
        if tolerance.excess is not None:
            raise ValueError("`var_index` must be 1 throughout, since `mass` is not singular.")
        return
    kind = "singular" if mass.function is None else "varying"
    if method.k != 0:
        raise ValueError(
            f"A {kind} `mass` needs k = 0, but `k` is {method.k}: "
            "the other methods solve with a constant M for their derivatives."
        )
    if method.quadrature is not None or method.cascade or method.postprocess > 1:
        raise ValueError(
            f"A {kind} `mass` needs plain k = 0, without `quadrature`, `cascade` or "
            "`postprocess` above 1."
        )


def build_stepper(
    problem: Problem,
    method: Method,
    t0: float,
    y0: Array,
    bound: float,
    limits: Limits,
    mesh: Iterator[float] | None,
) -> Stepper:
    """Prepare the first step."""
    stops = stops_between(t0, bound, limits.tstops)
    start = window(stops[-1], stops[-2]).nearest(t0)
    slope = problem.rhs(start, y0)
    if not np.isfinite(slope).all():
        raise ValueError(f"`fun` must be finite at `t0` and `y0`, but returned {slope!r:.200}.")
    jacobian = problem.jacobian
    large = len(y0) >= SEARCH_ZEROS_FROM and not problem.mass.pattern.dense
    if large and isinstance(jacobian, DifferencedJacobian) and jacobian.pattern.dense:
        jacobian.search_pattern(start, y0)
    y = y0
    if problem.mass.singular:
        y = initial_state(problem, stops[-1], stops[-2], y0)
        if not jacobian.constant and y is not y0:
            jacobian.initial = None
    stepper: Stepper
    if mesh is None:
        stepper = GapCrossingStepper(problem, method, stops, y, limits, slope if y is y0 else None)
    else:
        stepper = FixedStepper(problem, method, stops, y, mesh)
    stepper.reported = y0
    return stepper
