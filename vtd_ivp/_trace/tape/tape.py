# compiled
"""A list of operations in which no expression stands twice."""

from __future__ import annotations

import math
from math import floor, inf, nan
from typing import Any

import numpy as np

from ..._common import Array
from .operations import (
    ABS,
    ADD,
    APPLY,
    AT_MOST,
    BELOW,
    BITS,
    CALL,
    CONSTANT,
    DIVIDE,
    EQUAL,
    FLOOR,
    INPUT,
    JOIN,
    LESS,
    LIBM,
    LONG_TABLE,
    LOOKUP,
    MAX,
    MIN,
    MOST_NODES,
    MOVING,
    MULTIPLY,
    NEGATE,
    OBJECT,
    ONE,
    OPAQUE,
    PARAMETER,
    PART,
    PRODUCT,
    QUOTIENT,
    RECURRING,
    REMAINDER,
    ROUND,
    SEARCH,
    SELECT,
    STATE,
    SUBTRACT,
    SWITCHED,
    TIME,
    UNBOUNDED,
    ZERO,
)
from .routines import Matrix, Reader, Routine

QUICK = {ufunc: getattr(math, name) for ufunc, name in LIBM.items() if hasattr(math, name)}


class TooLong(Exception):
    """A tape has outgrown its limit."""


def call(ufunc: Any, a: float, b: float) -> float:
    """Apply a ufunc of one or two floats, without a warning or an exception."""
    quick, single = QUICK.get(ufunc), ufunc.nin == 1
    if quick is not None:
        try:
            return quick(a) if single else quick(a, b)
        except (ValueError, OverflowError):
            pass
    with np.errstate(all="ignore"):
        return float(ufunc(a) if single else ufunc(a, b))


def compute(op: int, a: float, b: float, c: Any) -> float:
    """Carry out an operation as the interpreter does."""
    if op <= NEGATE:
        if op == DIVIDE:
            return a / b if b != 0 else call(np.divide, a, b)
        return a + b if op == ADD else a - b if op == SUBTRACT else a * b if op == MULTIPLY else -a
    if op == PRODUCT:
        return 0.0 if a == 0 or b == 0 else a * b
    if op == SELECT:
        return b if a != 0 else c
    if op == CALL:
        return call(c, a, b)
    if op == ABS:
        return abs(a)
    if op in (MAX, MIN):
        return a if a != a or (a > b if op == MAX else a < b) else b
    if op in (LESS, BELOW, AT_MOST, EQUAL):
        return 1.0 if (a == b if op == EQUAL else a <= b if op == AT_MOST else a < b) else 0.0
    if op in (FLOOR, ROUND):
        return a if not abs(a) < inf else float(floor(a) if op == FLOOR else round(a))
    if op in (QUOTIENT, REMAINDER):
        return _divided(a, b)[0 if op == QUOTIENT else 1] if b != 0 else nan
    if op == SEARCH:
        return float(c.searchsorted(a, "right"))
    return float(c[int(a)]) if -len(c) <= a < len(c) else nan


def _divided(a: Any, b: Any) -> tuple[float, float]:
    return divmod(a, b)


