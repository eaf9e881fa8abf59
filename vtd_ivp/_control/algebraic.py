"""Starting and restarting a problem whose mass matrix is singular."""

from __future__ import annotations

from math import copysign, inf

import numpy as np

from .._common import Array, StepFailure, quiet, warn
from .._linalg.pattern import PatternGrew
from .._problem.consistency import STALLED, HigherIndex, NotConsistent, consistent_state
from .._problem.problem import Problem
from .._scheme.tableau import tableau
from .._step.engine import Engine
from .._step.equations import collocation
from .._step.newton import Newton
from .step_size import first_step
from .stops import Stop, window

HIGHER_INDEX = (
    "The algebraic equations do not determine the algebraic variables, so the DAE has an index "
    "above 1. Pass `var_index` with the index 1, 2 or 3 of each variable."
)
# Variables of higher index are read off trial steps of this degree.
TRIAL_DEGREE = 4
TRIAL_STEPS = 8
TRIAL_SHARE = 0.25  # of the usual first step
TRIAL_SHRINK = 0.125
TRIAL_ROOM = 0.01  # a trial that a stop cuts to less than this share would show only noise
# A trial step's jump is no mere error if it exceeds the step's highest term this many times.
TRUE_JUMP = 10.0
# A correction of fewer roundings of the largest component gets no warning.
NOISE_ROUNDINGS = 100
# The noise that a step of the usual size leaves in the variables of index one.
STEP_NOISE = 1e-12
NEWTON_NOISE = 1e-6  # times rtol, if that is more
# Variables of index 3 also magnify the error of those of index 2, and have no memory to lose.
SLIVER = 1e-3


def initial_state(problem: Problem, behind: Stop, ahead: Stop, y0: Array) -> Array:
    """Return a consistent `y0`, and warn if that is not the given one."""
    try:
        y = _settled(problem, behind, ahead, y0)
    except NotConsistent as error:
        raise ValueError(
            f"`y0` is not consistent with the algebraic equations and could not be corrected: "
            f"{error}. Check the equations, give a better `y0`, or pass `var_index` if the "
            "index exceeds 1."
        ) from None
    with quiet():
        change = abs(y - y0)
        scale = problem.tolerance.scale(y0, y, inf, problem.arithmetic.tiny)
        noise = STALLED * abs(y) + NOISE_ROUNDINGS * problem.arithmetic.eps * abs(y).max()
        significant = change > np.maximum(scale, noise)
    if significant.any():
        worst = int(np.argmax(change * significant))
        warn(
            f"`y0` is inconsistent with the algebraic equations and was corrected by up to "
            f"{change[worst]:.3g}: component {worst} went from {y0[worst]:.6g} to {y[worst]:.6g}."
        )
    return y


def restarted_state(problem: Problem, behind: Stop, ahead: Stop, y: Array) -> Array:
    """Return the state just after a stop, where the algebraic variables may jump."""
    try:
        return _settled(problem, behind, ahead, y)
    except NotConsistent as error:
        raise StepFailure(
            f"The algebraic equations cannot be met after the jump here: {error}. "
            "Check `fun` beyond this time."
        ) from None


def drowned(problem: Problem, before: Array, after: Array, share: float) -> Array:
    """Tell which variables changed only by noise in a step of this `share` of the usual size.

    The noise grows by 1 / share with each index above one, while the true change shrinks.
    """
    tolerance = problem.tolerance
    assert tolerance.excess is not None
    with quiet():
        noise = max(STEP_NOISE, NEWTON_NOISE * tolerance.tightest) / share
        small = abs(after - before) <= NOISE_ROUNDINGS * noise * tolerance.typical(before).max()
    second = (tolerance.excess == 1) & small & (noise > share)
    return second | ((tolerance.excess == 2) & (share < SLIVER))


def _settled(problem: Problem, behind: Stop, ahead: Stop, y: Array) -> Array:
    try:
        y = consistent_state(problem, window(behind, ahead).nearest(behind.time), y)
    except HigherIndex:
        raise StepFailure(HIGHER_INDEX) from None
    while problem.tolerance.excess is not None:
        try:
            return _meet_hidden_constraints(problem, behind, ahead, y)
        except PatternGrew:
            continue
    return y


def _meet_hidden_constraints(problem: Problem, behind: Stop, ahead: Stop, y: Array) -> Array:
    """Correct variables of index 2, then 3, to where a discontinuous Galerkin step jumps."""
    excess, layout, t = problem.tolerance.excess, problem.layout(), behind.time
    assert excess is not None
    engine, table = Engine(problem, layout), tableau(TRIAL_DEGREE, 0)
    newton = Newton(engine, problem, layout, fixed=True)
    newton.use(collocation(problem, table, None))
    times = window(behind, ahead)
    engine.confine(*times)
    size = TRIAL_SHARE * first_step(problem, t, ahead.time, times, y, TRIAL_DEGREE)
    room = ahead.time - t
    if abs(room) < TRIAL_ROOM * size:
        return y
    h = copysign(min(size, abs(room)), room)
    given = y
    for _ in range(TRIAL_STEPS):
        engine.start(y, problem.jacobian.initial if problem.jacobian.constant else None, None)
        newton.start(problem.jacobian.constant)
        if newton.solve(t, h, t + h) is not None:
            h *= TRIAL_SHRINK
            continue
        engine.estimate()
        series = engine.series()
        with quiet():
            jump = -series[-1] * np.polynomial.chebyshev.chebval(-1, table.node_series)
            highest = series[-2] - series[-1] * table.node_series[-2]
            allowed = problem.tolerance.scale(y, y + jump, inf, problem.arithmetic.tiny)
            if y is given:  # these variables are computed to about half the digits
                allowed /= np.sqrt(problem.tolerance.rtol)
            off = (abs(jump) > TRUE_JUMP * abs(highest) + allowed) & (excess > 0)
        if not off.any():
            break
        y = np.where(off & (excess == excess[off].min()), y + jump, y)
    return y
