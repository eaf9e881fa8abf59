"""Levels that float: a direction in which the state can move with no effect on any equation.

M - e J is then singular for every e. Rounding hides that from the factors, and a run would fill the
direction with huge numbers that spoil the rest.
"""

from __future__ import annotations

import numpy as np

from .._common import Array
from .._linalg.workers import Solve
from .._problem.problem import Problem
from .._scales import CBRT_EPS, FINEST, SQRT_EPS

REFINEMENTS = 2


def floating_components(
    problem: Problem, t: float, y: Array, entries: Array, step: float, solve: Solve
) -> str:
    """Name the components of such a direction, if there is one; `solve` is for M - step J.

    Its products with M and J must cancel as far as a Jacobian from differences can show. It is then
    refined, and must cancel in `fun` itself to rounding.
    """
    mass, rhs = problem.mass, problem.rhs
    matrices = (mass.pattern, mass.values), (problem.jacobian.pattern, entries)
    sizes = [pattern.row_sums(abs(values)) for pattern, values in matrices]
    probe = (sizes[0] + step * sizes[1]) * (0.5 + np.cos(np.arange(len(y)) ** 2.0))
    vector = solve(probe.astype(y.dtype))
    if not 1 / CBRT_EPS < abs(vector).max() < np.inf:
        return ""
    largest = np.argmax(abs(vector))
    vector = first = vector / vector[largest]
    for (pattern, values), size in zip(matrices, sizes, strict=True):
        if (abs(pattern.product(values)(vector)) > CBRT_EPS * size).any():
            return ""
    base, length = rhs(t, y), max(abs(y).max(), 1.0)

    def effects(vector: Array) -> tuple[Array, Array]:
        return mass.times(vector), (rhs(t, y + length * vector) - base) / length

    for _ in range(REFINEMENTS):  # by simplified Newton, with the largest entry held at 1
        inertia, load = effects(vector)
        change = solve(inertia - step * load)
        vector = vector - (change - change[largest] * first)
        if not np.isfinite(vector).all():
            return ""
    vector[abs(vector) < SQRT_EPS] = 0
    parts = zip(matrices, sizes, effects(vector), (0, abs(base) / length), strict=True)
    for (pattern, values), size, left, rest in parts:
        # Either bound alone would be met by a regular matrix in unlucky units.
        terms = np.minimum(size, pattern.product(abs(values))(abs(vector)).max())
        if not (abs(left) <= FINEST * (terms + rest)).all():
            return ""
    found = np.flatnonzero(vector) // (1 + rhs.split)
    return f"components from {found[0]} to {found[-1]}"
