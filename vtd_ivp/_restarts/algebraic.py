"""Starting and restarting a problem whose mass matrix is singular."""

from __future__ import annotations

from contextlib import suppress
from math import copysign, inf

import numpy as np

from .._common import EPS, Array, StepFailure, quiet, warn
from .._control.first_step import first_step
from .._engine.constants import MAGNIFIED_NOISE_ALLOWED
from .._linalg.pattern import LayoutOutgrown
from .._problem.consistency import STALLED, HigherIndex, NotConsistent, consistent_state
from .._settings import Method
from .._stepper.stepper import Stepper

HIGHER_INDEX = (
    "The algebraic equations do not determine the algebraic variables, so the DAE has an index "
    "above 1. Pass `var_index` with the index 1, 2 or 3 of each variable."
)
ITERATIVE = " Or `y0` is right, and the Krylov solves need a better `preconditioner`."
# Variables of higher index are read off trial steps of this degree.
TRIAL_DEGREE = 4
TRIAL_STEPS = 8
TRIAL_SHARE = 0.25  # of the usual first step
TRIAL_SHRINK = 0.125
TRIAL_ROOM = 0.01  # a trial that a stop cuts to less than this share would show only noise
# A trial step's jump is no mere error if it exceeds the step's highest term this many times.
TRUE_JUMP = 10.0
# A correction of fewer roundings gets no warning, and so small a move may be left out.
NOISE_ROUNDINGS = 100
# A straight line may stand for a move of the algebraic variables by this many tolerances.
NEAR = 4.0


def initial_state(stepper: Stepper, stop: float, y0: Array) -> Array:
    """Return a consistent `y0`, and warn if that is not the given one."""
    problem = stepper.problem
    try:
        y = _settled(stepper, stop, y0, None)
    except NotConsistent as error:
        raise ValueError(
            f"`y0` is not consistent with the algebraic equations and could not be corrected: "
            f"{error}. Check the equations, give a better `y0`, or pass `var_index` if the "
            f"index exceeds 1.{ITERATIVE if problem.layout().name == 'krylov' else ''}"
        ) from None
    with quiet():
        change = abs(y - y0)
        scale = problem.tolerance.scale(y0, y, inf, problem.arithmetic.tiny)
        noise = STALLED * abs(y) + NOISE_ROUNDINGS * problem.arithmetic.eps * abs(y).max()
        significant = change > np.maximum(scale, noise)
    if significant.any():
        worst = int(np.argmax(change * significant)) // (1 + problem.rhs.split)
        y0, found = problem.rhs.outward(y0), problem.rhs.outward(y)
        warn(
            f"`y0` is inconsistent with the algebraic equations and was corrected by up to "
            f"{abs(found[worst] - y0[worst]):.3g}: component {worst} went from {y0[worst]:.6g} "
            f"to {found[worst]:.6g}."
        )
    return y


def restarted_state(stepper: Stepper, stop: float, y: Array, heading: Array | None) -> Array:
    """Return the state just after a break, where the algebraic variables may jump."""
    try:
        return _settled(stepper, stop, y, heading)
    except NotConsistent as error:
        raise StepFailure(
            f"The algebraic equations cannot be met after the jump here: {error}. "
            "Check `fun` beyond this time."
        ) from None


def reproject(stepper: Stepper, end: float) -> bool:
    """Help a step that Newton's method keeps failing on, in ways that no shorter step does.

    The state may have been left off the constraints. Or they may be singular here, as
    ``q abs(q) = t`` is at zero, which looks the same at every scale. If the state hardly changes,
    the step is then made by solving them alone at its end. Return whether that was such a point,
    after which steps should be long again.
    """
    problem, y = stepper.problem, stepper.polynomial.state()
    t, h = stepper.nearest(stepper.t), abs(end - stepper.t)
    singular = False
    with suppress(NotConsistent):
        plain = problem.tolerance.excess is None and not problem.thorough
        move = h * stepper.probe.speed(t) if plain else inf
        if move < inf and move <= NOISE_ROUNDINGS * EPS * max(stepper.probe.size, 1.0):
            later = consistent_state(problem, stepper.nearest(end), y)
            with quiet():
                near = abs(later - y) <= NEAR * problem.tolerance.scale(y, later, h, 0.0)
            if near.all():
                stepper.bridge(end, later)
                singular = move <= EPS or bool((later != y).any())
        if stepper.t != end:
            stepper.restart(consistent_state(problem, t, y), True)
    stepper.rebuild()
    return singular


def _settled(stepper: Stepper, stop: float, y: Array, heading: Array | None) -> Array:
    problem = stepper.problem
    try:
        y = consistent_state(problem, stepper.nearest(stepper.t), y, heading)
    except HigherIndex:
        raise StepFailure(HIGHER_INDEX) from None
    while problem.tolerance.excess is not None:
        try:
            trial = Stepper(problem, Method(TRIAL_DEGREE, 0, plain=True), stepper.t, y, True)
            trial.confine(stepper.earliest, stepper.latest)
            return _meet_hidden_constraints(trial, stop - stepper.t, y)
        except LayoutOutgrown:
            continue
    return y


def _meet_hidden_constraints(trial: Stepper, room: float, y: Array) -> Array:
    """Correct variables of index 2, then 3, to where a discontinuous Galerkin step jumps."""
    problem, table, excess = trial.problem, trial.table, trial.problem.tolerance.excess
    assert excess is not None
    size = TRIAL_SHARE * first_step(trial, copysign(1, room))
    if not abs(room) >= TRIAL_ROOM * size:
        return y
    h = copysign(min(size, abs(room)), room)
    given = y
    for _ in range(TRIAL_STEPS):
        trial.restart(y, False)
        if trial.attempt(trial.t + h) is not None:
            h *= TRIAL_SHRINK
            continue
        trial.polynomial.estimate()
        series = trial.polynomial.series()
        with quiet():
            jump = -series[-1] * np.polynomial.chebyshev.chebval(-1, table.node_series)
            highest = series[-2] - series[-1] * table.node_series[-2]
            allowed = problem.tolerance.scale(y, y + jump, inf, problem.arithmetic.tiny)
            if y is given:  # these variables are computed to about half the digits
                allowed /= np.sqrt(problem.tolerance.rtol)
            allowed += MAGNIFIED_NOISE_ALLOWED * trial.polynomial.rounding()
            off = (abs(jump) > TRUE_JUMP * abs(highest) + allowed) & (excess > 0)
        if not off.any():
            break
        y = np.where(off & (excess == excess[off].min()), y + jump, y)
    return y
