"""Initial values that satisfy the algebraic equations of a singular mass matrix.

No null space is computed, so that a large sparse M stays sparse. With K = M - e J, the map
v -> -e K^-1 J v keeps the null space of M and shrinks a mode with rate z by about e z. Repeated,
it strips an implicit Euler step of all but its algebraic part. If it does not settle for any
small e, the index exceeds one. Where the algebraic equations are all Dirichlet rows, J is cut
down to those, and the first step has no other part.

That verdict, and that of a singular K, may be the fault of the guess or of our differences. So
they stand only after other guesses and better Jacobians have led to the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from .._common import Array, quiet
from .._linalg.layout import Layout, LinearSolverError
from .._linalg.pattern import LayoutOutgrown
from .._linalg.workers import Solve
from .._problem.differences import MAX_LEVELS, DifferencedJacobian
from .._problem.problem import Problem
from .._problem.review import Review
from .._scales import DIFFERENCE_ERROR, NEGLIGIBLE
from .floating import floating_components

# Lengths of the Euler step, as shares of the fastest time scale seen in J.
EULER_STEPS = (1e-2, 1e-6, 1e-10)
PROJECTIONS = 8
# The change by the last, where rounding or an iterative solver keeps them from settling. A higher
# index leaves 1 / PROJECTIONS.
UNSETTLED = 0.01
# States that are tried from the given guess, and from each other. On an exponential, each gains
# only a factor of e.
TRIALS, FURTHER_TRIALS = 700, 70
# Other guesses lie this far off, in units of each component's typical size.
DETOURS = (1e-3, 1.0, -1.0, 1e3, -1e3, 1e6, 1e9)
FLOATING = (
    "they leave {} undetermined, since `mass` and the Jacobian share a null space. The pressure of "
    "an enclosed flow and a potential without a ground are fixed only up to a constant: leave one "
    "of their nodes out, or give it the equation 0 = y[i]"
)

Aside = tuple[float, Array]  # a time to linearise at, and a small move of the state to go with it


class NotConsistent(Exception):
    """No state near the given one satisfies the algebraic equations."""


class HigherIndex(NotConsistent):
    """The algebraic equations do not determine the algebraic variables."""


class Undetermined(NotConsistent):
    """Some components can move together without any effect on the equations."""


class Projector:
    """Newton corrections along the null space of M, linearised at one state."""

    def __init__(self, problem: Problem, t: float, y: Array, heading: Array) -> None:
        self._problem = problem
        values = _linearize(problem, t, y, heading)
        if not np.isfinite(values).all():
            raise NotConsistent("the Jacobian is not finite")
        pattern = problem.jacobian.pattern
        self._values, self._jacobian = values, pattern.product(values)
        mass, tolerance = problem.mass, problem.tolerance
        layout, self._projections = problem.layout(), PROJECTIONS
        prescribed = problem.rhs.floor is None and mass.only_prescribes(pattern, values)
        with quiet():
            typical = tolerance.typical(y)
            inertia = mass.bound(typical)
            rates = (pattern.matrix(abs(values)) @ typical)[inertia > 0] / inertia[inertia > 0]
            fastest = max(rates.max(initial=0), 1 / problem.state.span)
            if prescribed:
                self._step, self._projections = EULER_STEPS[0] / fastest, 1
                values = values * (mass.row_sizes == 0)[pattern.rows]
                self._values, self._jacobian = values, pattern.product(values)
                self._solve = _on_demand(problem, layout, self._step, values)
                return
            best: tuple[float, tuple[float, Solve] | None] = (UNSETTLED, None)
            for share in EULER_STEPS:
                self._step = share / fastest
                try:
                    self._solve = layout.solver((1.0, -self._step), (mass.values, values))
                    problem.stats.nlu += 1
                    if layout.direct and share == EULER_STEPS[0]:
                        found = floating_components(problem, t, y, values, self._step, self._solve)
                        if found:
                            raise Undetermined(FLOATING.format(found))
                    change = 0.0 if tolerance.excess is not None else self._drift(typical, y.dtype)
                except LinearSolverError as error:
                    if share == EULER_STEPS[0]:
                        cause = FLOATING.format("some components") if layout.direct else error
                        raise NotConsistent(f"they are degenerate here: {cause}") from None
                    break
                if change <= DIFFERENCE_ERROR:
                    return
                if change < best[0]:
                    best = (change, (self._step, self._solve))
        if best[1] is None:
            raise HigherIndex
        self._step, self._solve = best[1]

    def _project(self, vector: Array) -> Array:
        return self._solve(-self._step * self._jacobian(vector))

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
        return self.onto(slope)

    def euler_change(self, t: float, y: Array, latest: float) -> Array:
        """Return the change in a short implicit Euler step, or NaN if there is no room for one."""
        later = min(t + self._step, latest)
        if not abs(later - t - self._step) <= DIFFERENCE_ERROR * self._step:
            return np.full_like(y, np.nan)
        slope = self._problem.rhs(later, y)
        with quiet():
            return self._solve(self._step * slope) if np.isfinite(slope).all() else np.nan * slope

    def solve_mass(self, load: Array) -> Array:
        """Return some x with M x = load, for a load in the range of M."""
        x = np.zeros_like(load)
        with quiet():
            for _ in range(self._projections):
                change = self._solve(load - self._problem.mass.times(x))
                # What a load has outside that range would grow without bound in the null space.
                x = x + (change - self._kept(change))
        return x

    def _kept(self, vector: Array) -> Array:
        for _ in range(self._projections):
            vector = self._project(vector)
        return vector

    def onto(self, slope: Array) -> Array:
        """Return the move along the null space of M that removes a slope's algebraic part."""
        excess = self._problem.tolerance.excess
        if self._projections == 1:
            slope = slope * (self._problem.mass.row_sizes == 0)
        if not slope.any():
            return np.zeros_like(slope)
        with quiet():
            vector = self._solve(self._step * slope)
            for _ in range(self._projections):
                vector = self._project(vector)
                if excess is not None:
                    # A linearisation says nothing true about the hidden constraints.
                    vector[excess > 0] = 0
        return vector

    def onto_transposed(self, gradient: Array) -> Array:
        """Apply the transpose of `onto`, for index 1."""
        transposed = self._problem.jacobian.pattern.matrix(self._values).T
        for _ in range(self._projections):
            gradient = -self._step * (transposed @ self._solve(gradient, True))
        gradient = self._step * self._solve(gradient, True)
        return (
            gradient * (self._problem.mass.row_sizes == 0) if self._projections == 1 else gradient
        )


