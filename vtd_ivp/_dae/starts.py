"""Starting and restarting a problem whose mass matrix is singular."""

from __future__ import annotations

from contextlib import suppress
from math import copysign, inf

import numpy as np

from .._common import Array, StepFailure, quiet, warn
from .._control.first_step import first_step
from .._control.step_size import MAX_SHRINK
from .._engine.constants import NOISE_ALLOWED
from .._linalg.pattern import LayoutOutgrown
from .._scales import CBRT_EPS, DIFFERENCE_ERROR, FINEST, GROSS, MANY_ULPS, MAX_ITERATIONS
from .._settings import Method
from .._step.diagnosis import Roundoff
from .._step.stepper import Stepper
from .consistency import (
    Aside,
    HigherIndex,
    NotConsistent,
    Projector,
    Undetermined,
    consistent_state,
)

HIGHER_INDEX = (
    "The algebraic equations do not determine the algebraic variables, so the DAE has an index "
    "above 1. Pass `var_index` with the index 1, 2 or 3 of each variable."
)
ITERATIVE = " Or `y0` is right, and the Krylov solves need a better `preconditioner`."
# Variables of higher index are read off trial steps of this degree.
TRIAL_DEGREE = 4
TRIAL_SHARE = 0.25  # of the usual first step
TRIAL_ROOM = 0.01  # a trial that a stop cuts to less than this share would show only noise
# A step is negligible if it moves the state by less than this many tolerances. So many in one place
# show that they do not help.
MOTIONLESS, DRIFTS = 1e-5, 25


def initial_state(stepper: Stepper, stop: float, y0: Array) -> Array:
    """Return a consistent `y0`, and warn if that is not the given one."""
    problem = stepper.problem
    try:
        y = _settled(stepper, stop, y0, None)
    except Undetermined as error:
        raise ValueError(f"The equations have no unique solution: {error}.") from None
    except NotConsistent as error:
        raise ValueError(
            f"`y0` is not consistent with the algebraic equations and could not be corrected: "
            f"{error}. Check the equations, give a better `y0`, or pass `var_index` if the "
            f"index exceeds 1.{ITERATIVE if problem.layout().name == 'krylov' else ''}"
        ) from None
    with quiet():
        change = abs(y - y0)
        scale = problem.tolerance.scale(y0, y, problem.arithmetic.tiny)
        noise = DIFFERENCE_ERROR * abs(y) + MANY_ULPS * problem.arithmetic.eps * abs(y).max()
        significant = change > np.maximum(scale, noise)
    if significant.any() and not problem.state.guessed:
        worst = int(np.argmax(change * significant)) // (1 + problem.rhs.split)
        y0, found = problem.rhs.outward(y0), problem.rhs.outward(y)
        warn(
            f"`y0` is inconsistent with the algebraic equations and was corrected by up to "
            f"{abs(found[worst] - y0[worst]):.3g}: component {worst} went from {y0[worst]:.6g} "
            f"to {found[worst]:.6g}."
        )
    return y


def restarted_state(stepper: Stepper, stop: float, y: Array, slope: Array | None) -> Array:
    """Return the state just after a break, where the algebraic variables may jump.

    `slope` is that with which it has crossed a switch, if it has.
    """
    aside, state = None, stepper.state
    if slope is not None:
        with quiet():
            pace = max(abs(slope / stepper.problem.tolerance.typical(y)).max(), 1 / state.span)
            later = state.direction * CBRT_EPS / pace  # so that no difference reaches back
            aside = stepper.nearest(stepper.t + later), later * slope
    try:
        return _settled(stepper, stop, y, aside)
    except NotConsistent as error:
        raise StepFailure(
            f"The algebraic equations cannot be met after the jump here: {error}. "
            "Check `fun` beyond this time."
        ) from None


def reprojected_state(stepper: Stepper) -> Array | None:
    """Return the state put back onto the constraints, which no shorter step would do."""
    with suppress(NotConsistent):
        return consistent_state(
            stepper.problem, stepper.nearest(stepper.t), stepper.polynomial.state()
        )[0]
    return None


