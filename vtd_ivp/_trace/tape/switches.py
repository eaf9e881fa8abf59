# compiled
"""The operations at which a tape's outputs jump or bend."""

from __future__ import annotations

from typing import NamedTuple

from .operations import (
    ABS,
    BELOW,
    EQUAL,
    LESS,
    MAX,
    MIN,
    MOVING,
    MULTIPLY,
    ONE,
    QUOTIENT,
    RECURRING,
    REMAINDER,
    SELECT,
    STATE,
    SWITCHED,
    TIME,
    UNBOUNDED,
    ZERO,
)
from .tape import Tape

# What a timetable cannot foresee.
UNFORESEEN = STATE | UNBOUNDED


class Switch(NamedTuple):
    """A node that only jumps, and one that tells whether the outputs depend on it just now."""

    node: int
    live: int


def find_switches(tape: Tape, outputs: list[int], timed: bool) -> list[Switch]:
    """Return the switches that depend on the time alone, or else the others."""
    flags = 0
    for node in outputs:
        flags |= tape.flags(node)
    if not (flags & SWITCHED and flags & (TIME if timed else UNFORESEEN)):
        return []
    lives = dict.fromkeys(outputs, ONE)
    found: dict[int, int] = {}
    for node in reversed(tape.needed(outputs)):
        live = lives.get(node, ZERO)
        if live == ZERO or not tape.flags(node) & SWITCHED:
            continue
        if _is_switch(tape, node, timed):
            _join(tape, found, _condition(tape, node), live)
        for slot in range(3):
            if tape.flags(tape.operand(node, slot)) & SWITCHED:
                gate = _gate(tape, node, slot, live, UNFORESEEN if timed else 0)
                _join(tape, lives, tape.operand(node, slot), gate)
    return [Switch(node, live) for node, live in found.items()][::-1]


def _join(tape: Tape, lives: dict[int, int], node: int, live: int) -> None:
    known = lives.get(node, ZERO)
    if known != live and known != ONE:
        lives[node] = live if known == ZERO or live == ONE else tape.apply(MAX, known, live, 0)


def _is_switch(tape: Tape, node: int, timed: bool) -> bool:
    op, flags = tape.op(node), tape.flags(node)
    if op < REMAINDER or not flags & (TIME | STATE) or bool(flags & UNFORESEEN) == timed:
        return False
    # What changes only with another switch needs no watch of its own, unless that one may be
    # passed over among the knots of a long table. What moves is equal to nothing for long.
    if (tape.flags(tape.operand(node, 0)) | tape.flags(tape.operand(node, 1))) & MOVING:
        return op != EQUAL
    return tape.is_choice(op, tape.operand(node, 0)) or (timed and len(tape.profiles) > 0)


def _condition(tape: Tape, node: int) -> int:
    op, a, b = tape.op(node), tape.operand(node, 0), tape.operand(node, 1)
    if op in (ABS, MAX, MIN):
        return tape.apply(LESS, a, b, 0)
    return tape.apply(QUOTIENT, a, b, 0) if op == REMAINDER else node


def _gate(tape: Tape, node: int, slot: int, live: int, unknown: int) -> int:
    """Return when a node that is `live` depends on an operand, as far as that is known."""
    op, a, b = tape.op(node), tape.operand(node, 0), tape.operand(node, 1)
    if op == BELOW:
        return ZERO
    if op == SELECT and slot > 0 and not tape.flags(a) & unknown:
        return tape.apply(SELECT, a, live if slot == 1 else ZERO, ZERO if slot == 1 else live)
    # Only one factor may silence the other, or both could stay at zero unwatched.
    own, other = (a, b) if slot == 0 else (b, a)
    silent = op == MULTIPLY and not tape.flags(other) & (unknown | MOVING | RECURRING)
    if silent and tape.flags(own) & RECURRING:
        return tape.apply(SELECT, other, live, ZERO)
    return live
