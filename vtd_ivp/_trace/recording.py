"""The paths of a function that a run has met, and the programs that are made from them."""

from __future__ import annotations

from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from .._common import Array
from .._linalg.pattern import Pattern
from .._problem.matrices import SEARCH_ZEROS_FROM
from .record.path import Fork
from .tape import derive
from .tape.evaluate import Point
from .tape.operations import (
    AT_MOST,
    DIVIDE,
    EQUAL,
    FLOOR,
    LESS,
    MOST_NODES,
    MOVING,
    OPAQUE,
    PARAMETER,
    QUOTIENT,
    SELECT,
    STATE,
    SUBTRACT,
    SWITCHED,
    TIME,
    ZERO,
    T,
    Y,
)
from .tape.switches import Switch, find_switches
from .tape.tape import Tape, TooLong

# From this size on, passing over the zeros of a Jacobian takes longer than listing the rest.
SPARSE_FROM = 16
DENSE_SHARE = 0.5  # unless more of its entries than this are not zero
# A Jacobian is left to differences if deriving it takes this many times the nodes of the tape and
# this many more, as behind a dense product or a sum over all components.
FILL_IN, SMALL_FILL = 8, 2000
NEVER = 0.5  # in a signature, for a switch that nothing depends on just now


class Recording:
    """It never changes: a new path gives a new recording, which is one of its `children`.

    So what a run computes does not depend on the runs before it. Each program ends with the
    status that `Fork` describes, and is made when it is first needed.

    Attributes
    ----------
    engine : module
        Has the classes `Program` and `Machine`.
    paths : int
        How many it has.
    conditions : list of int
        The branches of the latest.
    """

    def __init__(
        self, tape: Tape, tree: Fork, conditions: list[int], parent: Recording | None, engine: Any
    ) -> None:
        self.tape, self.tree, self.engine = tape, tree, engine
        self.paths: int = 1 if parent is None else parent.paths + 1
        self.conditions, self.branched = conditions, tree.condition != ZERO
        self.children: list[Any] = []
        self.inputs, (*self.results, self.status) = list(range(T, Y + tape.n)), tree.outputs
        self.values = engine.Program(tape, self.inputs, tree.outputs)
        flags = reduce(or_, map(tape.flags, tree.outputs))
        self.switched, self.opaque = bool(flags & SWITCHED), bool(flags & OPAQUE)
        self._made: dict[Any, Any] = {}

    def departure(self, point: list[float]) -> int:
        """Return the flags of the condition at which a point leaves the known paths."""
        values, fork, condition = Point(self.tape, point), self.tree, ZERO
        while fork is not None and fork.condition != ZERO:
            condition = fork.condition
            fork = fork.yes if values.value(condition) else fork.no
        return self.tape.flags(condition)

    def made(self, make: Any, *args: Any) -> Any:
        """Return ``make(self, tape, *args)`` for a copy of the tape, or None if it overflows."""
        key = make, args
        if key not in self._made:
            try:
                self._made[key] = make(self, self.tape.copy(MOST_NODES), *args)
            except TooLong:
                self._made[key] = None
        return self._made[key]

    def program(self, tape: Tape, outputs: list[int], inputs: list[int] | None = None) -> Any:
        """Return the program for some nodes and the status."""
        return self.engine.Program(tape, inputs or self.inputs, [*outputs, self.status])


def _fills_in(recording: Recording, tape: Tape) -> bool:
    large = tape.n * tape.size() > FILL_IN * tape.size() + SMALL_FILL
    return large and derive.work(tape, recording.results) > FILL_IN * tape.size() + SMALL_FILL


def jacobian(recording: Recording, tape: Tape) -> tuple[Pattern, Any] | None:
    """Return the pattern of the Jacobian and the program for its entries."""
    if _fills_in(recording, tape):
        return None
    n = tape.n
    entries = derive.jacobian(tape, recording.results, STATE, Y, n)
    if n >= SPARSE_FROM and len(entries) <= DENSE_SHARE * n * n:
        keys = sorted(entries)
        pattern = Pattern(n, np.array(keys, np.int64))
        pattern.tiny = n < SEARCH_ZEROS_FROM
        return pattern, recording.program(tape, [entries[key] for key in keys])
    outputs = [ZERO] * (n * n)
    for key, entry in entries.items():
        outputs[key] = entry
    return Pattern(n), recording.program(tape, outputs)


def taylor(recording: Recording, tape: Tape, count: int) -> Any:
    """Return the program for the Taylor coefficients along a curve, if they are exact."""
    found = derive.taylor(tape, recording.results, count)
    return found and recording.program(tape, found[1], found[0])


class Signature(NamedTuple):
    """A program whose outputs change just where a switch is passed, and their nodes on a tape."""

    program: Any
    tape: Tape
    outputs: list[int]


