"""Steps that pass a switch of a recording and show no sign of it.

In a window such as ``1 < y < 1.001`` no node may fall. But the comparisons have other values at
the end of the step than at its start, or else somewhere inside it, and the defect where they change
gives the window away.
"""

from __future__ import annotations

from math import nan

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
        start, switches = self._stepper.t, self._switches
        if not switches.exist():
            return 1.0
        first, last = switches.signature(start), switches.signature(end)
        switches.excursions.new_step()
        if first.tobytes() == last.tobytes():
            beyond = switches.inside(first.tobytes(), start, end)
        else:
            beyond = end if switches.thorough or self._worth_a_look(first != last) else nan
        return self._search(first.tobytes(), beyond, end) if beyond == beyond else 1.0

    def _search(self, first: bytes, beyond: float, end: float) -> float:
        """Go through the step's changes, from the first one before `beyond`, until one matters."""
        stepper, switches = self._stepper, self._switches
        stepper.probe.weigh()
        low = high = start = stepper.t
        for _ in range(MOST_CHANGES):
            if beyond != beyond or not (switches.thorough or self._affordable()):
                break
            switches.close_in(first, start, beyond)
            inside = start + BEYOND * (switches.low - start)
            if start == stepper.t and self._off(inside):  # the step has begun in a window
                return (inside - start) / (end - start)
            if switches.thorough and switches.matters(switches.jump_size()):
                return self._aim(switches.low, switches.high)
            if start != stepper.t and self._off(inside):  # the change before has opened a window
                return self._aim(low, high)
            if self._off(switches.high):
                return self._aim(switches.low, switches.high)
            self._searches += 1
            low, high, start = switches.low, switches.high, switches.high
            first = switches.signature(start).tobytes()
            beyond = switches.changed(first, start, end)
        return 1.0

    def _aim(self, low: float, high: float) -> float:
        if not self._breaks.approach(low, high):
            return 1.0
        self._changes[:] = self._searches = 0
        self._switches.excursions.refund()
        return 0.0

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
