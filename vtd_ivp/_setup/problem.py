"""Putting a problem together from checked options."""

from __future__ import annotations

from typing import Any

from scipy import sparse

from .._common import Array
from .._jit import recording
from .._jit.jacobian import RecordedJacobian
from .._jit.jit import Jit
from .._linalg.memory import require_dense_room
from .._linalg.pattern import Pattern
from .._problem.affine import as_affine
from .._problem.differences import RESOLVED, DifferencedJacobian
from .._problem.jacobian import GivenJacobian, Jacobian
from .._problem.mass import Mass
from .._problem.matrices import SEARCH_ZEROS_FROM
from .._problem.problem import Problem
from .._problem.rhs import RightHandSide
from .._problem.floor import Floor
from .._problem.tolerance import Tolerance
from .._scheme.arithmetic import DOUBLE
from .._settings import Method
from .._stats import Stats
from .options import require_nonnegative
from .settings import Settings

# From this size on, a sparse complex Jacobian is factorised as it is, in half the time of its parts.
COMPLEX_FACTORS_FROM = 1000


def splits(y0: Array, fun: Any, jac: Any, linear_solver: Any) -> bool:
    """Tell whether the solver works on the real and imaginary parts of a state."""
    if y0.dtype.kind != "c" or linear_solver is not None:
        return False
    affine = as_affine(fun)
    matrix = jac if affine is None else affine.A
    return len(y0) < COMPLEX_FACTORS_FROM or not (callable(matrix) or sparse.issparse(matrix))


def build_problem(
    settings: Settings,
    method: Method,
    fun: Any,
    jac: Any,
    t0: float,
    y0: Array,
    span: float,
    stats: Stats,
) -> Problem:
    """Check the matrices and put the problem together, without a call of `fun`."""
    split = splits(y0, fun, jac, settings.linear_solver)
    rhs = RightHandSide(fun, len(y0), y0.dtype, settings.vectorized, stats, split)
    tolerance, affine = settings.tolerance.over(span), as_affine(fun)
    if split:
        tolerance = tolerance.split()
    if settings.nonnegative is not None:
        require_nonnegative(settings.nonnegative, y0)
        if method.cascade:
            raise ValueError("`cascade` needs a problem that stays affine, unlike with `nonnegative`.")
        rhs.floor = Floor(settings.nonnegative, tolerance.atol)
    if settings.exhaustive:
        tolerance = tolerance.at_rounding_level(DOUBLE.eps)
    mass = _mass(settings, rhs, t0, y0)
    _check_mass(mass, tolerance, method)
    jacobian: Jacobian
    if affine is not None:
        jacobian = GivenJacobian(-affine.A, None, t0, y0, rhs, "`A`")
    elif jac is not None:
        jacobian = _given_jacobian(settings, jac, rhs, t0, y0)
    else:
        n, band = len(y0), settings.band
        pattern = settings.pattern or (Pattern.band(n, *band) if band else Pattern(n))
        jacobian = DifferencedJacobian(rhs, pattern.split() if split else pattern, tolerance, DOUBLE)
    if mass.singular:  # an algebraic equation may add a small variable to the largest one
        jacobian.survival = RESOLVED * DOUBLE.eps
    affine = affine if rhs.floor is None else None
    return Problem(rhs, mass, jacobian, tolerance, stats, affine, settings.linear_solver, settings.workers)


def _mass(settings: Settings, rhs: RightHandSide, t0: float, y0: Array) -> Mass:
    if settings.constant_mass is not None:
        return settings.constant_mass.for_run(rhs)
    mass = Mass(settings.mass, t0, y0, rhs)
    if not mass.identity and mass.function is None:
        settings.constant_mass = mass.for_run(None)
    return mass


def _given_jacobian(settings: Settings, jac: Any, rhs: RightHandSide, t0: float, y0: Array) -> Jacobian:
    if settings.constant_jacobian is not None:
        return settings.constant_jacobian.for_run(rhs)
    jacobian = GivenJacobian(jac, settings.band, t0, y0, rhs)
    if jacobian.constant:
        settings.constant_jacobian = jacobian.for_run(None)
    return jacobian


def start_recording(problem: Problem, jit: Jit, t: float, y: Array) -> bool:
    """Have the problem run on a recording, and tell whether there is one."""
    rhs, given = problem.rhs, problem.jacobian
    if not jit.start(t, rhs.shown(y)):
        return False
    rhs.jit = jit
    # A `linear_solver` of the user's may count on the form of the matrices that it gets.
    keep = given.constant or problem.linear_solver is not None or rhs.dtype.kind == "c"
    if jit.compiled and not keep and jit.made(recording.jacobian) is not None:
        problem.jacobian = RecordedJacobian(problem, jit)
    return True


def settle_pattern(problem: Problem, method: Method, t: float, y: Array) -> None:
    """Search a large problem for its pattern, and make sure that its matrices fit."""
    jacobian, mass = problem.jacobian, problem.mass
    if len(y) < SEARCH_ZEROS_FROM:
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
