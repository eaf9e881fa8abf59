"""Setting up and running a problem in high precision."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
from scipy.integrate import DenseOutput, OdeSolution

from .._common import Array, StepFailure, as_integer
from .._control.mesh import Mesh
from .._events.restart import START
from .._linalg.pattern import Pattern
from .._output.interpolant import Interpolant
from .._output.solution import VTDSolution
from .._problem.affine import AffineRHS, as_affine
from .._problem.differences import DifferencedJacobian
from .._problem.jacobian import GivenJacobian, Jacobian
from .._problem.problem import Problem
from .._problem.state import RunState
from .._problem.tolerance import Tolerance
from .._scheme.scheme import MAX_DEGREE
from .._settings import Limits, read_method
from .._setup.assembly import assemble
from .._stats import Stats
from ._arithmetic import Precise, is_complex, lift, working_precision
from ._problem import PreciseMass, PreciseRightHandSide
from ._solution import PreciseSolution

LOWEST_PRECISION = 24


def solve(
    fun: Callable[..., Any],
    mesh: Any,
    y0: Any,
    *,
    r: int,
    k: int = 0,
    precision: int,
    mass: Any = None,
    postprocess: int = 1,
    correction: str = "residuals",
    cascade: bool = False,
    quadrature: int | None = None,
    fun_taylor: Callable[..., Any] | None = None,
) -> VTDSolution:
    """Solve ``M y' = fun(t, y)`` with VTD(r, k) on a given mesh, in any precision.

    Numbers may be given as integers, fractions, strings, mpmath numbers or floats. A float
    stands for its binary value, in `fun` too: write ``y / 10`` and not ``0.1 * y``.

    Parameters
    ----------
    fun : callable
        Right-hand side ``fun(t, y)`` or an `AffineRHS`. It may use NumPy's functions, such as
        ``np.exp``, or else mpmath's.
    mesh : sequence of numbers
        The mesh points, strictly monotone.
    y0 : sequence of numbers
        The state at ``mesh[0]``, real or complex.
    r : int
        Polynomial degree, at most 12.
    k : int, optional
        Regularity, from 0 to ``r + 1``.
    precision : int
        Bits in the significand. mpmath's global precision has this value during the call, and
        its former value afterwards. Calls in several threads therefore take turns.
    mass : array_like, shape (n, n) or (n,), optional
        Constant and regular mass matrix, or its diagonal.
    postprocess : int, optional
        Number of postprocessing steps, from 0 to ``r - k + 1``. All are made as the method
        defines them, even where they do harm.
    correction, cascade, quadrature, fun_taylor : optional
        As for `VTDMethod`.

    Returns
    -------
    VTDSolution
        The solution, which gives arrays of mpmath numbers.

    Raises
    ------
    ValueError
        For a wrong argument, or if `fun` rounds to float64 on the way.
    RuntimeError
        If a step has no solution. The attribute ``solution`` holds the steps before it, or None.

    Notes
    -----
    Newton's corrections are computed in double precision and refined to full precision, so the
    shifted matrices must have a condition number below about 1e14.

    Examples
    --------
    >>> import mpmath
    >>> from vtd_ivp import precise
    >>> sol = precise.solve(lambda t, y: y, [0, "0.5", 1], [1], r=10, precision=128)
    >>> print(mpmath.nstr(sol(1)[0], 30))
    2.71828182845904523536028747135
    """
    arithmetic = Precise.of(as_integer("precision", precision, LOWEST_PRECISION))
    postprocess = as_integer("postprocess", postprocess, 0)
    method = read_method(
        arithmetic.digits,
        as_integer("r", r, 0, MAX_DEGREE),
        k,
        quadrature,
        cascade,
        max(postprocess, 1),
        correction,
        fun_taylor,
        as_affine(fun) is not None,
    )
    with working_precision(arithmetic.bits):
        times, y = _read_mesh(mesh, arithmetic), _read_state(y0, arithmetic)
        problem = _build_problem(fun, y, mass, times, arithmetic)
        integrator = assemble(problem, method, Mesh(0, 1), None)
        integrator.begin(START, 0.0, y, len(times) - 1, Limits())
        steps: list[DenseOutput] = []

        def solution() -> VTDSolution:
            sol = OdeSolution(times[: len(steps) + 1], steps)
            return PreciseSolution(sol, arithmetic.bits, postprocess > 0)

        try:
            for start, end in pairwise(times):
                integrator.step()
                problem.stats.steps += 1
                step = integrator.stepper.output()
                step.start, step.end = start, end
                steps.append(Interpolant(start, end, step, None, problem.stats))
        except StepFailure as failure:
            error = RuntimeError(f"Stopped at t = {mpmath.nstr(times[len(steps)], 17)}. {failure}")
            vars(error)["solution"] = solution() if steps else None
            raise error from None
        return solution()


def _read_mesh(mesh: Any, arithmetic: Precise) -> Array:
    times = lift("`mesh`", mesh)
    if times.ndim != 1 or len(times) < 2 or is_complex(times) or not arithmetic.all_finite(times):
        raise ValueError("`mesh` must be a 1-D sequence of at least two finite, real times.")
    sizes = np.diff(times)
    if not ((sizes > 0).all() or (sizes < 0).all()):
        raise ValueError("`mesh` must be strictly monotone.")
    return times


def _read_state(y0: Any, arithmetic: Precise) -> Array:
    y = lift("`y0`", y0)
    if y.ndim != 1 or y.size == 0 or not arithmetic.all_finite(y):
        raise ValueError("`y0` must be a 1-D sequence of finite numbers, and not empty.")
    return y * mpmath.mpc(1) if is_complex(y) else y


def _build_problem(
    fun: Callable[..., Any], y: Array, mass: Any, times: Array, arithmetic: Precise
) -> Problem:
    n, stats, rounded = len(y), Stats(), arithmetic.lower(y)
    affine = as_affine(fun)
    if affine is not None:
        fun = affine = AffineRHS(lift("`A`", affine.A), affine.f)
    rhs = PreciseRightHandSide(fun, n, y.dtype, False, stats, False, RunState(n, arithmetic.eps))
    rhs.time_scale = abs(np.diff(times)).min()
    exact = None if mass is None else lift("`mass`", mass)
    matrix = PreciseMass(exact, None if exact is None else arithmetic.lower(exact), rounded, rhs)
    if matrix.singular:
        raise ValueError("`mass` must be regular in double precision, but is singular.")
    tolerance = Tolerance(np.ones(n), np.zeros(n), 1.0).at_rounding_level(arithmetic.eps)
    jacobian: Jacobian
    if affine is None:
        jacobian = DifferencedJacobian(rhs, Pattern(n), tolerance, arithmetic)
    else:
        jacobian = GivenJacobian(None, -arithmetic.lower(affine.A), None, rhs, "`A`")
    parts = rhs, matrix, jacobian, tolerance, rhs.state, stats, n, affine
    return Problem(*parts, arithmetic=arithmetic, mesh=times)
