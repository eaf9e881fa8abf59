# compiled
"""Derivatives of a tape, as further nodes on it."""

from __future__ import annotations

from heapq import heappop, heappush
from math import sin
from typing import Any

import numpy as np

from ..._scales import CBRT_EPS, FINEST
from ..elementary import SLOPES, SPECIAL_SLOPES, slope, special
from . import routines
from .operations import (
    ABS,
    ADD,
    APPLY,
    CALL,
    DIVIDE,
    EQUAL,
    INPUT,
    JOIN,
    LESS,
    MAX,
    MIN,
    MOVING,
    MULTIPLY,
    NEGATE,
    ONE,
    PART,
    PRODUCT,
    QUOTIENT,
    SELECT,
    STATE,
    SUBTRACT,
    TIME,
    ZERO,
    T,
    Y,
)
from .routines import Matrix, Partial
from .tape import Tape

ARITHMETIC: dict[Any, int] = {
    np.add: ADD,
    np.subtract: SUBTRACT,
    np.multiply: MULTIPLY,
    np.divide: DIVIDE,
    np.negative: NEGATE,
}
# The derivative by the second operand is half the first of these times the function of the order
# below, plus half the second times that of the order above.
BESSEL = {special.jv: (1, -1), special.yv: (1, -1), special.iv: (1, 1), special.kv: (-1, -1)}


