"""The error estimate of a step, from the norms of its Chebyshev coefficients."""

from __future__ import annotations

from .._common import EPS, Array, Interval, quiet
from .._problem.problem import Problem
from .._scheme import chebyshev
from .._scheme.arithmetic import DOUBLE
from .._scheme.tableau import Tableau
from .._step.engine import Engine

# The last coefficient counts as at least this share of what its predecessors suggest.
EXPECTED_SHARE = 0.5
# The slowest decay that is taken at face value.
ROUGH = 0.7
# The share that counts of the worst error which a jump before the first node can cause.
BLIND_SHARE = 0.25
# A series this flat is rounding noise if it is small enough, which depends on whether algebraic
# equations may amplify it. Shorter steps do not lessen noise, so it counts by this share only.
FLAT = 0.4
NOISE_ROUNDINGS = {False: 100, True: 3e5}
LARGEST_NOISE = 10.0
NOISE_SHARE = 0.03


def noise_level(problem: Problem) -> float:
    """Return the largest estimate that may be nothing but rounding."""
    roundings = NOISE_ROUNDINGS[problem.mass.singular]
    return min(roundings * EPS / problem.tolerance.tightest, LARGEST_NOISE)


def assess(engine: Engine, table: Tableau, noise: float) -> tuple[float, float]:
    """Return the jump estimate, raised where it is known to fall short, and the series' decay.

    The decay is the factor from one coefficient to the next, or 0 if there are too few.
    """
    error, decay = engine.estimate(), 0.0
    # No node sees a jump of `fun` just after the start, but the slope there gives it away.
    hidden = BLIND_SHARE * table.blind * engine.bend
    if table.r >= 3:
        # In pairs, since a single coefficient may vanish by symmetry.
        d, c, b, a = engine.spectrum[-4:]
        high, low = a if a > b else b, c if c > d else d
        decay = (high / low) ** 0.5 if high < low else 1.0
        # The last one may be small by chance. And where the series decays slowly, as across a
        # kink, the terms that it lacks add up.
        expected = EXPECTED_SHARE * table.error_constant * b * decay
        if expected > error:
            error = expected
        if decay > FLAT and error < noise and hidden < noise:
            return NOISE_SHARE * error, decay
        error /= 1 - (decay if decay < ROUGH else ROUGH)
    return error if error > hidden else hidden, decay


def hidden_at_start(
    problem: Problem, table: Tableau, step: Interval, y: Array, series: Array
) -> float:
    """Do for the first step with a mass matrix what `assess` does with the previous slope."""
    mass, load = problem.mass, problem.rhs(step.time(0), y)
    with quiet():
        bend = abs(mass.times(chebyshev.taylor_at(0, series, 2)[1]) - step.h * load)
        bound = mass.bound(problem.tolerance.scale(y, series.sum(axis=0), step.h, DOUBLE.tiny))
        return BLIND_SHARE * table.blind * float((bend / bound)[bound > 0].max(initial=0))
