# compiled
"""The error estimate of a step, from the norms of its Chebyshev coefficients."""

from __future__ import annotations

from math import inf

from .._common import quiet
from .._engine.interface import Polynomial
from .._step.stepper import Stepper

# The last coefficient counts as at least this share of what its predecessors suggest.
EXPECTED_SHARE = 0.5
# The slowest decay that is taken at face value.
ROUGH = 0.7
# The share that counts of the worst error which a jump before the first node can cause.
BLIND_SHARE = 0.25
# A smooth solution's slope jumps by up to this times (r + 1)^2 times the next coefficient. What is
# beyond that comes from a jump of `fun` further on, and this share of it counts.
SMOOTH_BEND = 2.0
BEND_SHARE = 0.15


class Estimate:
    """The jump estimate, raised where it is known to fall short.

    Attributes
    ----------
    decay : float
        The factor from one coefficient to the next, or 0 if there are too few.
    lower : float
        About what the next lower degree would have had.
    """

    _constant: float
    _blind: float

    def __init__(self) -> None:
        self.decay = self.lower = self._bend_share = 0.0
        self._table: object = None

    def of(self, stepper: Stepper) -> float:
        """Return the estimate for the step that has just been solved."""
        if stepper.table is not self._table:
            self._table = table = stepper.table
            self._constant, self._blind = table.error_constant, BLIND_SHARE * table.blind
            # The slope of a variable of higher index jumps by more in any step.
            self._bend_share = BEND_SHARE if stepper.problem.tolerance.excess is None else 0.0
        error = self.of_series(stepper.polynomial, stepper.fresh)
        if stepper.fresh and error <= 1 and self._blind > 0:
            hidden = self._blind * stepper.corrector.defect(0.0)
            return hidden if hidden > error else error
        return error

    def joined(self, error: float, polynomial: Polynomial, fresh: bool) -> float:
        """Return the larger of the last estimate and that of another polynomial on the step."""
        decay, lower = self.decay, self.lower
        own = self.of_series(polynomial, fresh)
        if own <= error:
            self.decay = decay
        self.lower = max(self.lower, lower)
        return error if own <= error else own

    def of_series(self, polynomial: Polynomial, fresh: bool) -> float:
        """Return as much of the estimate as takes no call of `fun`."""
        error, top = polynomial.estimate(), polynomial.terms
        below = polynomial.term(top - 1) if top > 1 else 0.0
        self.decay, self.lower = 0.0, max(self._constant * below, error)
        smooth_bend = inf
        if top > 3:
            # In pairs, since a single coefficient may vanish by symmetry.
            high = max(polynomial.term(top), below)
            low = max(polynomial.term(top - 2), polynomial.term(top - 3))
            self.decay = (high / low) ** 0.5 if high < low else 1.0
            # The last one may be small by chance. And where the series decays slowly, as across a
            # kink, the terms that it lacks add up.
            error = max(error, EXPECTED_SHARE * self._constant * below * self.decay)
            smooth_bend = SMOOTH_BEND * top * top * polynomial.term(top) * self.decay
            error /= 1 - min(self.decay, ROUGH)
        # No node sees a jump of `fun` just after the start, but the slope there gives it away.
        if fresh:
            return error
        unexplained = polynomial.bend - smooth_bend
        return max(error, self._blind * polynomial.bend, self._bend_share * unexplained)


class FilteredEstimate(Estimate):
    """Leaves out the algebraic and the very stiff parts, as RADAU5's estimate does.

    It is for steps that no shorter one could replace, across which algebraic variables may jump.
    """

    def of(self, stepper: Stepper) -> float:
        error, polynomial = stepper.polynomial.estimate(), stepper.polynomial
        if not stepper.problem.mass.singular:
            return error
        with quiet():
            kept = stepper.corrector.response(polynomial.series()[-1])
            return (abs(kept) / polynomial.tolerances()).max() * stepper.table.error_constant