class Derivation:
    """Applies the chain rule to one operation at a time.

    With `consistent`, all ties of `max`, `min` and `abs` are broken as by one small move of the
    inputs, as in Nesterov's lexicographic derivative (Math. Program. 104, 2005). A function that
    is smooth as a whole then gets its true derivative.

    Attributes
    ----------
    exact : bool
        False once a function has been differenced.
    """

    def __init__(self, tape: Tape, consistent: bool = False) -> None:
        self._tape, self.exact, self._consistent = tape, True, consistent
        self._move: dict[int, int] = {}
        self._slopes: dict[tuple[int, int], int] = {}

    def _chain(self, node: int, slot: int, seed: int, inputs: list[int] | None = None) -> int:
        """Return `seed` times the derivative of a node by one of its operands.

        The products let a zero win, so that no NaN comes from the unused side of a choice.
        """
        tape, op = self._tape, self._tape.op(node)
        a, b = tape.operand(node, 0), tape.operand(node, 1)
        if op in (ADD, SUBTRACT, NEGATE):
            return seed if op == ADD or (op == SUBTRACT and slot == 0) else self._negated(seed)
        if op == SELECT:
            return ZERO if slot == 0 else self._either(a, seed, slot == 1)
        if op in (MAX, MIN):
            # A tie with a constant is a bound that the other is about to leave, as a rule.
            a, b, slot = (b, a, 1 - slot) if tape.values[a] is not None else (a, b, slot)
            second = self._less(a, b) if op == MAX else self._less(b, a)
            return self._either(second, seed, slot == 1)
        if op == ABS:
            return tape.apply(SELECT, self._less(a, ZERO), self._negated(seed), seed)
        if op in (MULTIPLY, PRODUCT):
            factor = b if slot == 0 else a
        elif op == DIVIDE:
            factor = tape.apply(DIVIDE, ONE, b, 0)
            if slot == 1:
                factor = self._negated(tape.apply(PRODUCT, node, factor, 0))
        elif inputs is not None:
            factor = self._partial(node, slot, inputs)
        elif op == CALL:
            if (node, slot) not in self._slopes:
                self._slopes[node, slot] = self._slope(node, slot, a, b)
            factor = self._slopes[node, slot]
        else:
            factor = ONE if slot == 0 else self._negated(tape.apply(QUOTIENT, a, b, 0))
        return tape.apply(PRODUCT, seed, factor, 0)

    def _less(self, a: int, b: int) -> int:
        tape = self._tape
        less = tape.apply(LESS, a, b, 0)
        if not self._consistent or (tape.flags(a) | tape.flags(b)) & TIME:  # those do not last
            return less
        for node in range(Y, Y + tape.n + tape.m if not self._move else Y):
            self._move[node] = tape.constant(2 + sin(node * node))
        moves = self.along([a, b], self._move)
        tied = tape.apply(LESS, moves[0], moves[1], 0)
        return tape.apply(SELECT, tape.apply(EQUAL, a, b, 0), tied, less)

    def _partial(self, node: int, index: int, inputs: list[int]) -> int:
        """Return the derivative of a part of a routine's result by one of the inputs."""
        tape, call = self._tape, self._tape.operand(node, 0)
        routine, reader = tape.values[tape.operand(call, 2)], tape.values[tape.operand(node, 2)]
        if type(routine) is Matrix:
            return tape.constant(reader.read(routine.entries[:, index]))
        self.exact = False
        near = tape.call((call, index), Partial(routine, index), inputs, tape.operand(call, 1))
        return tape.part(near, ((routines.slope, reader.steps),), True)

    def _negated(self, node: int) -> int:
        return self._tape.apply(NEGATE, node, 0, 0)

    def _either(self, condition: int, seed: int, wanted: bool) -> int:
        return self._tape.apply(
            SELECT, condition, seed if wanted else ZERO, ZERO if wanted else seed
        )

    def _of(self, function: np.ufunc, a: int, b: int = 0) -> int:
        if function in ARITHMETIC:
            return self._tape.apply(ARITHMETIC[function], a, b, 0)
        return self._tape.apply(CALL, a, b, self._tape.function(function))

    def _lift(self, number: float) -> int:
        return self._tape.constant(number)

    def _slope(self, node: int, slot: int, a: int, b: int) -> int:
        tape, of = self._tape, self._of
        function = tape.values[tape.operand(node, 2)]
        rule = SLOPES.get(function) or SPECIAL_SLOPES.get(function)
        if rule is not None:
            return slope(rule, of, self._lift, a, node)
        if function is np.power:
            if slot == 1:
                return tape.apply(PRODUCT, node, of(np.log, a), 0)
            return tape.apply(PRODUCT, b, of(np.power, a, of(np.subtract, b, ONE)), 0)
        if function is np.hypot:
            return tape.apply(PRODUCT, b if slot else a, of(np.divide, ONE, node), 0)
        if function is np.arctan2:
            length = of(np.hypot, a, b)
            return of(np.divide, of(np.divide, of(np.negative, a) if slot else b, length), length)
        if function in BESSEL and slot == 1:
            below, above = BESSEL[function]
            low = of(
                np.multiply, tape.constant(below / 2), of(function, of(np.subtract, a, ONE), b)
            )
            high = of(np.multiply, tape.constant(above / 2), of(function, of(np.add, a, ONE), b))
            return of(np.add, low, high)
        self.exact, x = False, b if slot else a
        # Other functions get central differences, to about ten digits.
        spread = of(np.multiply, tape.constant(CBRT_EPS), tape.apply(ABS, x, 0, 0))
        spread = of(np.add, spread, tape.constant(FINEST))
        up, down = of(np.add, x, spread), of(np.subtract, x, spread)
        high = of(function, a, up) if slot else of(function, up, b)
        low = of(function, a, down) if slot else of(function, down, b)
        return of(np.divide, of(np.subtract, high, low), of(np.subtract, up, down))

    def gradient(self, output: int, by: int) -> dict[int, int]:
        """Return the derivatives of a node by the inputs of some kinds, less those that are 0."""
        tape = self._tape
        adjoints, waiting, result = {output: ONE}, [-output], {}
        while waiting:
            node = -heappop(waiting)
            seed = adjoints[node]
            if seed == ZERO or not self._varies(node, by):
                continue
            if tape.op(node) == INPUT:
                result[node] = seed
                continue
            inputs = tape.inputs(tape.operand(node, 0)) if tape.op(node) == PART else None
            for slot in range(3 if inputs is None else len(inputs)):
                operand: int = tape.operand(node, slot) if inputs is None else inputs[slot]
                if self._varies(operand, by):
                    if operand not in adjoints:
                        heappush(waiting, -operand)
                    term = self._chain(node, slot, seed, inputs)
                    adjoints[operand] = tape.apply(ADD, adjoints.get(operand, ZERO), term, 0)
        return result

    def _varies(self, node: int, by: int) -> bool:
        flags = self._tape.flags(node)
        return flags & by != 0 and flags & MOVING != 0

    def along(self, outputs: list[int], tangents: dict[int, int]) -> list[int]:
        """Return the derivatives of nodes in a direction; `tangents` gains all that are met."""
        tape = self._tape
        for node in tape.needed(outputs):
            if tape.flags(node) & MOVING and node not in tangents:
                tangents[node] = self._tangent(node, tangents)
        return [tangents.get(output, ZERO) for output in outputs]

    def _tangent(self, node: int, tangents: dict[int, int]) -> int:
        tape, op, total = self._tape, self._tape.op(node), ZERO
        call = node if op == APPLY else tape.operand(node, 0)
        routine = tape.values[tape.operand(call, 2)] if op in (APPLY, PART) else None
        if type(routine) is Matrix:  # the same product, on the tangents
            if op == PART:
                return tape.part(tangents[call], tape.values[tape.operand(node, 2)].steps, True)
            seeds = [tangents.get(each, ZERO) for each in tape.inputs(node)]
            return tape.call(routine, routine, seeds, ONE)
        inputs = tape.inputs(call) if op == PART else None
        for slot in range(0 if op in (JOIN, APPLY) else 3 if inputs is None else len(inputs)):
            seed = tangents.get(tape.operand(node, slot) if inputs is None else inputs[slot], ZERO)
            if seed != ZERO:
                total = tape.apply(ADD, total, self._chain(node, slot, seed, inputs), 0)
        return total


