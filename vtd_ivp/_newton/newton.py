"""Newton's method for one step: when it has converged, and when it has failed."""

from __future__ import annotations

from enum import Enum
from math import inf, nan

from .._common import EPS
from .._engine.equations import Equations
from .._engine.interface import Engine
from .._linalg.layout import Layout
from .._problem.problem import Problem
from .._scheme.arithmetic import DOUBLE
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
# But no iteration resolves less than this many roundings.
ROUNDINGS = 4
# Without a tolerance, a remainder of one rounding per step would still add up to a drift.
BELOW_ROUNDING = 0.05
MAX_ITERATIONS = 8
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
# A residual of fewer tolerances is harmless even if the Jacobian is wrong to remove it.
SIGNIFICANT = 0.2
# Nor does one count that Krylov solves may leave in an algebraic equation.
KRYLOV_SLACK = 1e-3
# So many tries after a failure make a second iteration, and aim at this share of the tolerance.
WARY, WARY_SHARE = 6, 0.03
# A guess is close within this share of the largest component.
CLOSE = 1e-4
# What Newton's method leaves in a constraint comes back in the next step, times (r^2 / h) for
# each index above one. So there it aims this much lower, with more iterations.
HIGHER_INDEX_STRICTNESS = 1e3
HIGHER_INDEX_ITERATIONS = 6
# Step sizes this close share their factors.
SAME_STEP = 1e-6
# A direct solve through the eigenvectors errs by this many roundings times their condition.
SOLVE_ROUNDINGS = 10
# On a mesh without tolerances, an affine step is refined if that error may exceed this.
AFFINE_ROUNDINGS = 1e3
# Sweeps for a varying Jacobian end at this share of the increment, or at Newton's tolerance.
SWEEP_SHARE = 0.05


class Trouble(Enum):
    """Why a step has no solution."""

    NOT_FINITE = "`fun` returned NaN or inf"
    JACOBIAN = "the Jacobian is not finite"
    LINEAR = "a linear system could not be solved"
    DIVERGED = "Newton's method did not converge"
    START = "the equation gives no finite derivatives to start from"


def not_finite(size: float) -> Trouble:
    """Interpret an increment that is not finite."""
    return Trouble.LINEAR if size == inf else Trouble.NOT_FINITE


