"""The growing modes of a linearised problem."""

from __future__ import annotations

from math import inf, isfinite

import numpy as np
from scipy.linalg import lapack

from .._common import Array, quiet
from .._linalg.layout import Layout, LinearSolverError
from .._problem.problem import Problem
from .._scales import CBRT_EPS, EPS, MANY_ULPS

# Up to this size all eigenvalues are computed, and beyond it this many Ritz values.
LARGEST_DENSE = 60
RITZ_VALUES = 12
# A Ritz value counts if its residual is below this share of its distance from stability.
CONVERGED = 0.1


def growing_modes(
    problem: Problem, layout: Layout, entries: Array, h: float, shift: float, moving: Array
) -> list[complex]:
    """Return the eigenvalues of h J that clearly grow, among those of the moving components."""
    mass = problem.mass
    if not mass.identity:
        moving = moving | (mass.diagonal == 0)
    if not problem.rhs.ranks.any(np.count_nonzero(moving)):
        return []
    try:
        with quiet():
            if (
                problem.rhs.n > LARGEST_DENSE
                or mass.pattern.opaque
                or problem.jacobian.pattern.opaque
            ):
                z = _ritz_values(problem, layout, entries, h, shift, moving)
            else:
                z = _eigenvalues(problem, entries, h, shift, moving)
    except (LinearSolverError, np.linalg.LinAlgError):
        return []
    # A DAE has infinite eigenvalues in Jordan blocks as large as its index. An error d in the
    # matrix brings them down to d^(-1 / index), so only what lies far below that counts.
    excess = problem.tolerance.excess
    infinite = EPS ** (-0.5 / (1 if excess is None else 1 + excess.max())) if mass.singular else inf
    finite = [each for each in z.tolist() if abs(each) < infinite]
    # Rounding moves eigenvalues by a share of the largest, and differences by one of their own.
    noise = MANY_ULPS * EPS * max(map(abs, finite), default=0)
    return [each for each in finite if each.real > CBRT_EPS * abs(each) + noise]


def _spectrum(matrix: Array) -> Array:
    if matrix.dtype.kind == "c" or not isfinite(sum(matrix.ravel().tolist())):
        return np.linalg.eigvals(matrix)
    real, imag, *_, info = lapack.dgeev(matrix, 0, 0)  # in a third of the time
    return np.array([] if info else list(map(complex, real.tolist(), imag.tolist())), complex)


def _eigenvalues(problem: Problem, entries: Array, h: float, shift: float, moving: Array) -> Array:
    jacobian = h * problem.jacobian.pattern.full(entries)
    if np.count_nonzero(moving) < len(moving):
        jacobian = jacobian[moving][:, moving]
    if problem.mass.identity:
        return _spectrum(jacobian)
    mass = problem.mass.pattern.full(problem.mass.values)[moving][:, moving]
    shifted = shift * mass - jacobian
    rows = abs(shifted).sum(axis=1, keepdims=True)
    return shift - 1 / _spectrum(np.linalg.solve(shifted / rows, mass / rows))


def _ritz_values(
    problem: Problem, layout: Layout, entries: Array, h: float, shift: float, moving: Array
) -> Array:
    """Run Arnoldi's method on the resolvent, which maps the modes that decay into a disc."""
    solve = layout.solver((shift, -h), (problem.mass.values, entries))
    problem.stats.nlu += 1
    # M ignores the algebraic variables, which would only spoil the inner product.
    total, moving = problem.rhs.ranks.sum, moving & ~problem.mass.algebraic
    basis = np.zeros((RITZ_VALUES + 1, len(moving)), entries.dtype)
    hessenberg = np.zeros((RITZ_VALUES + 1, RITZ_VALUES), entries.dtype)
    basis[0] = np.random.default_rng(0).standard_normal(len(moving)) * moving
    basis[0] /= total(np.linalg.norm(basis[0]) ** 2) ** 0.5
    for j in range(RITZ_VALUES):
        vector = solve(problem.mass.times(basis[j])) * moving
        for _ in range(2):  # one pass loses orthogonality
            parts = total(basis[: j + 1].conj() @ vector)
            vector = vector - parts @ basis[: j + 1]
            hessenberg[: j + 1, j] += parts
        hessenberg[j + 1, j] = norm = total(np.linalg.norm(vector) ** 2) ** 0.5
        if not norm * shift > MANY_ULPS * EPS:
            break
        basis[j + 1] = vector / norm
    values, vectors = np.linalg.eig(hessenberg[: j + 1, : j + 1])
    outside = abs(values - 0.5 / shift) - 0.5 / shift
    return shift - 1 / values[abs(norm * vectors[-1]) < CONVERGED * outside]
