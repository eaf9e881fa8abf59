"""Steps of an index-3 problem that are too short for the precision of the numbers.

The velocities are found from differences of the positions, so their rounding errors grow as 1 / h,
and so does their tolerance. Errors across the constraints are gone after the next step. But a small
share leaks into the motion along them, and stays.
"""

from __future__ import annotations

from .._common import EPS, StepFailure, quiet
from .._control.controller import Controller
from .._control.first_step import first_step
from .._engine.constants import MAGNIFIED_NOISE_ALLOWED
from .._stepper.stepper import Stepper
from .guard import Guard

# The share that leaks is about the relative error of a Jacobian.
LEAK = 1e-8
# A first step that the user gives is raised to this share of the usual one, times the rounding of
# the positions in tolerances.
SAFE_START = 0.1
# A step below this share of the size that was wanted has been cut by a stop, and is a sliver.
CUT = 0.25


class Drowning(Guard):
    """Lengthens a first step that is that short, and ends a run whose steps become so."""

    def __init__(self, stepper: Stepper, controller: Controller, direction: float) -> None:
        self._stepper, self._controller = stepper, controller
        tolerance = stepper.problem.tolerance
        self._velocities = tolerance.excess == 1
        typical = tolerance.typical(stepper.polynomial.state())
        rounding = EPS * typical[tolerance.excess == 0].max(initial=0)
        share = min(SAFE_START * rounding / (tolerance.rtol * typical).min(), 1.0)
        least = share * first_step(stepper, direction)
        if least > controller.size:
            controller.size = least

    def check(self, end: float) -> float:
        """See `Guard`."""
        polynomial, tolerance = self._stepper.polynomial, self._stepper.problem.tolerance
        if abs(end - self._stepper.t) < CUT * self._controller.size:
            return 1.0
        series, velocities = polynomial.series(), self._velocities
        with quiet():
            error = abs(series[-1]) * velocities
            speed = tolerance.typical(abs(series).sum(axis=0))[velocities].max(initial=0)
            # More than noise is a true jump, as at a kink of a constraint.
            noisy = (error <= MAGNIFIED_NOISE_ALLOWED * polynomial.rounding()).all()
        if noisy and (LEAK * error > tolerance.rtol * speed).any():
            raise StepFailure(
                "The steps are so short that rounding errors swamp the variables of index 2. "
                "Raise the tolerances or `max_step`, or differentiate the constraints."
            )
        return 1.0