class Newton:
    """Drives an engine to the solution of a step.

    Attributes
    ----------
    close : bool
        Whether the last try began so near its solution that `fun` should have looked linear.
    """

    def __init__(self, engine: Engine, problem: Problem, layout: Layout, fixed: bool) -> None:
        self._polynomial, self._corrector = engine.polynomial, engine.corrector
        self._stats, self.reuse, self.iterations = (
            problem.stats,
            Reuse(problem, layout, engine.corrector),
            0,
        )
        tolerance, singular = problem.tolerance, problem.mass.singular
        self._double, self._fixed = problem.arithmetic is DOUBLE, fixed
        # One iteration solves affine equations, up to the rounding errors of a direct solve.
        self._affine = self._double and problem.affine is not None and self.reuse.constant
        self._affine = self._affine and layout.direct
        self._noisy = self._double and (singular or problem.rhs.noise > EPS)
        self._magnified = self._noisy and tolerance.excess is not None
        # An algebraic equation has no scale of its own to be significant in.
        self._significant, self._slack = 0.0 if singular else SIGNIFICANT, 0.0
        if singular and layout.name == "krylov":
            self._significant, self._slack = SIGNIFICANT, KRYLOV_SLACK
        # With no smaller step to fall back on, one digit per iteration is good enough.
        self._limit = MAX_ITERATIONS + (problem.arithmetic.digits if fixed else 0)
        self._exhaustive, self._strictness = tolerance.shared != 0, 1.0
        if self._exhaustive:
            self._share = self._least = BELOW_ROUNDING
        else:
            self._least = ROUNDINGS * EPS / tolerance.tightest
            self._share = max(
                NEWTON_TOLERANCE, LOOSE_SHARE * min(tolerance.tightest, LOOSE) ** (1.0 / 3.0)
            )
            if tolerance.excess is not None:
                self._strictness = HIGHER_INDEX_STRICTNESS
                self._limit += HIGHER_INDEX_ITERATIONS
        # In high precision a sweep costs little beside a residual, so each gains all it can.
        self._corrector.sweep_share = SWEEP_SHARE if self._double else SOLVE_ROUNDINGS * EPS
        self.reset()

    def reset(self) -> None:
        """Forget all that a run has taught."""
        self._factored, self._rate, self._wary, self._corrector.rate = nan, 1.0, 0, 0.0
        self.reuse.reset()
        self._aim()

    def _aim(self) -> None:
        patience = 1.0 if self._fixed else 1.0 + self._stats.newton_failures / PATIENT_FAILURES
        self._enough = max(self._share / patience, self._least)
        self.tolerance = max(self._enough / self._strictness, self._least)
        self._faint = 1.0 if self._exhaustive else NOISE_SHARE / patience
        self._corrector.sweep_floor = self.tolerance if self._double else 0.0

    def use(self, equations: Equations) -> None:
        """Switch to other equations."""
        self._polynomial.use(equations)
        self._corrector.use(equations)
        self.reuse.weigh(equations)
        self._equations, self._factored = equations, nan
        self._confirmable = equations.load is None and not self._exhaustive

    def start(self, known: bool) -> None:
        """Begin anew, with or without a Jacobian at the start."""
        self._factored, self._rate = nan, 1.0
        self.reuse.start(known)

    def renew(self, points: tuple[float, ...]) -> bool:
        """Take a new Jacobian after the step has been solved, and tell whether it is finite."""
        finite, self._factored = self._corrector.linearize(points), nan
        if not finite:
            self.reuse.start(False)
        return finite

    def solve(self, t: float, end: float) -> Trouble | None:
        """Solve the step's equations, or say why not."""
        while True:
            self.close = False
            self._polynomial.predict(t, end)
            self._polynomial.temper()
            trouble = self._prepare(self._polynomial.h)
            if trouble is None:
                trouble = self._solve_affine() if self._affine else self._iterate()
            if trouble is None:
                return None
            self._stats.newton_failures += not self.reuse.plain  # which is no Newton's method
            self._wary = WARY
            self._aim()
            if not self.reuse.failed():
                return trouble

    def _prepare(self, h: float) -> Trouble | None:
        """Renew the Jacobian and the factors as far as is due."""
        same = abs(h - self._factored) <= SAME_STEP * abs(h)
        points = self.reuse.renewal(same)
        if same and not points and not self.reuse.plain:
            return None
        self._factored = nan
        if points and not self._corrector.linearize(points):
            return Trouble.JACOBIAN
        if not self._corrector.factor():
            return Trouble.LINEAR
        self._factored = h
        if not self.reuse.plain:
            self.reuse.factored()
        if self._noisy:
            self._corrector.gauge()
        return None

    def _solve_affine(self) -> Trouble | None:
        size = self._corrector.iterate(True)
        self.iterations = 1
        if not size < inf:
            return not_finite(size)
        share = SOLVE_ROUNDINGS * EPS * self._equations.tableau.decoupling.condition
        share += abs(self._polynomial.h / self._factored - 1)
        if self._exhaustive and share * self._corrector.roundings <= AFFINE_ROUNDINGS:
            return None
        if share * size <= self.tolerance:
            return None
        size = self._corrector.iterate(False)  # iterative refinement
        self.iterations = 2
        return None if size < inf else not_finite(size)

    def _iterate(self) -> Trouble | None:
        corrector, doubted = self._corrector, False
        size = corrector.iterate(True)
        self.iterations = 1
        if not size < inf:
            return not_finite(size)
        self.close = corrector.roundings * EPS < CLOSE
        if self._first_suffices(size):
            return None
        while self.iterations < self._limit:
            size = corrector.iterate(False)
            self.iterations += 1
            if not size < inf:
                return not_finite(size)
            if self.iterations == 2:
                self._rate = corrector.rate
            if self._converged(size):
                # Increments cannot show a direction that a stale Jacobian holds fast.
                if not (self._double and corrector.unresponsive(self._significant, self._slack)):
                    return None
                if doubted:
                    return Trouble.DIVERGED
                doubted = True
            elif self._hopeless(size):
                break
        return None if self._is_noise() else Trouble.DIVERGED

    def _first_suffices(self, size: float) -> bool:
        """Judge by residuals, since a Jacobian that is too stiff makes any increment small."""
        corrector, tolerance = self._corrector, self.tolerance
        self._wary = max(self._wary - 1, 0)
        if self._wary:
            return False
        if corrector.residual <= tolerance and size <= tolerance:
            return True
        if not (self._confirmable and size > 0 and max(self._rate, EPS) * size <= tolerance):
            return False
        return corrector.confirmed(tolerance, tolerance / max(size, 1.0))

    def _is_noise(self) -> bool:
        """Tell whether all that is left is rounding which a higher index magnifies.

        That is no failure: a shorter step would only magnify it more.
        """
        return self._magnified and self._corrector.absorb(self._enough)

    def _is_faint(self, size: float) -> bool:
        return size <= self._faint or (
            self._exhaustive and self._corrector.roundings <= NOISE_ROUNDINGS
        )

    def _converged(self, size: float) -> bool:
        remainder, rate = self._corrector.remainder, self._corrector.rate
        # Slow, steady progress has a remainder far above its increment, which noise has not.
        # It leaves the same error in step after step, so hardly any of it may pass.
        if remainder > CREEPING * size:
            return remainder <= CREEPING_SHARE * self.tolerance
        tolerance = self.tolerance if self.iterations < self._limit else self._enough
        if self._wary:
            tolerance = max(WARY_SHARE * tolerance, self._least)
        if remainder <= tolerance and (rate < 1 or size <= tolerance):
            return True
        return rate > STALLED_RATE and (
            self._is_noise() or (remainder <= size and self._is_faint(size))
        )

    def _hopeless(self, size: float) -> bool:
        rate, left = self._corrector.rate, self._limit - self.iterations
        if self._is_faint(size):
            return False
        return rate >= 1 or (self.iterations > 2 and size * rate**left > HOPELESS * self._enough)