class Drift:
    """Gets a DAE past a place where its steps fail at any size.

    They do where the constraints look the same at every scale: on a switch, or at a singular point
    such as the zero of ``q abs(q) = t``. So the differential variables take an explicit step that
    is negligible to them, and the constraints are solved anew beyond it.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._since, self._count = stepper, inf, 0

    def __call__(self, h: float, stop: float) -> tuple[float, Array] | None:
        """Return the end of such a step and the state there, if it is longer than `h`."""
        stepper, problem = self._stepper, self._stepper.problem
        t, longest = stepper.nearest(stepper.t), FINEST * stepper.state.span
        if not abs(t - self._since) <= DRIFTS**2 * longest:
            self._since, self._count = t, 0
        if problem.tolerance.excess is not None or h > longest or self._count >= DRIFTS:
            return None
        longest /= max(longest * stepper.probe.speed(t) / MOTIONLESS, 1)
        if not h <= longest:
            return None
        self._count += 1
        end = stepper.t + stepper.state.direction * longest
        end = stop if abs(stop - stepper.t) <= longest else end
        y, rows = stepper.polynomial.state(), problem.mass.row_sizes
        slope = problem.rhs(t, y)
        with quiet():
            slope = slope / np.where(rows > 0, rows, inf) * ~problem.mass.algebraic
            return end, y + (end - stepper.t) * slope


def _settled(stepper: Stepper, stop: float, y: Array, aside: Aside | None) -> Array:
    problem = stepper.problem
    try:
        y, projector = consistent_state(problem, stepper.nearest(stepper.t), y, aside)
    except HigherIndex:
        raise StepFailure(HIGHER_INDEX) from None
    if problem.tolerance.excess is None or _meets_hidden_constraints(stepper, projector, y):
        return y
    del projector  # and its factors
    while True:
        try:
            trial = Stepper(problem, Method(TRIAL_DEGREE, 0, radau=True), True)
            trial.restart(stepper.t, y, False)
            trial.confine(stepper.earliest, stepper.latest)
            return _meet_hidden_constraints(trial, stop - stepper.t, y)
        except LayoutOutgrown:
            continue


def _meets_hidden_constraints(stepper: Stepper, projector: Projector, y: Array) -> bool:
    """Spare a trial step its factors if an Euler step leaves the variables of index 2 alone."""
    problem, tolerance = stepper.problem, stepper.problem.tolerance
    if tolerance.has_index_three() or not stepper.layout.direct:
        return False
    change = projector.euler_change(stepper.nearest(stepper.t), y, stepper.latest)
    with quiet():
        allowed = tolerance.scale(y, y, problem.arithmetic.tiny) / np.sqrt(tolerance.rtol)
        return bool((abs(change) <= allowed)[tolerance.excess == 1].all())


def _meet_hidden_constraints(trial: Stepper, room: float, y: Array) -> Array:
    """Correct variables of index 2, then 3, to where a discontinuous Galerkin step jumps."""
    problem, table, excess = trial.problem, trial.table, trial.problem.tolerance.excess
    assert excess is not None
    size = TRIAL_SHARE * first_step(trial)
    if not abs(room) >= TRIAL_ROOM * size:
        return y
    h = copysign(min(size, abs(room)), room)
    given = y
    for _ in range(MAX_ITERATIONS):
        trial.restart(trial.t, y, False)
        trouble = trial.attempt(trial.t + h)
        noisy = Roundoff(trial).measure()
        if trouble is not None:
            h *= 1 if noisy else MAX_SHRINK
            continue
        trial.polynomial.estimate()
        series = trial.polynomial.series()
        with quiet():
            jump = -series[-1] * np.polynomial.chebyshev.chebval(-1, table.node_series)
            highest = series[-2] - series[-1] * table.node_series[-2]
            allowed = problem.tolerance.scale(y, y + jump, problem.arithmetic.tiny)
            if y is given:  # these variables are computed to about half the digits
                allowed /= np.sqrt(problem.tolerance.rtol)
            noise = trial.newton.noise()
            allowed += 0 if noise is None else GROSS * NOISE_ALLOWED * noise
            # A jump is no mere error if it far exceeds the step's highest term.
            off = (abs(jump) > GROSS * abs(highest) + allowed) & (excess > 0)
        if not off.any():
            break
        y = np.where(off & (excess == excess[off].min()), y + jump, y)
    return y
