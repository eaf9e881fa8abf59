"""Newton's method for one step: when it has converged, and when it has failed."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from math import inf, nan
from typing import Any

from .._common import EPS
from .._linalg.layout import Layout
from .._problem.problem import Problem
from .engine import Engine
from .equations import Equations
from .reuse import Reuse

# The error left by Newton's method, as a share of the tolerance. It adds up over the steps,
# where the method's own error at the mesh points is far below its estimate.
NEWTON_TOLERANCE = 0.005
# A loose rtol means few steps, so the share rises as LOOSE_SHARE * rtol^(1/3), up to LOOSE.
LOOSE_SHARE = 0.1
LOOSE = 0.01
# Where Newton's method and not accuracy limits the steps, as with a wrong Jacobian, they are
# many and all err alike. So the share falls with the number of failures, to half at this many.
PATIENT_FAILURES = 50
FAILURES_PER_UPDATE = 25
# But no iteration resolves less than this many roundings.
ROUNDINGS = 4
# Without a tolerance, a remainder of one rounding per step would still add up to a drift.
BELOW_ROUNDING = 0.05
MAX_ITERATIONS = 10
# It is given up early if its rate cannot bring it within this multiple of its tolerance.
HOPELESS = 2
# An iteration that has stopped gaining has met the noise of `fun`, if it is this small
STALLED_RATE = 0.8
NOISE_SHARE = 0.1  # against the tolerance
NOISE_ROUNDINGS = 1e5  # or, without a tolerance, against the largest component.
# An iteration creeps if its remainder exceeds its increment this many times. The remainder must
# then be below this share of Newton's tolerance.
CREEPING = 3.0
CREEPING_SHARE = 1e-3
# An increment that is lost in rounding the state comes again, which only looks like creeping.
# Algebraic equations pass it on with a gain, so the bound depends on whether there are any.
REPEATING_ROUNDINGS = {False: 16, True: 1e4}
# A residual of fewer tolerances is harmless even if the Jacobian is wrong to remove it.
SIGNIFICANT = 0.2
# What Newton's method leaves in a constraint comes back in the next step, times (r^2 / h) for
# each index above one. So there its tolerance is this much tighter, with more iterations.
HIGHER_INDEX_STRICTNESS = 1e5
HIGHER_INDEX_ITERATIONS = 6
# Step sizes this close share their factors.
SAME_STEP = 1e-6
# A direct solve through the eigenvectors errs by this many roundings times their condition.
SOLVE_ROUNDINGS = 10
# On a mesh without tolerances, an affine step is refined if that error may exceed this.
AFFINE_ROUNDINGS = 1e3
# Sweeps for a varying Jacobian end at this share of the increment or of Newton's tolerance.
SWEEP_SHARE = 0.05
SWEEP_FLOOR = 1.0


class Trouble(Enum):
    """Why a step has no solution."""

    NOT_FINITE = "`fun` returned NaN or inf"
    JACOBIAN = "the Jacobian is not finite"
    LINEAR = "a linear system could not be solved"
    DIVERGED = "Newton's method did not converge"
    START = "the equation gives no finite derivatives to start from"

    @classmethod
    def of(cls, size: Any) -> Trouble:
        """Interpret an increment that is not finite."""
        return cls.LINEAR if size == inf else cls.NOT_FINITE


def rounding_noise(problem: Problem) -> Any:
    """Return the share of the largest component below which increments may be mere rounding."""
    return REPEATING_ROUNDINGS[problem.mass.singular] * problem.arithmetic.eps


@dataclass(slots=True)
class Goal:
    """How far to iterate, in the engine's norm."""

    tolerance: Any
    max_iterations: int
    noise: Any
    relative_noise: Any = 0.0

    @classmethod
    def of(cls, problem: Problem, fixed: bool) -> Goal:
        """Return the goal for the problem's tolerances and the failures so far."""
        tolerance, eps = problem.tolerance, problem.arithmetic.eps
        # With no smaller step to fall back on, one digit per iteration is good enough.
        limit = MAX_ITERATIONS + (problem.arithmetic.digits if fixed else 0)
        if tolerance.shared:
            return cls(BELOW_ROUNDING, limit, 1, NOISE_ROUNDINGS * eps)
        rounding = eps / tolerance.tightest
        strictness = 1 if fixed else 1 + problem.stats.newton_failures / PATIENT_FAILURES
        if tolerance.excess is not None:
            strictness, limit = HIGHER_INDEX_STRICTNESS, limit + HIGHER_INDEX_ITERATIONS
        share = max(NEWTON_TOLERANCE, LOOSE_SHARE * min(tolerance.tightest, LOOSE) ** (1 / 3))
        inevitable = min(NOISE_ROUNDINGS * rounding, 1 if problem.mass.singular else NOISE_SHARE)
        noise = max(NOISE_SHARE / strictness, inevitable)
        return cls(max(share / strictness, ROUNDINGS * rounding), limit, noise)


