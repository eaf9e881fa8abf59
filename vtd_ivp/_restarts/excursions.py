"""Finding a switch that a step passes and passes back, so that its ends show nothing.

Interval arithmetic on the step's polynomial mostly shows at once that there is none. Where it
cannot, the step is halved.
"""

from __future__ import annotations

from math import nan

from .._common import Array
from .._stepper.stepper import Stepper
from .._tape.enclose import Enclosure
from .._tape.evaluate import point_with
from .._tape.operations import Y
from .._tape.tape import Tape

# Bounds cost a hundred times what the interpreter takes for an operation. So a search may bound
# this many operations, until searches have used that up in vain, and this many more in each step.
ALLOWANCE, PER_STEP = 8000, 40
OVERHEAD = 10  # of each part of a step, in operations
# Beside a switch no part is ever settled, so halving ends at this share of the step.
FINEST = 1e-4


class Excursions:
    """Searches the steps for changes of some nodes of a tape."""

    def __init__(self, stepper: Stepper, tape: Tape, outputs: list[int], p: Array) -> None:
        self._stepper, self._outputs = stepper, outputs
        self._plan = tape.needed(outputs)
        read = {tape.operand(node, slot) - Y for node in self._plan for slot in range(3)}
        self._components = [each for each in read if 0 <= each < tape.n]
        self._enclosure = Enclosure(tape, point_with(tape, p).values)
        self._cost = len(self._plan) + OVERHEAD
        self.refund()

    def refund(self) -> None:
        """Note that a switch has mattered."""
        self._credit = ALLOWANCE

    def new_step(self) -> None:
        """Add the allowance of a step."""
        self._credit = min(self._credit + PER_STEP, ALLOWANCE)

    def begin(self, start: float, end: float) -> None:
        """Begin a search of these times in the step that was last estimated."""
        self._parts: list[tuple[float, float]] = []
        if self._credit >= self._cost:
            series = self._stepper.polynomial.series()
            self._columns = [series[:, component].tolist() for component in self._components]
            self._parts.append((start, end))

    def suspect(self) -> float:
        """Return the next time at which the nodes may have other values, or NaN at the end."""
        while self._parts and self._credit >= self._cost:
            self._credit -= self._cost
            low, high = self._parts.pop(0)
            middle = low + (high - low) / 2
            wide = abs(high - low) > FINEST * abs(self._stepper.polynomial.h)
            if wide and not self._is_settled(low, high):
                self._parts += [(low, middle), (middle, high)]
                return middle
        return nan

    def _is_settled(self, start: float, end: float) -> bool:
        stepper = self._stepper
        a = 2 * (start - stepper.t) / stepper.polynomial.h - 1
        b = 2 * (end - stepper.t) / stepper.polynomial.h - 1
        for index in range(len(self._columns)):
            self._confine(self._components[index], self._columns[index], a, b)
        self._enclosure.run(self._plan, stepper.nearest(start), stepper.nearest(end))
        return self._enclosure.settled(self._outputs)

    def _confine(self, component: int, series: list[float], a: float, b: float) -> None:
        """Bound a component between two places in [-1, 1], by its chord and its curvature."""
        at_a = at_b = mean = series[0]
        curvature = spread = 0.0
        before_a, before_b, basis_a, basis_b = 1.0, 1.0, a, b
        for j in range(1, len(series)):
            term = series[j]
            at_a, at_b = at_a + term * basis_a, at_b + term * basis_b
            spread, curvature = spread + abs(term), curvature + abs(term) * j * j * (j * j - 1) / 3
            before_a, basis_a = basis_a, 2 * a * basis_a - before_a
            before_b, basis_b = basis_b, 2 * b * basis_b - before_b
        sag = curvature * (b - a) * (b - a) / 8
        low = max(min(at_a, at_b) - sag, mean - spread)
        self._enclosure.confine(Y + component, low, min(max(at_a, at_b) + sag, mean + spread))
