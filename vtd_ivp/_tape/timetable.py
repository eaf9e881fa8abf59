"""The times at which the switches of a tape will next change."""

from __future__ import annotations

from bisect import bisect_right
from math import inf, nan

from .._common import EPS, Array
from .derive import Derivation
from .enclose import Enclosure
from .evaluate import point_with
from .knots import outstanding
from .operations import (
    FLOOR,
    LONG_TABLE,
    MOVING,
    ONE,
    PARAMETER,
    QUOTIENT,
    ROUND,
    SEARCH,
    TABULATED,
    T,
)
from .switches import Switch
from .tape import Tape

# A switch is placed between two times that are up to this many roundings from it. At zero they
# are roundings of this share of the span, so that powers of them do not underflow.
MARGIN = 4
NEAR_ZERO = 1e-20
NEWTON_STEPS = 6
# A switch that this many enclosures cannot place is left to the error control.
ENCLOSURES = 3000
# So is a comparison that is decided by rounding errors of this size, this often in a row.
NOISE, FLICKERS = 1e-14, 3
# Steps follow the knots of a long table once they fail on so few of them. Each time that this
# happens again soon, they do so for twice as long.
FEW_KNOTS = 12
SOON = 32  # knots


class Watch:
    """What is fixed about a switch in time.

    Attributes
    ----------
    knots : list of int or None
        If it counts through a long table, the values at which it is worth a stop.
    period : float
        After so many, these repeat.
    """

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
            if not tape.flags(index) & TABULATED and self.node in tape.needed([index]):
                profiles += tables
        if self.table is not None and len(self.table) > LONG_TABLE:
            self.knots = [*outstanding(profiles, self.table), len(self.table)]
            self.knots.sort()
        elif self.table is None and profiles:
            self.period = len(profiles[0])
            self.knots = sorted({knot % len(profiles[0]) for knot in outstanding(profiles, None)})


class Entry:
    """What a run has found out about a switch.

    It keeps its value up to `before`. If `found`, it changes at `time` and has done so by `after`.
    """

    def __init__(self, watch: Watch) -> None:
        self.watch, self.found, self.followed, self.patience = watch, False, nan, 0.0
        self.before = self.time = self.after = nan
        self.flickers, self.watch_all = 0, False


class Timetable:
    """Finds changes by Newton's method where it can, and makes sure of them by enclosures."""

    def __init__(
        self,
        tape: Tape,
        watches: list[Watch],
        p: Array,
        direction: float,
        span: float,
        thorough: bool,
    ) -> None:
        self._entries = [Entry(watch) for watch in watches]
        self._lives = tape.needed([watch.live for watch in watches])
        self._point, self._rough = point_with(tape, p), point_with(tape, p, NOISE)
        self._point.run(self._lives, 0.0)
        self._enclosure = Enclosure(tape, self._point.values)
        self._direction, self._least = direction, NEAR_ZERO * span
        for entry in self._entries:  # each knot that moves with `p` adds to the derivatives by it
            if thorough and tape.flags(entry.watch.node) & PARAMETER:
                entry.watch_all = True

    def next_change(self, start: float, end: float) -> Entry | None:
        """Return the first change from `start` on, if one begins before `end`."""
        self._point.run(self._lives, start)
        first, values = None, self._point.values
        live = []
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
                    soon = abs(value - entry.followed) < entry.patience + SOON
                    entry.followed, entry.patience = value, 2 * entry.patience if soon else 1.0
                    entry.found, entry.before, changed = False, start, True
        return changed

    def _beyond(self, time: float, other: float) -> bool:
        return (time - other) * self._direction > 0

    def _margin(self, time: float) -> float:
        return self._direction * MARGIN * EPS * max(abs(time), self._least)

    def _at(self, watch: Watch, time: float) -> float:
        self._point.run(watch.plan, time)
        return self._point.values[watch.node]

    def _is_noise(self, watch: Watch, time: float) -> bool:
        self._point.run(watch.plan, time)
        self._rough.run(watch.plan, time)
        gap = self._point.values[watch.a] - self._point.values[watch.b]
        return abs(gap) < abs(self._rough.values[watch.a] - self._rough.values[watch.b] - gap)

    def _keeps(self, watch: Watch, start: float, end: float) -> bool:
        self._enclosure.run(watch.plan, start, end)
        return self._lowest <= self._enclosure.low and self._enclosure.high <= self._highest

    def _has_left(self, watch: Watch, time: float) -> bool:
        return not self._lowest <= self._at(watch, time) <= self._highest

    def _search(self, entry: Entry, end: float) -> None:
        watch, start = entry.watch, entry.before
        self._lowest = self._highest = value = self._at(watch, start)
        if not abs(value) < inf or entry.flickers >= FLICKERS:
            entry.before = end
            return
        followed = entry.watch_all or abs(value - entry.followed) < entry.patience
        if watch.knots is not None and not followed:
            self._widen(watch, value)
        time = self._guess(watch, start)
        before, after = time - self._margin(time), time + self._margin(time)
        if self._beyond(after, start) and self._has_left(watch, after):
            before = before if self._beyond(before, start) else start
            if self._keeps(watch, start, before):
                entry.found, entry.before, entry.time, entry.after = True, before, time, after
                return
        self._bisect(entry, end)

    def _widen(self, watch: Watch, value: float) -> None:
        """Let the value run on to the next knot that is worth a stop, to either side."""
        knots, period = watch.knots, watch.period
        assert knots is not None
        origin = floor_to(value, period)
        index = bisect_right(knots, value - origin)
        self._lowest = origin + (knots[index - 1] if index else knots[-1] - period)
        self._highest = origin + (knots[index] if index < len(knots) else knots[0] + period) - 1

    def _guess(self, watch: Watch, time: float) -> float:
        values, level = self._point.values, nan
        for _ in range(NEWTON_STEPS):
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
        return time

    def _level(self, watch: Watch, rising: bool) -> float:
        """Return the value of the first operand, or of its ratio to the second, at the change."""
        if watch.op < FLOOR:
            return 1.0
        level = self._highest + 1 if rising else self._lowest
        if watch.table is not None:
            return watch.table[int(level) - 1] if 1 <= level <= len(watch.table) else inf
        return level - 0.5 if watch.op == ROUND else level

    def _bisect(self, entry: Entry, end: float) -> None:
        watch, start = entry.watch, entry.before
        width, growing = end - start, False
        for _ in range(ENCLOSURES):
            time = start + width if self._beyond(end, start + width) else end
            close = abs(time - start) <= abs(self._margin(start))
            if close and self._has_left(watch, time):
                entry.found, entry.before, entry.time, entry.after = True, start, time, time
                return
            if close or self._keeps(watch, start, time):
                if time == end:
                    break
                start, width, growing = time, 2 * width if growing or close else width / 2, True
            else:
                width, growing = (time - start) / 2, False
        entry.before = end


def floor_to(value: float, period: float) -> float:
    """Return the largest multiple of a period, which may be infinite, up to a value."""
    return 0.0 if period == inf else period * (value // period)
