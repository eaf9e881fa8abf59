# compiled
"""The times at which the switches of a tape will next change."""

from __future__ import annotations

from bisect import bisect_right
from math import inf, nan

from .._common import Array
from .._problem.state import RunState
from .._scales import EPS, FEW_ULPS, MANY_ULPS, MAX_ITERATIONS
from .._trace.recording import Recording
from .._trace.tape.derive import Derivation
from .._trace.tape.enclose import Enclosure
from .._trace.tape.evaluate import Point, point_with
from .._trace.tape.knots import outstanding
from .._trace.tape.operations import (
    FLOOR,
    LONG_TABLE,
    MOVING,
    ONE,
    PARAMETER,
    QUOTIENT,
    ROUND,
    SEARCH,
    UNBOUNDED,
    T,
)
from .._trace.tape.switches import Switch, find_switches
from .._trace.tape.tape import Tape
from .search import Source, search

# A comparison that is decided by rounding this often in a row is left to the error control.
FLICKERS = 3
# Steps follow the knots of a long table once they fail on so few of them. Each time that this
# happens again within three times as many, they do so for twice as long.
FEW_KNOTS = 12


class Watch:
    """What is fixed about a switch in time.

    Attributes
    ----------
    knots : list of int or None
        If it counts through a long table, the values at which it is worth a stop.
    period : float
        After so many, these repeat.
    """

    node: int
    live: int
    op: int
    a: int
    b: int
    slope_a: int
    slope_b: int

    def __init__(self, tape: Tape, switch: Switch) -> None:
        self.node, self.live = switch
        self.op, self.plan = tape.op(self.node), tape.needed([self.node])
        self.a, self.b = tape.operand(self.node, 0), tape.operand(self.node, 1)
        self.slope_a, self.slope_b = Derivation(tape).along([self.a, self.b], {T: ONE})
        self.slopes = tape.needed([self.a, self.b, self.slope_a, self.slope_b])
        self.table = tape.values[tape.operand(self.node, 2)] if self.op == SEARCH else None
        self.knots: list[int] | None = None
        self.period = inf
        if self.op >= FLOOR and tape.flags(self.a) & MOVING:
            self._thin_out(tape)

    def _thin_out(self, tape: Tape) -> None:
        profiles: list[Array] = []
        for index, tables in tape.profiles.items():
            if not tape.flags(index) & UNBOUNDED and self.node in tape.needed([index]):
                profiles += tables
        if self.table is not None and len(self.table) > LONG_TABLE:
            self.knots = [*outstanding(profiles, self.table), len(self.table)]
            self.knots.sort()
        elif self.table is None and profiles:
            self.period = len(profiles[0])
            self.knots = sorted({knot % len(profiles[0]) for knot in outstanding(profiles, None)})


def watches(recording: Recording, tape: Tape) -> tuple[Tape, list[Watch]] | None:
    """Return the switches in time, if there are any, and their tape."""
    found = [Watch(tape, switch) for switch in find_switches(tape, recording.tree.outputs, True)]
    return (tape, found) if found else None


class Entry:
    """What a run has found out about a switch.

    It keeps its value up to `before`. If `found`, it changes at `time` and has done so by `after`.
    """

    def __init__(self, watch: Watch, every: bool) -> None:
        self.watch, self.found, self.followed, self.patience = watch, False, nan, 0.0
        self.before = self.time = self.after = nan
        self.flickers, self.every = 0, every


