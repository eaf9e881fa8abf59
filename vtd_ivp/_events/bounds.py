# compiled
"""Showing that some nodes of a tape keep their values over a part of a step.

Interval arithmetic on the step's polynomial mostly shows that at once. Where it cannot, a search
halves the step, and so finds a change that is undone before the step ends.
"""

from __future__ import annotations

from .._budget import Budget
from .._common import Array
from .._scales import WIDE_STEP
from .._trace.recording import Signature
from .._trace.tape.enclose import Enclosure
from .._trace.tape.evaluate import point_with
from .._trace.tape.operations import Y
from .._trace.tape.tape import Tape

# Bounds cost a hundred times what the interpreter takes for an operation. The allowance is in
# operations, of which a step counts for this many, and each part of one for this many more.
ALLOWANCE, STEP, OVERHEAD = 8000.0, 800.0, 10


class Bounds:
    """Encloses a signature on one step after the other."""

    _start: float
    _h: float

    def __init__(self, signature: Signature, p: Array) -> None:
        tape: Tape = signature.tape
        self._outputs: list[int] = signature.outputs
        self._plan: list[int] = tape.needed(self._outputs)
        read = {tape.operand(node, slot) - Y for node in self._plan for slot in range(3)}
        self._components: list[int] = [each for each in read if 0 <= each < tape.n]
        self._enclosure = Enclosure(tape, point_with(tape, p).values)
        self.budget = Budget(ALLOWANCE)

    def begin(self, start: float, end: float, series: Array) -> None:
        """Turn to a step with this Chebyshev series."""
        self._start, self._h = start, end - start
        self._columns: list[list[float]] = series.view(float).T[self._components].tolist()
        self.budget.earn(STEP)

    def settled(self, low: float, high: float, earliest: float, latest: float) -> bool:
        """Tell whether that is shown between two times, or no more is to be spent on it."""
        # Beside a change no part is ever settled, however short.
        if abs(high - low) <= WIDE_STEP * abs(self._h) or self.budget.credit <= 0:
            return True
        return self.proven(low, high, earliest, latest)

    def proven(self, low: float, high: float, earliest: float, latest: float) -> bool:
        """Tell whether that is shown between two times; the tape gets none beyond the other two."""
        if not self.budget.spend(len(self._plan) + OVERHEAD):
            return False
        a, b = 2 * (low - self._start) / self._h - 1, 2 * (high - self._start) / self._h - 1
        for index in range(len(self._columns)):
            self._confine(self._components[index], self._columns[index], a, b)
        self._enclosure.run(
            self._plan, min(max(low, earliest), latest), min(max(high, earliest), latest)
        )
        return self._enclosure.settled(self._outputs)

    def _confine(self, component: int, series: list[float], a: float, b: float) -> None:
        """Bound a component between two places in [-1, 1], by its chord and its curvature."""
        mean: float = series[0]
        at_a = at_b = mean
        curvature = spread = 0.0
        before_a, before_b, basis_a, basis_b = 1.0, 1.0, a, b
        for j in range(1, len(series)):
            term: float = series[j]
            at_a, at_b = at_a + term * basis_a, at_b + term * basis_b
            spread, curvature = spread + abs(term), curvature + abs(term) * j * j * (j * j - 1) / 3
            before_a, basis_a = basis_a, 2 * a * basis_a - before_a
            before_b, basis_b = basis_b, 2 * b * basis_b - before_b
        sag = curvature * (b - a) * (b - a) / 8
        low = max(min(at_a, at_b) - sag, mean - spread)
        self._enclosure.confine(Y + component, low, min(max(at_a, at_b) + sag, mean + spread))