def _signature(recording: Recording, tape: Tape, switches: list[Switch]) -> Signature | None:
    if not switches:
        return None
    never = tape.constant(NEVER)
    outputs = [tape.apply(SELECT, live, node, never) for node, live in switches]
    return Signature(recording.engine.Program(tape, recording.inputs, outputs), tape, outputs)


def signature(recording: Recording, tape: Tape) -> Signature | None:
    """Return the signature of the switches in the state, if there are any."""
    return _signature(recording, tape, find_switches(tape, recording.tree.outputs, False))


def signs(recording: Recording, tape: Tape) -> Signature:
    """Return the signature that changes with the sign of a scalar function, or with its path."""
    value = recording.results[0]
    outputs = [tape.apply(LESS, value, ZERO, 0), tape.apply(LESS, ZERO, value, 0), recording.status]
    return Signature(None, tape, outputs)


def _both_kinds(recording: Recording, tape: Tape) -> list[Switch]:
    return [
        each
        for timed in (True, False)
        for each in find_switches(tape, recording.tree.outputs, timed)
    ]


def all_switches(recording: Recording, tape: Tape) -> Any:
    """Return the program of a signature that has the switches in time too."""
    found = _signature(recording, tape, _both_kinds(recording, tape))
    return found and found.program


def gap(recording: Recording, tape: Tape, index: int) -> Any:
    """Return a program for what one of `all_switches` compares, and its gradient by t, y and p."""
    return difference(recording, tape, _both_kinds(recording, tape)[index].node)


def _compared(tape: Tape, node: int) -> int:
    op, value, other = tape.op(node), tape.operand(node, 0), tape.operand(node, 1)
    if op < FLOOR or op == QUOTIENT:
        return tape.apply(SUBTRACT if op < FLOOR else DIVIDE, value, other, 0)
    return value


def difference(recording: Recording, tape: Tape, node: int) -> Any:
    """Like `gap`, for a comparison that is known by its node."""
    value = _compared(tape, node)
    gradient = derive.Derivation(tape).gradient(value, TIME | STATE | PARAMETER)
    slopes = [gradient.get(node, ZERO) for node in range(T, Y + tape.n + tape.m)]
    return recording.engine.Program(tape, recording.inputs, [value, *slopes])


def ties(recording: Recording, tape: Tape) -> tuple[list[int], Any] | None:
    """Return the comparisons that may stay just on their edge, and a program for their gaps."""
    nodes = []
    for node in tape.needed([*recording.results, recording.status]):
        a, b = tape.operand(node, 0), tape.operand(node, 1)
        flags = tape.flags(a) | tape.flags(b)
        lasting = tape.op(node) == EQUAL or not flags & STATE
        if tape.op(node) in (LESS, AT_MOST, EQUAL) and a != b and lasting and flags & MOVING:
            nodes += [] if flags & TIME else [node]
    gaps = [_compared(tape, node) for node in nodes]
    return (nodes, recording.program(tape, gaps)) if nodes else None


class Tangent(NamedTuple):
    """A program for the Jacobian on its `pattern`, and then for the derivatives by parameters.

    These belong to `rows`, and to `columns` that count the parameters that were asked for.
    """

    program: Any
    pattern: Pattern
    rows: Array
    columns: Array


def _entries(tape: Tape, outputs: list[int], by: int, inputs: list[int]) -> Array:
    """Return the rows, the places among `inputs`, and the nodes of derivatives, row by row."""
    derivation, places = derive.Derivation(tape, True), {node: j for j, node in enumerate(inputs)}
    found = [
        (row, places[node], entry)
        for row, output in enumerate(outputs if inputs else ())
        for node, entry in sorted(derivation.gradient(output, by).items())
        if node in places
    ]
    return np.array(found, np.intp).reshape(-1, 3).T


def tangent(recording: Recording, tape: Tape, wrt: tuple[int, ...]) -> Tangent | None:
    """Return what the sensitivities need of `fun`."""
    n, results = tape.n, recording.results
    if n * tape.size() > MOST_NODES and derive.work(tape, results) > MOST_NODES:
        return None
    rows, columns, nodes = _entries(tape, results, STATE, recording.inputs[1:])
    pattern = Pattern(n, rows.astype(np.int64) * n + columns)
    rows, columns, more = _entries(tape, results, PARAMETER, [Y + n + j for j in wrt])
    program = recording.program(tape, nodes.tolist() + more.tolist())
    return Tangent(program, pattern, rows, columns)


def slopes(recording: Recording, tape: Tape, wrt: tuple[int, ...]) -> tuple[Any, Array, Array]:
    """Return a program for the derivatives by t, y and parameters, and their rows and columns."""
    inputs = [*recording.inputs, *(Y + tape.n + j for j in wrt)]
    rows, columns, nodes = _entries(tape, recording.results, TIME | STATE | PARAMETER, inputs)
    return recording.program(tape, nodes.tolist()), rows, columns
