# compiled
"""One way through a function's branches, and the tree of all that are known."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..tape.evaluate import Point
from ..tape.operations import ADD, EQUAL, ONE, SELECT, STATE, SUBTRACT, ZERO
from ..tape.routines import Routine
from ..tape.tape import Tape
from .refusal import Refusal, Unsuited


class Fork(NamedTuple):
    """A branch, or with the condition ZERO the end of a path. A side not yet seen is None.

    `outputs` are the nodes of the results, whichever way it goes from here, and then a status:
    1 if they hold, 0 on a path that is unknown, and NaN where Python would raise.
    """

    condition: int
    no: Any
    yes: Any
    outputs: list[int]


def inconstant() -> Refusal:
    """Return the refusal of a function that does not take the same way twice."""
    return Refusal(
        "it branches in another way than it did before", "Let `fun` depend on its arguments alone."
    )


class Path:
    """Answers the questions that Python asks of symbols, from their values at one point.

    Attributes
    ----------
    numpy : object
        What serves NumPy's protocols for these symbols.
    strict : bool
        Whether the function has handlers, which must see every error that Python would raise.
    compared : bool
        Whether a truth value has been made, or `max` or `min` has chosen.
    patience : int
        In a library's code, which is then called in another way, the branches on the state that
        are still allowed. It is negative elsewhere.
    """

    def __init__(self, tape: Tape, inputs: list[float], tree: Fork | None, numpy: Any) -> None:
        self.tape, self.numpy, self._point = tape, numpy, Point(tape, inputs)
        self._fork, self._status = tree, ONE
        self._turns: list[tuple[Fork | None, int, bool]] = []
        self._decided: dict[int, bool] = {}
        self.strict = self.compared = False
        self.patience, self._calls = -1, 0

    def value(self, node: int) -> float:
        """Return the value of a node at this point, without making the path depend on it."""
        return self._point.value(node)

    def call(self, routine: Routine, inputs: list[int]) -> int:
        """Return the node of a call that is made on this path alone."""
        tape, live = self.tape, ONE
        for _, condition, taken in self._turns:
            live = tape.apply(SELECT, condition, live if taken else ZERO, ZERO if taken else live)
        self._calls += 1
        return tape.call(("call", live, self._calls), routine, inputs, live)

    def decide(self, condition: int) -> bool:
        """Return a truth value, and make the path depend on it."""
        if self.tape.values[condition] is not None:
            return self.tape.values[condition] != 0
        if condition not in self._decided:
            if self.patience >= 0 and self.tape.flags(condition) & STATE:
                if self.patience == 0:
                    raise Unsuited
                self.patience -= 1
            fork, taken = self._fork, self._point.value(condition) != 0
            if fork is not None:
                if fork.condition != condition:
                    raise inconstant()
                self._fork = fork.yes if taken else fork.no
            self._decided[condition] = taken
            self._turns.append((fork, condition, taken))
        return self._decided[condition]

    def concrete(self, node: int) -> float:
        """Return the value of a node that only jumps, and make the path depend on it."""
        tape, value = self.tape, self._point.value(node)
        if value != value:
            raise ValueError("cannot convert NaN to an integer")
        while self._fork is not None and self._compares(self._fork.condition, node):
            if self.decide(self._fork.condition):
                return value
        self.decide(tape.apply(EQUAL, node, tape.constant(value), 0))
        return value

    def _compares(self, condition: int, node: int) -> bool:
        tape = self.tape
        if condition in self._decided or tape.op(condition) != EQUAL:
            return False
        a, b = tape.operand(condition, 0), tape.operand(condition, 1)
        return node in (a, b) and tape.values[a + b - node] is not None and not self._fixed(node)

    def _fixed(self, node: int) -> bool:
        value = self.tape.constant(self._point.value(node))
        return self.tape.apply(EQUAL, node, value, 0) in self._decided

    def conditions(self) -> list[int]:
        """Return all that has been decided."""
        return [turn[1] for turn in self._turns]

    def require_finite(self, node: int) -> None:
        """Note a result in place of whose inf or NaN Python raises an exception."""
        nothing = self.tape.apply(SUBTRACT, node, node, 0)
        self._status = self.tape.apply(ADD, self._status, nothing, 0)

    def finish(self, results: list[int]) -> Fork | None:
        """Return the tree with this path in it, or None if that was known."""
        if self._fork is not None:
            if self._fork.condition != ZERO:
                raise inconstant()
            return None
        tape, tree = self.tape, Fork(ZERO, None, None, [*results, self._status])
        for fork, condition, taken in reversed(self._turns):
            other = None if fork is None else fork.no if taken else fork.yes
            own = tree.outputs
            others = [*own[:-1], ZERO] if other is None else other.outputs
            outputs = []
            for i in range(len(own)):
                yes, no = (own[i], others[i]) if taken else (others[i], own[i])
                outputs.append(tape.apply(SELECT, condition, yes, no))
            tree = Fork(condition, other if taken else tree, tree if taken else other, outputs)
        return tree
