"""Initial values that satisfy the algebraic equations of a singular mass matrix.

No null space is computed, so that a large sparse M stays sparse. With K = M - e J, the map
v -> -e K^-1 J v keeps the null space of M and shrinks a mode with rate z by about e z. Repeated,
it strips an implicit Euler step of all but its algebraic part. If it does not settle for any
small e, the index exceeds one.
"""

from __future__ import annotations

import numpy as np

from .._common import Array, quiet
from .._linalg.layout import LinearSolverError
from .._linalg.pattern import PatternGrew
from .._linalg.workers import Solve
from .problem import Problem

# Lengths of the Euler step, as shares of the fastest time scale seen in J.
EULER_STEPS = (1e-2, 1e-6, 1e-10)
PROJECTIONS = 8
# The relative change at which repeated projection has settled.
SETTLED = 1e-7
# Rounding or an iterative solver may leave up to this; a higher index leaves 1 / PROJECTIONS.
UNSETTLED = 0.01
# A correction below this share of the tolerance ends the iteration.
CONSISTENT = 1e-3
# Rounding may stall the iteration; that is accepted within the tolerance, or below this share
# of the state.
STALLED = 1e-7
ITERATIONS = 700  # on an exponential, each gains only a factor of e
HALVINGS, HALVINGS_WHEN_CLOSE = 27, 8


class NotConsistent(Exception):
    """No state near the given one satisfies the algebraic equations."""


class HigherIndex(Exception):
    """The algebraic equations do not determine the algebraic variables."""


class _Projector:
    """Newton corrections along the null space of M, linearised at one state."""

    def __init__(self, problem: Problem, t: float, y: Array) -> None:
        self._problem = problem
        values = _linearize(problem, t, y)
        if not np.isfinite(values).all():
            raise NotConsistent("the Jacobian is not finite")
        self._jacobian = problem.jacobian.pattern.matrix(values)
        mass, tolerance = problem.mass, problem.tolerance
        layout = problem.layout()
        with quiet():
            typical = tolerance.typical(y)
            inertia = mass.bound(typical)
            rates = (abs(self._jacobian) @ typical)[inertia > 0] / inertia[inertia > 0]
            fastest = max(rates.max(initial=0), 1 / tolerance.time_scale)
            best: tuple[float, tuple[float, Solve] | None] = (UNSETTLED, None)
            for share in EULER_STEPS:
                self._step = share / fastest
                try:
                    self._solve = layout.solver((1.0, -self._step), (mass.values, values))
                    problem.stats.nlu += 1
                    change = 0.0 if tolerance.excess is not None else self._drift(typical, y.dtype)
                except LinearSolverError as error:
                    if share == EULER_STEPS[0]:
                        raise NotConsistent(f"they are degenerate here ({error})") from error
                    break
                if change <= SETTLED:
                    return
                if change < best[0]:
                    best = (change, (self._step, self._solve))
        if best[1] is None:
            raise HigherIndex
        self._step, self._solve = best[1]

    def _project(self, vector: Array) -> Array:
        return self._solve(-self._step * (self._jacobian @ vector))

    def _drift(self, typical: Array, dtype: np.dtype) -> float:
        """Return by how much the last of several projections still changes a random vector."""
        probe = (typical * np.random.default_rng(0).standard_normal(len(typical))).astype(dtype)
        for _ in range(PROJECTIONS):
            probe, before = self._project(probe), probe
        return float(abs((probe - before) / typical).max() / max(abs(probe / typical).max(), 1))

    def correction(self, t: float, y: Array) -> Array:
        """Return the Newton correction at a state near the one of the linearisation."""
        slope = self._problem.rhs(t, y)
        if not np.isfinite(slope).all():
            return np.full_like(y, np.nan)
        excess = self._problem.tolerance.excess
        with quiet():
            vector = self._solve(self._step * slope)
            for _ in range(PROJECTIONS):
                vector = self._project(vector)
                if excess is not None:
                    # A linearisation says nothing true about the hidden constraints.
                    vector[excess > 0] = 0
        return vector


def _linearize(problem: Problem, t: float, y: Array) -> Array:
    while True:
        try:
            problem.mass.update(t, y)
            return problem.jacobian.values(t, y, np.zeros_like(y))
        except PatternGrew:
            continue


def consistent_state(problem: Problem, t: float, y: Array) -> Array:
    """Return `y` with its variables of index one moved onto the constraints."""
    try:
        return _damped_newton(problem, t, y)
    except LinearSolverError as error:
        raise NotConsistent(str(error)) from error


def _damped_newton(problem: Problem, t: float, y: Array) -> Array:
    tolerance = problem.tolerance

    def size(vector: Array, state: Array) -> float:
        with quiet():
            scale = tolerance.scale(y, state, tolerance.time_scale, problem.arithmetic.tiny)
            floor = problem.arithmetic.eps / CONSISTENT * abs(state).max()
            return float((abs(vector) / np.maximum(scale, floor)).max())

    for iteration in range(ITERATIONS):
        try:
            projector = _Projector(problem, t, y)
        except HigherIndex:
            if iteration == 0:
                raise
            break
        update = projector.correction(t, y)
        if size(update, y) <= CONSISTENT:
            return y if iteration == 0 and tolerance.excess is None else y + update
        close = size(update, y) <= 1 or abs(update).max() <= STALLED * abs(y).max()
        for halvings in range(HALVINGS_WHEN_CLOSE if close else HALVINGS):
            damping = 0.5**halvings
            trial = y + damping * update
            if size(projector.correction(t, trial), trial) < (1 - damping / 4) * size(
                update, trial
            ):
                y = trial
                break
        else:
            if close:
                return y
            break
    raise NotConsistent("Newton's method found no solution of them")
