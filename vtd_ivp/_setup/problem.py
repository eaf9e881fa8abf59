"""Putting a problem together from checked options."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array
from .._linalg.choice import choose_layout
from .._linalg.custom import CustomLayout
from .._linalg.krylov import Plan
from .._linalg.memory import require_dense_room
from .._linalg.pattern import Pattern
from .._linalg.preconditioner import Preconditioner
from .._problem.affine import as_affine
from .._problem.differences import DifferencedJacobian
from .._problem.floor import Floor
from .._problem.jacobian import GivenJacobian, Jacobian
from .._problem.mass import Mass
from .._problem.matrices import SEARCH_ZEROS_FROM, is_operator
from .._problem.operators import DifferenceProducts, OperatorJacobian, OperatorMass
from .._problem.problem import Problem
from .._problem.rhs import RightHandSide
from .._problem.tolerance import Tolerance
from .._scales import LARGE_SYSTEM, RESOLVED
from .._scheme.arithmetic import DOUBLE
from .._settings import Method
from .._stats import Stats
from .._trace import recording
from .._trace.jacobian import RecordedJacobian
from .._trace.trace import Trace
from .options import require_krylov, require_nonnegative
from .settings import Settings


def splits(y0: Array, fun: Any, jac: Any, linear_solver: Any) -> bool:
    """Tell whether a direct solver works on the real and imaginary parts of a complex state."""
    if callable(linear_solver):
        return False
    affine = as_affine(fun)
    matrix = jac if affine is None else affine.A
    # A large sparse matrix is factorised whole, in half the time of its parts.
    return len(y0) < LARGE_SYSTEM or not (callable(matrix) or sparse.issparse(matrix))


def build_problem(
    settings: Settings,
    method: Method,
    fun: Any,
    jac: Any,
    t0: float,
    y0: Array,
    stats: Stats,
    infused: bool,
) -> Problem:
    """Check the matrices and put the problem together, without a call of `fun`."""
    first, krylov, custom = jac, settings.krylov, settings.linear_solver
    if callable(jac) and not (is_operator(jac) or settings.ranks.shared or as_affine(fun)):
        first = jac(t0, y0.copy())
        stats.njev += 1
        if is_operator(first):
            krylov = require_krylov(custom, "A LinearOperator from `jac`")
    split = y0.dtype.kind == "c" and (krylov or splits(y0, fun, jac, custom))
    rhs = RightHandSide(fun, len(y0), y0.dtype, settings.vectorized, stats, split)
    rhs.ranks, affine = settings.ranks, as_affine(fun)
    tolerance = settings.tolerance.split() if split else settings.tolerance
    if y0.dtype.kind == "f" and not rhs.ranks.shared:
        rhs.atol = tolerance.atol
    if settings.nonnegative is not None:
        require_nonnegative(settings.nonnegative, y0)
        rhs.floor, affine = Floor(settings.nonnegative, rhs.state.held, tolerance.atol), None
    if infused:
        rhs.inflow, affine = np.zeros(rhs.n, rhs.dtype), None
    if method.cascade and affine is None:
        raise ValueError(
            "`cascade` needs a problem that stays affine, unlike with `nonnegative` or infusions."
        )
    if settings.exhaustive:
        tolerance = tolerance.at_rounding_level(DOUBLE.eps)
    mass = _mass(settings, rhs, t0, y0)
    _check_mass(mass, tolerance, method)
    jacobian = _jacobian(settings, jac, first, krylov, rhs, tolerance)
    if mass.singular:  # an algebraic equation may add a small variable to the largest one
        jacobian.survival = RESOLVED * DOUBLE.eps
    size = settings.largest_part or rhs.n
    arrange: Any = choose_layout
    if callable(custom):
        arrange = partial(CustomLayout, linear_solver=custom)
    elif krylov or (
        custom is None and rhs.n >= LARGE_SYSTEM and _may_iterate(mass, method, settings)
    ):
        preconditioner = settings.preconditioner and Preconditioner(settings.preconditioner, rhs)
        arrange = Plan(mass, jacobian, size, krylov, preconditioner, (t0, rhs.inward(y0)))
    elif tolerance.excess is not None:
        constraints = ((tolerance.excess > 0) & (mass.row_sizes == 0)).nonzero()[0]
        arrange = partial(choose_layout, constraints=constraints)
    return Problem(
        rhs, mass, jacobian, tolerance, rhs.state, stats, size, affine, arrange, settings.workers
    )


def _may_iterate(mass: Mass, method: Method, settings: Settings) -> bool:
    """Tell whether inexact solves break no promise, and a failed one costs only a retry.

    An odd k conserves quadratic invariants only as far as its equations are solved.
    """
    bounded = mass.rhs.dtype.kind == "f" and method.k % 2 == 0 and settings.tolerance.excess is None
    return bounded and settings.mesh is None and settings.workers is None  # those are for factors


def _mass(settings: Settings, rhs: RightHandSide, t0: float, y0: Array) -> Mass:
    if "mass" in settings.constants:
        return settings.constants["mass"].for_run(rhs)
    if is_operator(settings.mass):
        return OperatorMass(settings.mass, rhs)
    mass = Mass(settings.mass, t0, y0, rhs)
    if not mass.identity and mass.function is None:
        settings.constants["mass"] = mass.for_run(None)
    return mass


def _jacobian(
    settings: Settings, jac: Any, first: Any, krylov: bool, rhs: RightHandSide, tolerance: Tolerance
) -> Jacobian:
    """Choose the source; `first` is the value of `jac` at the start."""
    affine, n, band = as_affine(rhs.fun), rhs.size, settings.band
    if affine is not None and not rhs.ranks.shared:
        return GivenJacobian(None, -affine.A, None, rhs, "`A`")
    if jac is None and krylov and not (settings.pattern or band):
        return DifferenceProducts(rhs, tolerance)
    if jac is None:
        pattern = settings.pattern or (Pattern.band(n, *band) if band else Pattern(n))
        return DifferencedJacobian(
            rhs, pattern.split() if rhs.split else pattern, tolerance, DOUBLE
        )
    if is_operator(first) or rhs.ranks.shared:
        return OperatorJacobian(jac, rhs, tolerance)
    if "jac" in settings.constants:
        return settings.constants["jac"].for_run(rhs)
    jacobian = GivenJacobian(jac if callable(jac) else None, first, band, rhs)
    if jacobian.constant:
        settings.constants["jac"] = jacobian.for_run(None)
    return jacobian


def on_recording(problem: Problem, trace: Trace, custom: bool) -> Problem:
    """Return the problem as it runs on a recording that has been started."""
    rhs, given = problem.rhs, problem.jacobian
    rhs.trace = trace
    # A `custom` linear solver of the user's may count on the form of the matrices that it gets.
    keep = given.constant or given.pattern.opaque or custom or rhs.dtype.kind == "c"
    # Differentiating a large recording takes longer than all calls of `jac`.
    keep = keep or (given.function is not None and rhs.n >= LARGE_SYSTEM)
    if trace.compiled and not keep and trace.made(recording.jacobian) is not None:
        return problem._replace(jacobian=RecordedJacobian(problem, trace))
    return problem


def settle_pattern(problem: Problem, method: Method, t: float, y: Array) -> None:
    """Search a large problem for its pattern, and make sure that its matrices fit."""
    jacobian, mass = problem.jacobian, problem.mass
    if len(y) < SEARCH_ZEROS_FROM or jacobian.pattern.opaque:
        return
    if (
        isinstance(jacobian, DifferencedJacobian)
        and not jacobian.exact
        and jacobian.pattern.dense
        and not mass.pattern.dense
    ):
        problem.rhs.require_finite(t, y)
        jacobian.guess_pattern(t, y)
    if jacobian.pattern.dense or mass.pattern.dense:
        require_dense_room(len(y), y.itemsize, method.r + 1)


def _check_mass(mass: Mass, tolerance: Tolerance, method: Method) -> None:
    if mass.function is None and not mass.singular:
        if tolerance.excess is not None:
            raise ValueError("`var_index` must be 1 throughout, since `mass` is not singular.")
        return
    kind = "singular" if mass.function is None else "varying"
    if mass.rhs.ranks.shared:
        raise ValueError(f"`comm` is not supported with a {kind} `mass`.")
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