class Timetable(Source):
    """Guesses changes by Newton's method, and makes sure of them by enclosures.

    With `every`, no knot of a long table that moves with `p` is passed over.
    """

    _watch: Watch
    _lowest: float
    _highest: float
    _guess: float

    def __init__(
        self, tape: Tape, watches: list[Watch], p: Array, state: RunState, every: bool
    ) -> None:
        self._entries: list[Entry] = [
            Entry(watch, every and tape.flags(watch.node) & PARAMETER != 0) for watch in watches
        ]
        self._lives: list[int] = tape.needed([watch.live for watch in watches])
        self._point: Point = point_with(tape, p)
        self._rough: Point = point_with(tape, p, MANY_ULPS * EPS)
        self._point.run(self._lives, 0.0)
        self._enclosure = Enclosure(tape, self._point.values)
        self._direction: float = state.direction
        self._least: float = EPS * state.span  # so that no power of a margin at zero underflows

    def next_change(self, start: float, end: float) -> Entry | None:
        """Return the first change from `start` on, if one begins before `end`."""
        self._point.run(self._lives, start)
        first: Entry | None = None
        values = self._point.values
        live: list[Entry] = []
        for entry in self._entries:  # first of all, since a search changes the values
            if values[entry.watch.live] != 0:
                live.append(entry)
        for entry in live:
            if not self._beyond(entry.after if entry.found else entry.before, start):
                entry.found, entry.before = False, start
            if not entry.found and self._beyond(end, entry.before):
                self._search(entry, end)
                if entry.found and entry.watch.op < FLOOR:
                    noisy = self._is_noise(entry.watch, start + (entry.before - start) / 2)
                    entry.flickers = entry.flickers + 1 if noisy else 0
            if entry.found and self._beyond(end, entry.before):
                first, end = entry, entry.before
        return first

    def follow_knots(self, start: float, end: float) -> bool:
        """Note a step that has failed, and tell whether more knots are now worth a stop."""
        changed = False
        for entry in self._entries:
            if entry.watch.knots is not None:
                value = self._at(entry.watch, start)
                if 0 < abs(self._at(entry.watch, end) - value) <= FEW_KNOTS:
                    soon = abs(value - entry.followed) < entry.patience + 3 * FEW_KNOTS
                    entry.followed, entry.patience = value, 2 * entry.patience if soon else 1.0
                    entry.found, entry.before, changed = False, start, True
        return changed

    def _beyond(self, time: float, other: float) -> bool:
        return (time - other) * self._direction > 0

    def _margin(self, time: float) -> float:
        return self._direction * FEW_ULPS * EPS * max(abs(time), self._least)

    def _at(self, watch: Watch, time: float) -> float:
        self._point.run(watch.plan, time)
        return self._point.values[watch.node]

    def _is_noise(self, watch: Watch, time: float) -> bool:
        self._point.run(watch.plan, time)
        self._rough.run(watch.plan, time)
        gap = self._point.values[watch.a] - self._point.values[watch.b]
        return abs(gap) < abs(self._rough.values[watch.a] - self._rough.values[watch.b] - gap)

    def changed(self, time: float) -> bool:
        return not self._lowest <= self._at(self._watch, time) <= self._highest

    def settled(self, low: float, high: float) -> bool:
        if self._narrow(low, high):
            return True
        self._enclosure.run(self._watch.plan, low, high)
        return self._lowest <= self._enclosure.low and self._enclosure.high <= self._highest

    def placed(self, low: float, high: float) -> bool:
        if not self._within(self._guess, low, high):
            self._guess = self._newton(low + (high - low) / 2, low, high)
        return self._narrow(low, high)

    def _within(self, time: float, low: float, high: float) -> bool:
        return abs(2 * time - low - high) <= abs(high - low) + 4 * abs(self._margin(high))

    def _narrow(self, low: float, high: float) -> bool:
        guessed = high == self._guess + self._margin(self._guess)
        return abs(high - low) <= (2.5 if guessed else 1.0) * abs(self._margin(high))

    def split(self, low: float, high: float) -> float:
        after = self._guess + self._margin(self._guess)
        return after if self._beyond(high, after) else self._guess - self._margin(self._guess)

    def _search(self, entry: Entry, end: float) -> None:
        self._watch, start = entry.watch, entry.before
        self._lowest = self._highest = value = self._at(entry.watch, start)
        entry.before = end
        if not abs(value) < inf or entry.flickers >= FLICKERS:
            return
        followed = entry.every or abs(value - entry.followed) < entry.patience
        if entry.watch.knots is not None and not followed:
            self._widen(entry.watch, value)
        self._guess = self._newton(start, start, end)
        # A little beyond the end, so that a change just there is seen from both sides.
        if search(self, start, end + 2 * self._margin(end)):
            exact = abs(self.high - self._guess) <= 2 * abs(self._margin(self._guess))
            entry.found, entry.before, entry.after = True, self.low, self.high
            entry.time = self._guess if exact else self.high

    def _widen(self, watch: Watch, value: float) -> None:
        """Let the value run on to the next knot that is worth a stop, to either side."""
        knots, period = watch.knots, watch.period
        assert knots is not None
        origin = floor_to(value, period)
        index = bisect_right(knots, value - origin)
        self._lowest = origin + (knots[index - 1] if index else knots[-1] - period)
        self._highest = origin + (knots[index] if index < len(knots) else knots[0] + period) - 1

    def _newton(self, time: float, low: float, high: float) -> float:
        watch, values, level = self._watch, self._point.values, nan
        for _ in range(MAX_ITERATIONS):
            self._point.run(watch.slopes, time)
            if level != level:
                level = self._level(watch, values[watch.slope_a] * self._direction > 0)
            gap, slope = values[watch.a] - level, values[watch.slope_a]
            if watch.op < FLOOR or watch.op == QUOTIENT:
                gap = values[watch.a] - level * values[watch.b]
                slope -= level * values[watch.slope_b]
            if gap == 0 or not 0 < abs(slope) < inf or not abs(gap) < inf:
                break
            time -= gap / slope
            if not self._within(time, low, high):
                break
        return time

    def _level(self, watch: Watch, rising: bool) -> float:
        """Return the value of the first operand, or of its ratio to the second, at the change."""
        if watch.op < FLOOR:
            return 1.0
        level = self._highest + 1 if rising else self._lowest
        if watch.table is not None:
            return watch.table[int(level) - 1] if 1 <= level <= len(watch.table) else inf
        return level - 0.5 if watch.op == ROUND else level


def floor_to(value: float, period: float) -> float:
    """Return the largest multiple of a period, which may be infinite, up to a value."""
    return 0.0 if period == inf else period * (value // period)
