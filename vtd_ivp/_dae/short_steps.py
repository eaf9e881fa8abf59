"""Steps so short that variables of index 2 and 3 drown in the rounding errors they magnify.

Velocities are found from differences of the positions, so their errors grow as 1 / h. Those across
the constraints are gone after the next step. But with index 3 a small share leaks into the motion
along them, and stays.
"""

from __future__ import annotations

from math import inf

import numpy as np

from .._common import Array, StepFailure, quiet
from .._control.controller import Controller
from .._control.first_step import first_step
from .._scales import EPS
from .._step.stepper import Stepper

# The errors that leak, in roundings of the positions over h, and how many steps may add them.
LEAK, MOST_SPOILED = 1e-6, 20
# A step that a stop has cut to this share of the usual size, or less, is a sliver. A first step is
# raised to the shortest one over this share.
SLIVER = 1e-3
# The errors that a step of the usual size leaves in the variables of index one, at most: by
# rounding, and by Newton's method in units of `rtol`.
STEP_NOISE, NEWTON_NOISE = 1e-10, 1e-4


class ShortSteps:
    """Keeps those variables as they were across a sliver, and refuses other steps that short."""

    def __init__(self, stepper: Stepper, controller: Controller) -> None:
        self._stepper, self._controller = stepper, controller
        self._usual, self._spoiled = 0.0, 0  # the last step that was no sliver

    def reset(self) -> None:
        """Begin a run, whose first step has been chosen."""
        self._usual, self._spoiled, controller = 0.0, 0, self._controller
        if controller.size < self._shortest() / SLIVER:
            controller.size = max(
                controller.size, min(self._shortest() / SLIVER, first_step(self._stepper))
            )

    def _shortest(self) -> float:
        tolerance = self._stepper.problem.tolerance
        if self._controller.fixed or not tolerance.has_index_three():
            return 0.0
        with quiet():
            size = tolerance.typical(self._stepper.polynomial.state())
            place, speed = (size[tolerance.excess == each].max(initial=0) for each in (0, 1))
            return LEAK * EPS / tolerance.tightest * place / (speed or inf)

    def permit(self) -> None:
        """Raise `StepFailure` if so many steps have been too short that they spoil the solution."""
        if self._spoiled > MOST_SPOILED:
            raise StepFailure(
                "The steps are so short that rounding errors swamp the variables of index 2. "
                "Raise the tolerances or `max_step`, or differentiate the constraints."
            )

    def mend(self, cut: bool) -> Array | None:
        """Look at the step just accepted, and return a state to go on from instead."""
        stepper, tolerance = self._stepper, self._stepper.problem.tolerance
        h = abs(stepper.t - stepper.t_old)
        share = h / (self._usual or h)
        if cut and share < 1:
            record = stepper.output().record
            first, last = record[-2:]
            # The noise grows by 1 / share with each index above one, while the true change shrinks.
            with quiet():
                noise = max(STEP_NOISE, NEWTON_NOISE * tolerance.tightest) / share
                small = abs(last - first) <= noise * tolerance.typical(first).max()
            kept = (tolerance.excess == 1) & small & (noise > 100 * share)
            kept |= (tolerance.excess == 2) & (share < SLIVER)
            if kept.any():
                record[1:-2, kept] = 0
                record[np.ix_([0, -1], kept)] = first[kept]
                return record[-1]
        if not cut and h <= self._usual:  # only then, which spares most steps the time
            self._spoiled += h < self._shortest()
        self._usual = h
        return None
