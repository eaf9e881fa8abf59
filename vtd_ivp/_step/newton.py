"""Newton's method for one step: when it has converged, and when to renew Jacobian and factors."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from math import inf, nan
from typing import Any

from .._common import EPS
from .._linalg.layout import Layout
from .._problem.problem import Problem
from .backend import estimate_costs
from .engine import Engine
from .equations import Equations

# The error left by Newton's method, as a share of the tolerance. It does not average out
# over the steps as the superconvergent error at the mesh points does.
NEWTON_TOLERANCE = 0.003
# But no iteration resolves less than this many roundings.
ROUNDINGS = 4
MAX_ITERATIONS = 7
# An iteration that has stopped gaining has met the noise of `fun` if it is this small.
STALLED_RATE = 0.5
NOISE_SHARE = 0.2  # of the tolerance
NOISE_ROUNDINGS = 1e5  # or, without a tolerance, of the largest component
# Step sizes this close share their factors.
SAME_STEP = 1e-6
# A Jacobian is renewed once the step has grown this much: the dynamics have changed, and one
# that is too stiff makes increments look small.
STALE_GROWTH = 20.0
# A direct solve through the eigenvectors errs by up to this many roundings times their condition.
SOLVE_ROUNDINGS = 10
SWEEP_SHARE = 0.003
SWEEP_FLOOR = 0.5
CHEAP_SWEEP = 0.3
QUADRATIC = 0.5
LINEAR = 4.0
RENEW = 1.0
FREE_ITERATIONS = 2.0
MID = 0.5
SINGLE = 0.5


class Trouble(Enum):
    """Why a step has no solution."""

    NOT_FINITE = "`fun` returned NaN or inf"
    JACOBIAN = "the Jacobian is not finite"
    LINEAR = "a linear system could not be solved"
    DIVERGED = "Newton's method did not converge"
    START = "the equation gives no finite derivatives to start from"


@dataclass(frozen=True, slots=True)
class Goal:
    """How far to iterate, in the engine's norm."""

    tolerance: Any
    max_iterations: int
    noise: Any = NOISE_SHARE
    relative_noise: Any = 0.0

    @classmethod
    def of(cls, problem: Problem, fixed: bool) -> Goal:
        """Return the goal for the problem's tolerances."""
        tolerance, arithmetic = problem.tolerance, problem.arithmetic
        # With no smaller step to fall back on, one digit per iteration is good enough.
        limit = arithmetic.digits + MAX_ITERATIONS if fixed else MAX_ITERATIONS
        if tolerance.shared:
            return cls(1, limit, 1, NOISE_ROUNDINGS * arithmetic.eps)
        return cls(max(NEWTON_TOLERANCE, ROUNDINGS * arithmetic.eps / tolerance.tightest), limit)