def work(tape: Tape, outputs: list[int]) -> int:
    """Return how many nodes the gradients of all outputs pass through."""
    rows: dict[int, Any] = {}  # for each node, a bit for each output that depends on it
    bit: Any = 1
    total = 0
    for node in outputs:
        rows[node], bit = rows.get(node, 0) | bit, bit + bit
    for node in range(tape.size() - 1, T, -1):
        own = rows.pop(node, None)
        if own is not None and tape.flags(node) & MOVING:
            total += own.bit_count()
            for slot in range(3):
                operand = tape.operand(node, slot)
                if tape.flags(operand) & MOVING:
                    rows[operand] = rows[operand] | own if operand in rows else own
    return total


def jacobian(tape: Tape, outputs: list[int], by: int, first: int, width: int) -> dict[int, int]:
    """Return the entries by ``row * width + column``, where input `first` is column 0."""
    derivation, entries = Derivation(tape), {}
    for row in range(len(outputs)):
        for node, entry in derivation.gradient(outputs[row], by).items():
            entries[row * width + node - first] = entry
    return entries


def taylor(tape: Tape, outputs: list[int], count: int) -> tuple[list[int], list[int]] | None:
    """Return inputs and outputs for `count` Taylor coefficients along a curve, if they are exact.

    The inputs are the time, its slope, and then the curve's coefficients order by order.
    """
    derivation, rate, row = Derivation(tape), tape.input(STATE), list(range(Y, Y + tape.n))
    inputs, results, tangents = [T, rate, *row], outputs[:], {T: rate}
    for order in range(1, count):
        following = [tape.input(STATE) for _ in row]
        for i in range(tape.n):
            tangents[row[i]] = tape.apply(MULTIPLY, tape.constant(order), following[i], 0)
        row = following
        inputs += row
    share = 1.0
    for order in range(1, count):
        outputs, share = derivation.along(outputs, tangents), share / order
        results += [tape.apply(MULTIPLY, tape.constant(share), node, 0) for node in outputs]
    return (inputs, results) if derivation.exact else None
