# compiled
"""The simplified Newton iteration for one step: when it has converged, and when it has failed.

The rules are those of Hairer and Wanner, Solving ODEs II, section IV.8, but the remainder is
estimated for each component, and a Jacobian is not trusted to be right.
"""

from __future__ import annotations

from enum import Enum
from math import inf, nan

import numpy as np

from .._common import Array
from .._engine.equations import Equations
from .._engine.interface import Corrector, Engine, Polynomial
from .._linalg.layout import Layout
from .._problem.noise import SAMPLES, spacing
from .._problem.problem import Problem
from .._problem.state import RunState
from .._scales import (
    CBRT_EPS,
    COARSE,
    EPS,
    FEW_ULPS,
    MANY_ULPS,
    MAX_ITERATIONS,
    NEGLIGIBLE,
    NOTICEABLE,
    RESOLVED,
)
from .._scheme.arithmetic import DOUBLE
from .._stats import Stats
from .reuse import Reuse

# The error left by Newton's method, as a share of the tolerance. It adds up over the steps,
# where the method's own error at the mesh points is far below its estimate.
NEWTON_TOLERANCE = 0.005
# A loose rtol means few steps, so the share rises as LOOSE_SHARE * rtol^(1/3).
LOOSE_SHARE = 0.1
# Where Newton's method and not accuracy limits the steps, as with a wrong Jacobian, they are
# many and all err alike. So the share falls with the number of failures, to half at this many.
PATIENT_FAILURES = 50
# An iteration is given up early if its rate cannot bring it within this multiple of its tolerance.
HOPELESS = 2
# An iteration that has stopped gaining has met the noise of `fun`, if it is too small to notice.
STALLED_RATE = 0.8
# An iteration creeps if its remainder exceeds its increment this many times.
CREEPING = 3.0
# A residual of fewer tolerances is harmless even if the Jacobian is wrong to remove it.
SIGNIFICANT = 0.2
# So many tries after a failure make a second iteration, and aim at this share of the tolerance.
WARY, WARY_SHARE = 6, 0.3
# And from then on no rate below this is believed: `fun` may be linear only in pieces.
LEAST_RATE = 1e-4
# A direct solve through the eigenvectors errs by this many roundings times their condition.
SOLVE_ROUNDINGS = 10
# A linear equation keeps a residual from the rounding of its terms, but at most this share of
# their tolerance. That is allowed for under a constant Jacobian, and in constraints.
ROUNDING_SHARE = 1e-6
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
    """Drives an engine to the solution of a step. With `always`, each step gets a new Jacobian."""

    tolerance: float
    _double: bool
    _affine: bool
    _exhaustive: bool
    _confirmable: bool
    _limit: int
    _enough: float
    _faint: float
    _polynomial: Polynomial
    _corrector: Corrector
    _stats: Stats
    _state: RunState

    def __init__(
        self, engine: Engine, problem: Problem, layout: Layout, fixed: bool, always: bool
    ) -> None:
        self._polynomial, self._corrector = engine.polynomial, engine.corrector
        self._problem, self._state, self._stats = problem, problem.state, problem.stats
        self.reuse, self.iterations = Reuse(problem, layout, engine.corrector, always), 0
        tolerance, singular = problem.tolerance, problem.mass.singular
        self._singular: bool = singular
        self._double, self._fixed = problem.arithmetic is DOUBLE, fixed
        # One iteration solves affine equations, up to the rounding errors of a direct solve.
        self._affine = self._double and problem.affine is not None and self.reuse.constant
        self._affine = self._affine and layout.direct
        # An algebraic equation has no scale of its own to be significant in, and without rows of
        # zeros in the mass matrix it may hide in any row.
        hidden = singular and problem.mass.row_sizes.all()
        self._significant: float = 0.0 if hidden else SIGNIFICANT
        self._slack = self._unfelt = 0.0
        if singular and layout.name == "krylov":  # which may leave some residual in it
            self._significant, self._slack = SIGNIFICANT, NEGLIGIBLE
        elif tolerance.excess is not None and self._double:
            self._slack = self._rounding_share()
            # Less than one rounding changes no constraint, so such an increment comes back as is.
            self._unfelt = self._slack / MANY_ULPS
        # With no smaller step to fall back on, one digit per iteration is good enough.
        self._limit = MAX_ITERATIONS + (problem.arithmetic.digits if fixed else 0)
        self._exhaustive, self._strictness = tolerance.shared != 0, 1.0
        if self._exhaustive:  # the tolerance is then one rounding
            self._share = self._least = NEWTON_TOLERANCE
        else:
            self._least = FEW_ULPS * EPS / tolerance.tightest
            self._share = max(
                NEWTON_TOLERANCE, LOOSE_SHARE * min(tolerance.tightest, 1.0) ** (1.0 / 3.0)
            )
            # What is left in a constraint comes back in the next step, times (r^2 / h) for each
            # index above one.
            if tolerance.has_index_three():
                self._strictness = NEGLIGIBLE
            if tolerance.excess is not None:
                self._limit += MAX_ITERATIONS
        self._rounding = 0.0
        if self.reuse.constant and self._double and layout.direct:
            self._rounding = self._rounding_share()
        # In high precision a sweep costs little beside a residual, so each gains all it can.
        self._corrector.sweep_share = SWEEP_SHARE if self._double else SOLVE_ROUNDINGS * EPS
        self.reset()

    def _rounding_share(self) -> float:
        return min(MANY_ULPS * EPS / self._problem.tolerance.tightest, ROUNDING_SHARE)

    def reset(self) -> None:
        """Forget all that a run has taught."""
        self._factored, self._rate, self._wary, self._corrector.rate = nan, 1.0, 0, 0.0
        self._failures, self._failed_at = 0, nan
        self._polynomial.allow(None)
        self.reuse.reset()
        self._aim()

    def _aim(self) -> None:
        patience = 1.0 if self._fixed else 1.0 + self._failures / PATIENT_FAILURES
        self._enough = max(self._share / patience, self._least)
        self.tolerance = max(self._enough * self._strictness, self._least)
        self._faint = 1.0 if self._exhaustive else NOTICEABLE / patience
        self._corrector.sweep_floor = self.tolerance if self._double else 0.0

    def use(self, equations: Equations) -> None:
        """Switch to other equations."""
        self._polynomial.use(equations)
        self._corrector.use(equations)
        self.reuse.weigh(equations)
        self._equations, self._factored = equations, nan
        self._confirmable = equations.load is None and not self._exhaustive
        # The energy that an odd k conserves would show the rounding errors of a single solve.
        table = equations.tableau
        self._refines: bool = table.k % 2 == 1 and table.decoupling.condition > RESOLVED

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

    def solve(self, t: float, end: float, fresh: bool) -> Trouble | None:
        """Solve the step's equations, or say why not."""
        self._fresh: bool = fresh
        while True:
            self._polynomial.predict(t, end)
            self._polynomial.temper()
            trouble = self._prepare(self._polynomial.h)
            # A DAE may start just before a kink, so every other try linearises beyond it.
            again = fresh and self._singular and t == self._failed_at and self._failures % 2 == 1
            if (
                trouble is None
                and again
                and not self.reuse.constant
                and self._corrector.iterate(True) < inf
            ):
                trouble = (
                    self._prepare(self._polynomial.h) if self.renew((1.0,)) else Trouble.JACOBIAN
                )
            if trouble is None:
                trouble = self._solve_affine() if self._affine else self._iterate()
            if trouble is None:
                return None
            if not self.reuse.functional:
                self._stats.newton_failures += 1
                self._failures += 1
            self._wary, self._failed_at = WARY, t
            self._aim()
            if not self.reuse.failed():
                return trouble

    def _prepare(self, h: float) -> Trouble | None:
        """Renew the Jacobian and the factors as far as is due."""
        same = abs(h - self._factored) <= CBRT_EPS * abs(h)
        points = self.reuse.renewal(same)
        if same and not points and not self.reuse.functional:
            return None
        self._factored, self._state.h = nan, h
        if points and not self._corrector.linearize(points):
            return Trouble.JACOBIAN
        if not self._corrector.factor():
            return Trouble.LINEAR
        self._factored = h
        if not self.reuse.functional:
            self.reuse.factored()
        if self._state.noise is not None:
            self._polynomial.allow(self.noise())
        return None

    def has_factors(self) -> bool:
        """Tell whether there are any for the equations in use."""
        return self._factored == self._factored

    def noise(self) -> Array | None:
        """Return what the rounding errors of `fun` do to each component, if there are factors."""
        problem, samples = self._problem, self._state.noise
        if samples is None or not self.has_factors():
            return None
        stages = np.arange(self._equations.tableau.stages) % SAMPLES
        outer, inner = (
            self._corrector.spread(samples[0][stages]),
            self._corrector.spread(samples[1][stages]),
        )
        # No more than the moves that `fun` was seen to resolve, or a singular matrix is at work.
        most = spacing(problem, self._polynomial.state())
        return np.fmax(
            outer,
            np.fmin(inner, most * problem.tolerance.leniency(self._state.span, self._factored)),
        )

    def _solve_error(self) -> float:
        return SOLVE_ROUNDINGS * EPS * self._equations.tableau.decoupling.condition

    def _solve_affine(self) -> Trouble | None:
        size = self._corrector.iterate(True)
        self.iterations = 1
        if not size < inf:
            return not_finite(size)
        share = self._solve_error() + abs(self._polynomial.h / self._factored - 1)
        if self._exhaustive and share * self._corrector.roundings <= RESOLVED:
            return None
        if share * size <= self.tolerance and not self._refines:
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
                if size == 0 and self._state.noise is not None:  # so the residual is all noise
                    return None
                # Increments cannot show a direction that a stale Jacobian holds fast.
                if not (self._double and corrector.unresponsive(self._significant, self._slack)):
                    return None
                if doubted:
                    return Trouble.DIVERGED
                doubted = True
            elif self._hopeless(size):
                break
        return Trouble.DIVERGED

    def _first_suffices(self, size: float) -> bool:
        """Judge by residuals, since a Jacobian that is too stiff makes any increment small."""
        corrector, tolerance = self._corrector, self.tolerance
        self._wary = max(self._wary - 1, 0)
        if self._wary or self._refines:
            return False
        if corrector.residual <= tolerance and size <= tolerance:
            return True
        rate = max(self._rate, LEAST_RATE if self._failures else EPS)
        if not (self._confirmable and size > 0 and rate * size <= tolerance):
            return False
        slack = self._rounding
        if slack:
            slack = min(slack + self._solve_error() * size, ROUNDING_SHARE)
        if not corrector.confirmed(tolerance, tolerance / max(size, 1.0), slack):
            return False
        # A new Jacobian may come from beyond a kink, and then suit the end but not the first node.
        if size <= 1 or self.reuse.constant or not self.reuse.fresh:
            return True
        return corrector.defect(self._equations.tableau.nodes[0]) <= SIGNIFICANT

    def _is_faint(self, size: float) -> bool:
        return size <= (self._faint if self._state.noise is None else 0.5) or (
            self._exhaustive and self._corrector.roundings <= COARSE / EPS
        )

    def _converged(self, size: float) -> bool:
        remainder, rate = self._corrector.remainder, self._corrector.rate
        # Slow, steady progress has a remainder far above its increment, which noise has not.
        # It leaves the same error in step after step, so hardly any of it may pass.
        if remainder > CREEPING * size and size >= self._unfelt:
            return remainder <= NEGLIGIBLE * self.tolerance
        tolerance = self.tolerance if self.iterations < self._limit else self._enough
        if self._wary:
            tolerance = max(WARY_SHARE * tolerance, self._least)
        if remainder <= tolerance and (rate < 1 or size <= tolerance):
            return True
        return rate > STALLED_RATE and remainder <= size and self._is_faint(size)

    def _hopeless(self, size: float) -> bool:
        rate, left = self._corrector.rate, self._limit - self.iterations
        # An algebraic variable may follow the others only an iteration later, and so may one that
        # starts from rest.
        if self._is_faint(size) or ((self._singular or self._fresh) and self.iterations == 2):
            return False
        return rate >= 1 or (self.iterations > 2 and size * rate**left > HOPELESS * self._enough)
