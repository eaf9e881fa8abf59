"""Steps so short that variables of index 2 and 3 drown in the rounding errors they magnify."""

from __future__ import annotations

import numpy as np

from .._common import quiet
from .._stepper.stepper import Stepper

# The noise that a step of the usual size leaves in the variables of index one, and how many
# times that counts as noise.
STEP_NOISE = 1e-12
NEWTON_NOISE = 1e-6  # times rtol, if that is more
NOISE_MARGIN = 100
# Variables of index 3 also magnify the error of those of index 2, and have no memory to lose.
SLIVER = 1e-3


class Slivers:
    """Keeps those variables as they were across a step that a stop or the mesh cut short."""

    def __init__(self) -> None:
        self._usual = 0.0  # the last step that was no sliver

    def mend(self, stepper: Stepper, cut: bool) -> None:
        """Look at the step that has just been accepted."""
        h, tolerance = abs(stepper.t - stepper.t_old), stepper.problem.tolerance
        share = h / (self._usual or h)
        if not cut or share >= 1:
            self._usual = h
            return
        record = stepper.output().record
        first, last = record[-2:]
        # The noise grows by 1 / share with each index above one, while the true change shrinks.
        with quiet():
            noise = max(STEP_NOISE, NEWTON_NOISE * tolerance.tightest) / share
            small = abs(last - first) <= NOISE_MARGIN * noise * tolerance.typical(first).max()
        kept = (tolerance.excess == 1) & small & (noise > share)
        kept |= (tolerance.excess == 2) & (share < SLIVER)
        if not kept.any():
            self._usual = h
            return
        record[1:-2, kept] = 0
        record[np.ix_([0, -1], kept)] = first[kept]
        stepper.restart(record[-1], False)
        stepper.jumped = False
