# compiled
"""Evaluating a tape without the kernel."""

from __future__ import annotations

from math import sin
from typing import Any

import numpy as np

from ..._common import Array
from .operations import APPLY, JOIN, MOVING, OBJECT, PART, SELECT, T
from .routines import result_of
from .tape import Tape, compute


class Point:
    """The values of a tape's nodes for some inputs.

    With `noise`, each result is off by up to that share, as if it had been rounded coarsely.
    """

    def __init__(self, tape: Tape, inputs: list[float], noise: float = 0.0) -> None:
        self._tape, self._noise = tape, noise
        self.values = tape.values[:T] + inputs

    def value(self, node: int) -> float:
        """Evaluate all nodes up to this one, on a tape that may have grown."""
        for earlier in range(len(self.values), node + 1):
            self.values.append(self._tape.values[earlier])
            if self._tape.op(earlier) > OBJECT:
                self._compute(earlier)
        return self.values[node]

    def run(self, plan: list[int], t: float) -> None:
        """Evaluate just these operations, at another time."""
        if len(self.values) < self._tape.size():
            self.values += self._tape.values[len(self.values) :]
        self.values[T] = t
        for node in plan:
            self._compute(node)

    def _compute(self, node: int) -> None:
        tape, values = self._tape, self.values
        a, b = values[tape.operand(node, 0)], values[tape.operand(node, 1)]
        c = values[tape.operand(node, 2)]
        if tape.op(node) in (JOIN, APPLY):
            run = tape.op(node) == APPLY and b != 0
            values[node] = result_of(c, [values[i] for i in tape.inputs(node)]) if run else None
            return
        value: float = c.read(a) if tape.op(node) == PART else compute(tape.op(node), a, b, c)
        if self._noise and tape.op(node) != SELECT and tape.flags(node) & MOVING:
            value *= 1 + self._noise * sin(node * (node + 1 / self._noise))
        values[node] = value


def point_with(tape: Tape, p: Array, noise: float = 0.0) -> Point:
    """Return a point that holds the constants and these parameters, for plans to run on."""
    point = Point(tape, [0.0] * (1 + tape.n) + p.tolist(), noise)
    point.run([], 0.0)
    return point


class Program:
    """The operations that lead from `inputs`, of which the first is the time, to `outputs`."""

    def __init__(self, tape: Tape, inputs: list[int], outputs: list[int]) -> None:
        self.tape, self.inputs, self.outputs = tape, inputs, outputs
        self.plan = tape.needed(outputs)
        self.size, self.products, self.calls = len(self.plan), 0, 0


class Machine:
    """Runs a `Program`, as the kernel's class of this name does."""

    def __init__(self) -> None:
        self.program: Any = None

    def load(self, program: Program | None, p: Array) -> None:
        """Take a program, or none, and its parameters."""
        self.program = program
        if program is not None:
            self._point = point_with(program.tape, p)

    def __call__(self, t: float, y: Array) -> Array:
        """Return the outputs."""
        values = self._point.values
        for node, value in zip(self.program.inputs[1:], y.tolist(), strict=True):
            values[node] = value
        self._point.run(self.program.plan, t)
        return np.array([values[node] for node in self.program.outputs])