class Tape:
    """Nodes, known by their numbers, each of which comes after its operands.

    Attributes
    ----------
    n, m : int
        The lengths of the state and of the parameters.
    limit : int
        The number of nodes beyond which `TooLong` is raised.
    values : list
        For each node its constant or its object, or None.
    profiles : dict
        For nodes that index long tables, the tables that hold values and not places.
    """

    def __init__(self, n: int, m: int, limit: int) -> None:
        self.n, self.m, self.limit = n, m, min(limit, MOST_NODES)
        self.values: list[Any] = []
        self.profiles: dict[int, tuple[Array, ...]] = {}
        self._codes: list[int] = []
        self._flags: list[int] = []
        self._nodes: dict[int, int] = {}
        self._constants: dict[Any, int] = {}
        self.constant(0.0)
        self.constant(1.0)
        for i in range(1 + n + m):
            self.input(TIME if i == 0 else STATE if i <= n else PARAMETER)

    def copy(self, limit: int) -> Tape:
        """Return a tape that has the same nodes and may get more."""
        tape = Tape.__new__(Tape)
        tape.n, tape.m, tape.limit = self.n, self.m, min(limit, MOST_NODES)
        tape.values, tape.profiles = self.values[:], self.profiles.copy()
        tape._codes, tape._flags = self._codes[:], self._flags[:]
        tape._nodes, tape._constants = self._nodes.copy(), self._constants.copy()
        return tape

    def size(self) -> int:
        """Return the number of nodes."""
        return len(self._codes)

    def holds_data(self) -> bool:
        """Tell whether it has a long table or a routine."""
        return len([flags for flags in self._flags if flags & UNBOUNDED]) > 0

    def op(self, node: int) -> int:
        """Return a node's operation."""
        code: int = self._codes[node]
        return code >> 3 * BITS

    def operand(self, node: int, slot: int) -> int:
        """Return a node's operand a, b or c by its number; one that is not used is ZERO."""
        code: int = self._codes[node]
        return code >> slot * BITS & MOST_NODES

    def flags(self, node: int) -> int:
        """Return what a node depends on, and how."""
        return self._flags[node]

    def _append(self, code: Any, flags: int, value: Any) -> int:
        node = len(self._codes)
        if node >= self.limit:
            raise TooLong
        self._codes.append(code)
        self._flags.append(flags)
        self.values.append(value)
        return node

    def input(self, flags: int) -> int:
        """Return a new input."""
        return self._append(INPUT, flags | MOVING, None)

    def constant(self, value: float) -> int:
        """Return the node of a number."""
        return self._named(value, CONSTANT, 0, float(value))

    def _named(self, key: Any, op: int, flags: int, value: Any) -> int:
        node = self._constants.get(key)
        if node is None:
            node = self._constants[key] = self._append(op << 3 * BITS, flags, value)
        return node

    def function(self, ufunc: np.ufunc) -> int:
        """Return the node of a ufunc."""
        return self._named(ufunc, OBJECT, RECURRING, ufunc)

    def table(self, values: Any) -> int:
        """Return the node of a vector. A long one is not copied."""
        values = np.ascontiguousarray(values, float)
        if len(values) > LONG_TABLE:
            return self._named((values.ctypes.data, len(values)), OBJECT, UNBOUNDED, values)
        key = values.tobytes()
        return self._named(key, OBJECT, 0, np.frombuffer(key))

    def apply(self, op: int, a: int, b: int, c: int) -> int:
        """Return the node for an operation on other nodes, or a simpler one of equal value."""
        if a > b and op in (ADD, MULTIPLY, PRODUCT, MAX, MIN, EQUAL):
            a, b = b, a
        x, y = self.values[a], self.values[b]
        if op == SELECT:
            if x is not None or b == c:
                return b if x is None or x != 0 else c
        elif x is not None and y is not None:
            return self.constant(compute(op, x, y, self.values[c]))
        elif op <= PRODUCT:
            if op == PRODUCT and (x is not None or y is not None):
                op = MULTIPLY
            simpler = self._simplified(op, a, b)
            if simpler >= 0:
                return simpler
        return self._node(op, a, b, c)

    def _node(self, op: int, a: int, b: int, c: int) -> int:
        code = a | b << BITS | c << 2 * BITS | op << 3 * BITS
        key: Any = code
        node = self._nodes.get(key)
        if node is None:
            node = self._nodes[key] = self._append(key, self._flags_of(op, a, b, c), None)
        return node

    def call(self, key: Any, routine: Routine, inputs: list[int], live: int) -> int:
        """Return the node that runs a routine, or the one known by this key, while it is `live`."""
        joined = ZERO
        for node in inputs:
            joined = self._node(JOIN, joined, node, 0)
        flags = UNBOUNDED if type(routine) is Matrix else UNBOUNDED | SWITCHED | OPAQUE
        return self._node(APPLY, joined, live, self._named(key, OBJECT, flags, routine))

    def part(self, call: int, steps: Any, moving: bool) -> int:
        """Return a number that a `Reader` finds in the result of a routine."""
        reader = self._named((steps, moving), OBJECT, MOVING * moving, Reader(steps))
        return self._node(PART, call, 0, reader)

    def inputs(self, call: int) -> list[int]:
        """Return the nodes that a routine is run on."""
        joined, found = self.operand(call, 0), []
        while joined != ZERO:
            found.append(self.operand(joined, 1))
            joined = self.operand(joined, 0)
        return found[::-1]

    def _simplified(self, op: int, a: int, b: int) -> int:
        """Apply the rules for 0 and 1. As in a sparse matrix, a zero factor cancels even NaN."""
        if a == ZERO:
            return b if op == ADD else self.apply(NEGATE, b, 0, 0) if op == SUBTRACT else ZERO
        if a == ONE and op == MULTIPLY:
            return b
        if (op == SUBTRACT and b == ZERO) or (op == DIVIDE and b == ONE):
            return a
        return self.operand(a, 0) if op == NEGATE and self.op(a) == NEGATE else -1

    def is_choice(self, op: int, a: int) -> bool:
        """Tell whether this ends a search such as `argmin`, and stands for all its comparisons."""
        return op == FLOOR and self.op(a) == SELECT and self.op(self.operand(a, 0)) == BELOW

    def _flags_of(self, op: int, a: int, b: int, c: int) -> int:
        flags = self.flags(b) | self.flags(c)
        flags |= self.flags(a) & ~MOVING if op == SELECT else self.flags(a)
        if op == PART:
            return self.flags(a) if self.flags(c) else self.flags(a) & ~MOVING
        if op >= REMAINDER:
            flags |= SWITCHED | (RECURRING if op == REMAINDER or op >= FLOOR else 0)
        if self.is_choice(op, a):
            flags |= UNBOUNDED
        if op == SEARCH:  # unlike a value from a long table, a place in it is easy to bound
            flags = flags & ~UNBOUNDED | self.flags(a) & UNBOUNDED
        return flags & ~MOVING if op >= LESS or op in (BELOW, LOOKUP) else flags

    def needed(self, outputs: list[int]) -> list[int]:
        """Return, in order, the operations that these nodes depend on or are."""
        found, waiting = set(), outputs[:]
        while waiting:
            node = waiting.pop()
            if self.op(node) > OBJECT and node not in found:
                found.add(node)
                for slot in range(3):
                    waiting.append(self.operand(node, slot))
        return sorted(found)
