"""Steps that pass a switch of a recording and show no sign of it.

In a window such as ``1 < y < 1.001`` no node may fall. But the comparisons have other values at
the end of the step than at its start, or else somewhere inside it, and the defect where they change
gives the window away.
"""

from __future__ import annotations

import numpy as np

from .._restarts.breaks import Breaks
from .._restarts.switches import Switches
from .._stepper.stepper import Stepper
from .guard import Guard

# A defect counts from this many times the last coefficient per node, and this many tolerances.
DEFECT = 4.0
HARMLESS = 1.0
# A kink shows only some way beyond, at this share of the way to the next change.
BEYOND = 0.5
# Searches in vain are limited to this many in a row, and one for each so many steps. A switch
# that has been harmless is looked at ever more rarely.
SEARCHES, STEPS_PER_SEARCH = 8, 16
MOST_CHANGES = 1000  # in one step


class Windows(Guard):
    """Has the step aimed at a switch beyond which its polynomial does not hold."""

    def __init__(self, stepper: Stepper, switches: Switches, breaks: Breaks) -> None:
        self._stepper, self._switches, self._breaks = stepper, switches, breaks
        self._searches, self._changes = 0, np.zeros(0, int)

    def check(self, end: float) -> float:
        """See `Guard`."""
        stepper, switches = self._stepper, self._switches
        if not switches.exist():
            return 1.0
        start = stepper.t
        first = switches.signature(start)
        switches.excursions.new_step()
        beyond = switches.changed(first.tobytes(), start, end)
        if beyond != beyond:
            return 1.0
        seen = beyond == end and not switches.thorough
        if seen and not self._worth_a_look(first != switches.signature(end)):
            return 1.0
        stepper.probe.weigh()
        low = high = start
        for _ in range(MOST_CHANGES):
            if beyond != beyond or not (switches.thorough or self._affordable()):
                break
            switches.close_in(first.tobytes(), start, beyond)
            inside = start + BEYOND * (switches.low - start)
            if start == stepper.t and self._off(inside):  # the step has begun in a window
                return (inside - start) / (end - start)
            if switches.thorough and switches.matters(switches.jump_size()):
                low, high = switches.low, switches.high
            elif start != stepper.t and self._off(inside):
                pass  # the change before this one has opened a window
            elif self._off(switches.high):
                low, high = switches.low, switches.high
            else:
                self._searches += 1
                low, high, start = switches.low, switches.high, switches.high
                first = switches.signature(start)
                beyond = switches.changed(first.tobytes(), start, end)
                continue
            if self._breaks.approach(low, high):
                self._changes[:] = self._searches = 0
                switches.excursions.refund()
                return 0.0
            break
        return 1.0

    def _affordable(self) -> bool:
        return self._searches < SEARCHES + self._stepper.stats.steps // STEPS_PER_SEARCH

    def _worth_a_look(self, changed: np.ndarray) -> bool:
        if len(self._changes) != len(changed):
            self._changes = np.zeros(len(changed), int)
        self._changes += changed
        counts = self._changes[changed]
        return bool((counts & (counts - 1) == 0).any())

    def _off(self, time: float) -> bool:
        stepper = self._stepper
        stages = stepper.degree + 1
        usual = max(DEFECT * stages * stepper.polynomial.term(stages), HARMLESS)
        return stepper.corrector.defect((time - stepper.t) / stepper.polynomial.h) > usual