def _on_demand(problem: Problem, layout: Layout, step: float, values: Array) -> Solve:
    """Solve with M - step J, which a state that meets its Dirichlet values never asks for."""

    @cache
    def solver() -> Solve:
        problem.stats.nlu += 1
        return layout.solver((1.0, -step), (problem.mass.values, values))

    return lambda *arguments: solver()(*arguments)


def _linearize(problem: Problem, t: float, y: Array, heading: Array) -> Array:
    while True:
        try:
            problem.mass.update(t, y)
            return problem.jacobian.values(t, y, heading)
        except LayoutOutgrown:
            continue


def consistent_state(
    problem: Problem, t: float, y: Array, aside: Aside | None = None
) -> tuple[Array, Projector]:
    """Return `y` with its variables of index one moved onto the constraints, and what did that.

    Just beyond a switch, the Jacobian is taken `aside`, so that it is that of the far side.
    """
    verdict: tuple[type[NotConsistent], str] | None = None
    for start, offset in _attempts(problem, t, y):
        try:
            most = TRIALS if verdict is None else FURTHER_TRIALS
            state, projector = _damped_newton(problem, t, start, offset, aside or (t, 0 * y), most)
            return _above_floor(problem, state), projector
        except Undetermined:
            raise
        except LinearSolverError as error:
            verdict = verdict or (NotConsistent, str(error))
        except NotConsistent as error:
            # A higher index shows at every state.
            if verdict is None or (verdict[0] is HigherIndex and type(error) is NotConsistent):
                verdict = type(error), str(error)
    assert verdict is not None
    raise verdict[0](verdict[1])


def _attempts(problem: Problem, t: float, y: Array) -> Iterator[tuple[Array, Array | None]]:
    """Yield guesses, each with how far from it to linearise at first."""
    yield y, None
    review, jacobian = Review(problem), problem.jacobian
    if review.inspect(t, y):
        yield y, None
    if isinstance(jacobian, DifferencedJacobian):
        state, known = problem.state, problem.state.levels
        state.backward = not state.backward
        yield y, None
        for state.levels in range(max(known + 1, 2), MAX_LEVELS + 1):
            yield y, None
        state.levels = known
    free = problem.mass.algebraic
    if problem.tolerance.excess is not None:
        free = free & (problem.tolerance.excess == 0)
    spread = problem.tolerance.typical(y) * np.random.default_rng(0).uniform(0.5, 1, len(y))
    for detour in DETOURS:
        if free.any():
            yield y + detour * spread * free, None
        if abs(detour) <= 1 and not free.all():  # other components may not change
            yield y, detour * spread
    if review.give_up():
        yield from _attempts(problem, t, y)


def _above_floor(problem: Problem, y: Array) -> Array:
    floor = problem.rhs.floor
    if floor is None:
        return y
    below = floor.declared & ~floor.held & (y < 0)
    if (below & (-y > problem.tolerance.atol)).any():
        raise NotConsistent("their solution is negative in a component that is `nonnegative`")
    return np.where(below, 0.0, y) if below.any() else y


def _damped_newton(
    problem: Problem, t: float, y: Array, offset: Array | None, aside: Aside, most: int
) -> tuple[Array, Projector]:
    tolerance, stalled = problem.tolerance, None

    def size(vector: Array, state: Array) -> float:
        with quiet():
            scale = tolerance.scale(y, state, problem.arithmetic.tiny)
            floor = problem.state.precision * abs(state).max()
            return float((abs(vector) / np.maximum(scale, floor)).max())

    trials, (later, move) = iter(range(most)), aside
    for iteration in range(most):
        at = y if iteration or offset is None else y + offset
        try:
            projector = Projector(problem, later, at + move, move)
        except HigherIndex:
            if iteration == 0:
                raise
            break
        update = projector.correction(t, y)
        length = size(update, y)
        close = length <= 1 or abs(update).max() <= DIFFERENCE_ERROR * abs(y).max()
        if close and not size(projector.correction(t, y + update), y) <= length / 2:
            # That is rounding, or else a kink, beyond which the Jacobian is another.
            if stalled is not None or tolerance.excess is not None:
                return y, projector
            y, stalled = y + update, y
            continue
        if length <= NEGLIGIBLE:
            return y if iteration == 0 and tolerance.excess is None else y + update, projector
        for halvings, _ in enumerate(trials):
            damping = 0.5**halvings
            trial = y + damping * update
            left = size(projector.correction(t, trial), trial)
            if left < (1 - damping / 4) * size(update, trial):
                y = trial
                break
        else:
            break
    if stalled is not None:
        return stalled, projector
    raise NotConsistent("Newton's method found no solution of them")
