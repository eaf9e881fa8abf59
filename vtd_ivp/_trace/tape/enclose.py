# compiled
"""Bounds on nodes over ranges of the inputs. Rounding is monotone, so they hold as computed."""

from __future__ import annotations

from math import floor, inf, pi
from typing import Any

import numpy as np

from ..elementary import special
from .operations import (
    ABS,
    ADD,
    AT_MOST,
    BELOW,
    CALL,
    DIVIDE,
    EQUAL,
    JOIN,
    LESS,
    LOOKUP,
    MAX,
    MIN,
    NEGATE,
    PART,
    QUOTIENT,
    REMAINDER,
    SELECT,
    SUBTRACT,
    T,
)
from .tape import Tape, call, compute

MONOTONE = {
    *(np.sqrt, np.cbrt, np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10, np.log1p),
    *(np.sinh, np.tanh, np.arcsin, np.arccos, np.arctan, np.arcsinh, np.arccosh, np.arctanh),
    *(special.expit, special.logit, special.erf, special.erfc, special.erfinv, special.ndtr),
}
# Where these have a maximum or a pole, in half turns. The next turning point is half a turn on.
PERIODIC = {np.sin: 0.5, np.cos: 0.0, np.tan: 0.5}


class Enclosure:
    """Interval arithmetic. `values` gives the constants and parameters.

    Attributes
    ----------
    low, high : float
        The bounds on the last operation. They are infinite where nothing is known.
    """

    def __init__(self, tape: Tape, values: list[Any]) -> None:
        self._tape, self._lows, self._highs = tape, values[:], values[:]

    def confine(self, node: int, low: float, high: float) -> None:
        """Bound an input other than the time."""
        self._lows[node], self._highs[node] = low, high

    def settled(self, nodes: list[int]) -> bool:
        """Tell whether each of these has only one value."""
        for node in nodes:  # noqa: SIM110  (a generator would keep it from being compiled)
            if self._lows[node] != self._highs[node]:
                return False
        return True

    def run(self, plan: list[int], start: float, end: float) -> None:
        """Bound these operations for all times between two."""
        tape, lows, highs = self._tape, self._lows, self._highs
        lows[T], highs[T] = min(start, end), max(start, end)
        for node in plan:
            op, a, b = tape.op(node), tape.operand(node, 0), tape.operand(node, 1)
            c = tape.operand(node, 2)
            if JOIN <= op <= PART:
                self._span(-inf, inf)
            elif op != SELECT:
                self._bound(op, lows[a], highs[a], lows[b], highs[b], lows[c], a == b)
            elif lows[a] == highs[a] or lows[a] > 0:
                chosen = c if lows[a] == 0 else b
                self._span(lows[chosen], highs[chosen])
            else:
                self._span(min(lows[b], lows[c]), max(highs[b], highs[c]))
            lows[node], highs[node] = self.low, self.high

    def _span(self, x: float, y: float) -> None:
        known = x == x and y == y
        self.low, self.high = min(x, y) if known else -inf, max(x, y) if known else inf

    def _bound(
        self, op: int, a0: float, a1: float, b0: float, b1: float, c: Any, same: bool
    ) -> None:
        if a0 == a1 and b0 == b1:
            value = compute(op, a0, b0, c)
            self._span(value, value)
        elif op in (ADD, NEGATE, MAX, MIN) or (op > EQUAL and op != QUOTIENT):
            self._span(compute(op, a0, b0, c), compute(op, a1, b1, c))
        elif op in (SUBTRACT, LESS, BELOW, AT_MOST):
            self._span(compute(op, a0, b1, c), compute(op, a1, b0, c))
        elif op == ABS:
            self._span(max(max(a0, -a1), 0.0), max(-a0, a1))
        elif op == EQUAL and same and a1 - a0 < inf:  # the test for NaN
            self._span(1.0, 1.0)
        elif op == EQUAL:
            self._span(0.0, 0.0 if a1 < b0 or b1 < a0 else 1.0)
        elif op == LOOKUP:
            entries = c[int(a0) : int(a1) + 1] if 0 <= a0 <= a1 < len(c) else c
            self._span(entries.min(), entries.max())
        elif op == CALL:
            self._call(c, a0, a1, b0, b1)
        elif op in (DIVIDE, QUOTIENT, REMAINDER) and b0 <= 0 <= b1:
            self._span(-inf, inf)
        elif op == REMAINDER:
            self._corners(QUOTIENT, a0, a1, b0, b1, c)
            if self.low == self.high:
                self._corners(op, a0, a1, b0, b1, c)
            else:
                self._span(min(b0, 0.0), max(b1, 0.0))
        else:
            self._corners(op, a0, a1, b0, b1, c)
            if same and op != DIVIDE:
                self.low = max(self.low, 0.0)

    def _corners(self, op: int, a0: float, a1: float, b0: float, b1: float, c: Any) -> None:
        self._span(compute(op, a0, b0, c), compute(op, a1, b1, c))
        if a0 != a1 and b0 != b1:
            low, high = self.low, self.high
            self._span(compute(op, a0, b1, c), compute(op, a1, b0, c))
            self._span(min(low, self.low), max(high, self.high))

    def _call(self, function: np.ufunc, a0: float, a1: float, b0: float, b1: float) -> None:
        if function in MONOTONE or (function is np.power and (a0 >= 0 or a1 < 0)):
            self._corners(CALL, a0, a1, b0, b1, function)
        elif function is np.cosh or function is np.hypot:
            nearest = call(function, max(max(a0, -a1), 0.0), max(max(b0, -b1), 0.0))
            self._span(nearest, call(function, max(-a0, a1), max(-b0, b1)))
        elif function in PERIODIC and a1 - a0 < inf:
            self._corners(CALL, a0, a1, b0, b1, function)
            first, last = floor(a0 / pi - PERIODIC[function]), floor(a1 / pi - PERIODIC[function])
            if last > first and function is np.tan:
                self._span(-inf, inf)
            elif last > first:
                both, top = last > first + 1, last % 2 == 0
                self._span(-1.0 if both or not top else self.low, 1.0 if both or top else self.high)
        else:
            self._span(-inf, inf)
