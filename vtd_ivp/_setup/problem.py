"""Putting a problem together from checked options."""

from __future__ import annotations

from typing import Any

from scipy import sparse

from .._common import Array, as_integer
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
from .._problem.sparsity import read_sparsity
from .._problem.tolerance import Tolerance
from .._scheme.arithmetic import DOUBLE
from .._settings import Method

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
    rhs: RightHandSide,
    t0: float,
    y0: Array,
    tolerance: Tolerance,
    method: Method,
    mass: Any,
    jac: Any,
    jac_sparsity: Any,
    band: tuple[int, int] | None,
    linear_solver: Any,
    workers: Any,
) -> Problem:
    """Check the matrices and put the problem together, without a call of `fun`."""
    n, affine = len(y0), as_affine(rhs.fun)
    if linear_solver is not None and not callable(linear_solver):
        raise ValueError(
            f"`linear_solver` must be a function or None, but is {linear_solver!r:.80}."
        )
    if workers is not None:
        workers = as_integer("workers", workers, 1)
    pattern = None if jac_sparsity is None else read_sparsity(jac_sparsity, n)
    mass = Mass(mass, t0, y0, rhs)
    _check_mass(mass, tolerance, method)
    jacobian: Jacobian
    if affine is not None:
        jacobian = GivenJacobian(-affine.A, None, t0, y0, rhs, "`A`")
    elif jac is not None:
        jacobian = GivenJacobian(jac, band, t0, y0, rhs)
    else:
        pattern = pattern or (Pattern.band(n, *band) if band else Pattern(n))
        jacobian = DifferencedJacobian(
            rhs, pattern.split() if rhs.split else pattern, tolerance, DOUBLE
        )
        # An algebraic equation may add a small variable to the largest one.
        jacobian.survival = RESOLVED * DOUBLE.eps if mass.singular else 0.0
    if rhs.floor is not None:
        if method.cascade:
            raise ValueError(
                "`cascade` needs a problem that stays affine, unlike with `nonnegative`."
            )
        affine = None
    return Problem(rhs, mass, jacobian, tolerance, rhs.stats, affine, linear_solver, workers)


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