class Newton:
    """Drives an engine to the solution of a step, reusing what is cheaper to keep than to renew."""

    def __init__(self, engine: Engine, problem: Problem, layout: Layout, goal: Goal) -> None:
        self.engine, self.goal = engine, goal
        self._problem, self._layout = problem, layout
        self._constant = problem.jacobian.constant and problem.mass.function is None
        # One iteration solves affine equations, up to the rounding errors of a direct solve.
        self._affine = problem.affine is not None and self._constant and layout.direct
        self.iterations = 0
        self.rate: Any = 0.0
        self._factored = nan
        engine.sweep_share = max(SWEEP_SHARE if problem.arithmetic.eps >= EPS else 0, 10 * EPS)
        engine.sweep_floor = float(SWEEP_FLOOR * goal.tolerance)

    def use(self, equations: Equations) -> None:
        """Switch to other equations."""
        self.engine.use(equations)
        self._table, self._factored = equations.tableau, nan
        self._weigh_costs()

    def _weigh_costs(self) -> None:
        compiled = not isinstance(self.engine, Engine)
        costs = estimate_costs(self._problem, self._layout, self._table.stages, compiled)
        iteration = costs.load + costs.solve
        self.points: tuple[float, ...] = (SINGLE,)
        if costs.solve <= CHEAP_SWEEP * costs.load and not self._constant:
            if costs.jacobian <= QUADRATIC * iteration:
                self.points = (0.0, MID, 1.0)
            elif costs.jacobian <= LINEAR * iteration:
                self.points = (0.0, 1.0)
        # In iterations.
        self.factor_cost = costs.factor / iteration
        self._jacobian_cost = max(len(self.points) - 1, 1) * costs.jacobian / iteration

    def start(self, known: bool) -> None:
        """Begin anew, with or without a Jacobian at the start."""
        self._renew, self._fresh, self._factored = not known, False, nan
        self._waste, self._linearized, self._needed, self._age = 0.0, inf, FREE_ITERATIONS, 0
        self._eager = 0

    def solve(self, t: Any, h: Any, end: Any) -> Trouble | None:
        """Solve the step's equations, or say why not."""
        engine = self.engine
        same = abs(h - self._factored) <= SAME_STEP * abs(h)
        if not (self._fresh or self._constant or self._renew):
            cost = self._jacobian_cost + self.factor_cost if same else self._jacobian_cost
            self._renew = self._waste >= RENEW * cost or abs(h) > STALE_GROWTH * self._linearized
        while True:
            engine.predict(t, h, end)
            if self._renew:
                if not engine.linearize(self.points):
                    return Trouble.JACOBIAN
                self._renew, self._fresh, self._linearized, same = False, True, abs(h), False
            if same or self._factor(h):
                trouble = self._solve_affine(h) if self._affine else self.iterate()
                if trouble is None:
                    return None
            else:
                trouble = Trouble.LINEAR
            self._problem.stats.newton_failures += 1
            self._renew = not self._constant
            if self._fresh or self._constant:
                return trouble

    def _factor(self, h: Any) -> bool:
        first = self._factored != self._factored
        self._factored = nan
        if not self.engine.factor():
            return False
        self._factored = h
        if first and self._layout.name == "sparse":  # now the fill is known
            self._weigh_costs()
        return True

    def _solve_affine(self, h: Any) -> Trouble | None:
        rate = SOLVE_ROUNDINGS * EPS * self._table.decoupling.condition + abs(h / self._factored - 1)
        size = self.engine.iterate()
        self.iterations = 1
        if not size < inf:
            return Trouble.NOT_FINITE if size != size else Trouble.LINEAR
        exact = rate * self.engine.relative <= self.goal.relative_noise / 100
        return None if exact or rate * size <= self.goal.tolerance else self.iterate()

    def iterate(self) -> Trouble | None:
        """Iterate from the engine's guess with its factors."""
        engine, goal = self.engine, self.goal
        tolerance, before, count = goal.tolerance, inf, 0
        while True:
            size = engine.iterate()
            self.iterations = count = count + 1
            if not size < inf:
                return Trouble.NOT_FINITE if size != size else Trouble.LINEAR
            if size == 0:
                return None
            if count > 1:
                rate = size / before
                self.rate = rate if size > tolerance else 0.0
                remainder = engine.remainder
                if remainder <= tolerance and (rate < 1 or size <= tolerance):
                    return None
                if rate > STALLED_RATE and self._is_noise(size, remainder):
                    return None
                left = goal.max_iterations - count
                if left == 0 or rate >= 1 or count > 2 and size * rate ** (left + 1) > tolerance and not self._is_noise(size, remainder):
                    return Trouble.DIVERGED
            before = size

    def _is_noise(self, size: Any, remainder: Any) -> bool:
        # Steady, slow progress has a remainder far above its increment; noise has not.
        worst = max(size, remainder)
        return worst <= self.goal.noise or self.engine.relative * worst <= self.goal.relative_noise * size

    def accepted(self) -> None:
        """Note what the Jacobian's age has cost in the step just accepted."""
        if self._fresh:
            self._fresh, self._needed = False, self.iterations
            # One that did not last a step is unlikely to last the next one.
            self._waste = inf if self._eager > 0 or self.iterations > 2 and self._jacobian_cost + self.factor_cost < 1 else 0.0
            self._eager -= 1
            if self._age == 0 and self._eager < 0 and self._tried:
                self._eager = EAGER
            self._age, self._tried = 0, False
        else:
            self._waste += max(self.iterations - min(self._needed, FREE_ITERATIONS + 1), 0)
            self._age += 1
    _tried = False
EAGER = 0