class Newton:
    """Drives an engine to the solution of a step."""

    def __init__(self, engine: Engine, problem: Problem, layout: Layout, fixed: bool) -> None:
        self.engine, self.goal = engine, Goal.of(problem, fixed)
        self.reuse = Reuse(problem, layout, compiled=not isinstance(engine, Engine))
        self.iterations = 0
        self._problem, self._fixed = problem, fixed
        double = problem.arithmetic.eps == EPS
        # One iteration solves affine equations, up to the rounding errors of a direct solve.
        self._affine = (
            problem.affine is not None and self.reuse.constant and layout.direct and double
        )
        self._factored = nan
        # An algebraic equation has no scale of its own to be significant in.
        self._significant = None if not double else 0.0 if problem.mass.singular else SIGNIFICANT
        engine.noise = rounding_noise(problem)
        # In high precision a sweep costs little beside a residual, so each gains all it can.
        engine.sweep_share = SWEEP_SHARE if double else SOLVE_ROUNDINGS * EPS
        engine.sweep_floor = SWEEP_FLOOR * self.goal.tolerance if double else 0.0

    def use(self, equations: Equations) -> None:
        """Switch to other equations."""
        self.engine.use(equations)
        self._table, self._factored = equations.tableau, nan
        self.reuse.weigh(equations)

    def start(self, known: bool) -> None:
        """Begin anew, with or without a Jacobian at the start."""
        self._factored = nan
        self.reuse.start(known)

    def solve(self, t: Any, h: Any, end: Any) -> Trouble | None:
        """Solve the step's equations, or say why not."""
        engine, reuse = self.engine, self.reuse
        same = abs(h - self._factored) <= SAME_STEP * abs(h)
        while True:
            engine.predict(t, h, end)
            points = reuse.renewal(abs(h), same)
            if points:
                same = False
                if not engine.linearize(points):
                    reuse.failed()
                    return Trouble.JACOBIAN
            if not same:
                self._factored = h if engine.factor() else nan
                reuse.factored()
            if self._factored != self._factored:
                trouble: Trouble | None = Trouble.LINEAR
            else:
                trouble = self._solve_affine(h) if self._affine else self._iterate()
            if trouble is None:
                return None
            self._problem.stats.newton_failures += 1
            if self._problem.stats.newton_failures % FAILURES_PER_UPDATE == 0:
                self.goal = Goal.of(self._problem, self._fixed)
            if not reuse.failed():
                return trouble

    def _solve_affine(self, h: Any) -> Trouble | None:
        size = self.engine.iterate()
        self.iterations = 1
        if not size < inf:
            return Trouble.of(size)
        share = SOLVE_ROUNDINGS * EPS * self._table.decoupling.condition
        share += abs(h / self._factored - 1)
        if self.goal.relative_noise and share * self.engine.relative <= AFFINE_ROUNDINGS * EPS:
            return None
        if share * size <= self.goal.tolerance:
            return None
        size = self.engine.iterate()  # iterative refinement
        self.iterations = 2
        return None if size < inf else Trouble.of(size)

    def _iterate(self) -> Trouble | None:
        engine, goal = self.engine, self.goal
        tolerance, doubted = goal.tolerance, False
        # The first increment proves nothing: a Jacobian that is too stiff makes it small.
        before = engine.iterate()
        self.iterations = 1
        if not 0 < before < inf:
            return None if before == 0 else Trouble.of(before)
        for count in range(2, goal.max_iterations + 1):
            size = engine.iterate()
            self.iterations = count
            if not size < inf:
                return Trouble.of(size)
            remainder, rate = engine.remainder, size / before
            # Slow, steady progress has a remainder far above its increment, which noise has not.
            # It leaves the same error in step after step, so hardly any of it may pass.
            faint = size <= goal.noise or engine.relative <= goal.relative_noise
            if remainder > CREEPING * size:
                converged = remainder <= CREEPING_SHARE * tolerance
            else:
                converged = (remainder <= tolerance and (rate < 1 or size <= tolerance)) or (
                    faint and rate > STALLED_RATE and remainder <= size
                )
            if converged:
                # Increments cannot show a direction that a stale Jacobian holds fast.
                if self._significant is None or not engine.unresponsive(self._significant):
                    return None
                if doubted:
                    break
                doubted = True
            elif not faint and (
                rate >= 1
                or (
                    count > 2
                    and size * rate ** (goal.max_iterations - count) > HOPELESS * tolerance
                )
            ):
                break
            before = size
        return Trouble.DIVERGED
