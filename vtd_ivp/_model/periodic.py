"""The state that comes back after one period, and that the run from the start tends to.

Slow modes are passed in leaps over many periods, as in envelope following (Petzold, SIAM J. Numer.
Anal. 18, 1981). Each goes along the powers of the linearised map of one period, for as long as the
true map bears that out on the way.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.linalg import norm

from .._common import Array, quiet
from .._scales import DIFFERENCE_ERROR, EPS, MANY_ULPS, NEGLIGIBLE
from .envelope import UNDAMPED, Envelope, Leap
from .search import NotFound, Search

DONE = 0.01  # of the tolerance
# So many periods are run at most, for the leaps and then without them.
MOST_LEAPING, MOST_PERIODS = 1000, 3000
# Periods are simply run while each shrinks the change by this factor.
FAST = 3.0
# A leap may err by this share of its move along its way, which only shifts the time, and by this
# share across it. The last share holds for what is left of that after as many periods again, which
# might lead into another basin.
ALONG, ASIDE, ACROSS = 0.3, 0.03, 0.003
CAREFUL = 0.01  # of these two, on a way past a saddle
# The way is checked wherever this share of a component's move is new, and the second share
# of its size.
NEW, SHORT = 0.7, 0.01
# The run is given up after so many leaps that go as far as they may and change its pace little,
# or at such a size.
ENDLESS = 4
HUGE = 1e100
# For derivatives, a mode that decays by less than this in a period is conserved; the second holds
# for differences.
CONSERVED = {True: 1e-10, False: DIFFERENCE_ERROR}


def _across(way: Array, error: Array) -> float:
    return float(norm(error - way * np.nan_to_num(way @ error / (way @ way))))


class Periodic:
    """One search. States are real vectors here."""

    def __init__(self, search: Search) -> None:
        self._search, self._dtype = search, search.y.dtype
        self._rtol = max(float(search.rtol.min(initial=1)), MANY_ULPS * EPS)
        self._farthest = NEGLIGIBLE * self._rtol / EPS  # periods, in which rounding moves no total
        self._nudge = 0.1 * search.settings.tolerance.tightest**0.5 / self._rtol
        self._rows, self._runs, self._fired = search.y[None], 0, [0]
        agenda = search.setup().agenda
        self._whens = [each.when for each in (agenda.resets if agenda else ()) if each.when]
        hair = EPS**0.75 * search.task.period
        for when in self._whens:
            if when(-hair, search.y.copy()) * when(hair, search.y.copy()) < 0:
                raise ValueError(
                    f"{when.name} crosses zero just where the period begins. Give that as `at=0`."
                )

    def _map(self, y: Array) -> Array:
        floor, y = self._search.settings.nonnegative, y.view(self._dtype)
        y, self._runs = y if floor is None else np.where(floor & (y < 0), 0, y), self._runs + 1
        driver = self._search.run(y0=y, kinds=(False, False), wrt=()).driver
        self._rows, self._fired = driver.states.rows(), [*map(len, driver.fired or ())]
        return self._rows[-1].view(float)

    def _regime(self, y: Array) -> list[int]:
        """Return what the resets have done in the last run, and their sides at its start."""
        return self._fired + [
            np.sign(when(0.0, y.view(self._dtype).copy())) for when in self._whens
        ]

    def _advance(self, y: Array) -> None:
        """Make a state the current one."""
        self._y, self._next = y, self._map(y)
        self._search.y, self._known = self._next.view(self._dtype), self._regime(y)
        scale = self._search.scale(abs(self._rows).max(axis=0))
        self._scale = np.repeat(scale, len(y) // len(scale))
        self._change = (self._next - y) / self._scale

    def _image(self, vector: Array) -> Array:
        floor = self._search.settings.nonnegative
        move = self._nudge * vector * self._scale
        # Away from zero first, so that no component is clipped or leaves the domain of `fun`.
        lift = np.where((self._y >= 0) & (self._y + move < 0), -move, 0.0)
        if floor is None or not lift.any():
            return (self._map(self._y + move) - self._next - move) / self._scale / self._nudge
        ends = self._map(self._y + move + lift) - self._map(self._y + lift)
        return (ends - move) / self._scale / self._nudge

    def _envelope(self, change: Array) -> Envelope:
        envelope = Envelope(self._image, change)
        while True:
            *_, leap = envelope.leaps(self._farthest)
            move = envelope.summed(leap, change)
            left = norm(envelope.unexplained(move))
            enough = ACROSS * norm(change) if norm(move) > DONE else DONE / self._farthest
            if left <= enough or not envelope.grow():
                return envelope

    def find(self) -> Array | None:
        """Leave the state in the search, and return its derivatives."""
        start = self._search.y.view(float)
        self._care, self._saddle = 1.0, False
        found = self._leaping(start)
        if found and self._saddle:  # beside which small errors decide the basin
            self._care = CAREFUL
            found = self._leaping(start)
        if not found:
            self._plainly(start)
        return self._derivatives() if any(self._search.task.kinds) else None

    def _leaping(self, start: Array) -> bool:
        """Return False if the errors of the leaps have moved the state to another periodic one."""
        self._advance(start)
        errors, passed, endless, pause = 0 * start, 1.0, 0, 1
        while True:
            before = np.inf
            while DONE * ACROSS < norm(self._change) < before / FAST:
                before = float(norm(self._change))
                self._advance(self._next)
            if not self._change.any():
                break
            worn = self._runs > MOST_LEAPING / self._care**0.5
            if endless >= ENDLESS or worn or abs(self._y).max() > HUGE:
                raise NotFound(f"Component {self._worst()} keeps changing from period to period.")
            try:
                with quiet():
                    periods, move, error, whole = self._leap(self._envelope(self._change))
            except NotFound:  # a state near by has no solution
                periods = 0
            if not periods:
                for _ in range(pause):
                    self._advance(self._next)
                pause = min(2 * pause, MOST_LEAPING // 10)
                continue
            errors, passed, pause = errors + error * self._scale, passed + periods, 1
            before = float(norm(self._change * self._scale))
            self._advance(self._y + move * self._scale)
            if norm(move) <= DONE and (whole or periods * UNDAMPED >= 1):
                break
            steady = 1 / 2 < norm(self._change * self._scale) / before < 2
            endless = endless + 1 if whole and steady else 0
        if norm(errors / self._scale) <= DONE:
            return True
        with quiet():
            envelope = self._envelope(errors / self._scale)
            *_, leap = envelope.leaps(min(passed / ACROSS, self._farthest))
            return bool(
                norm(envelope.later(leap, envelope.change))
                <= max(DONE, ACROSS * norm(envelope.change))
            )

    def _worst(self) -> int:
        return int(np.argmax(abs(self._change))) * len(self._search.y) // len(self._y)

    def _leap(self, envelope: Envelope) -> tuple[float, Array, Array, bool]:
        """Return the periods, the move and the error of the longest leap, and if none is longer."""
        leaps, errors = [*envelope.leaps(self._farthest)], 0 * self._y
        moves = [envelope.summed(leap, self._change) for leap in leaps]
        if max(map(norm, moves)) <= DONE:
            return leaps[-1].periods, moves[-1], errors, True
        good, bad, found = -1, len(leaps), (0.0, errors)
        while good + 1 < bad:
            index = (good + bad) // 2 if bad < len(leaps) else self._next_check(moves, good)
            error = self._error(envelope, leaps[index], moves[index])
            if error is None:
                bad = index
            elif isinstance(error, bool):  # the subspace has grown
                return self._leap(envelope)
            else:
                good, errors = index, errors + error
                self._saddle = self._saddle or bool(norm(error) > 1 and envelope.has_saddle())
                found = leaps[index].periods, moves[index] + error
        return *found, errors, bad == len(leaps)

    def _next_check(self, moves: list[Array], good: int) -> int:
        for index in range(good + 1, len(moves)):
            new = abs(moves[index] - (moves[good] if good >= 0 else 0))
            if (new >= np.maximum(SHORT / self._rtol, NEW * abs(moves[index]))).any():
                break
        return index

    def _error(self, envelope: Envelope, leap: Leap, move: Array) -> Array | bool | None:
        """Estimate that of a leap from the defect at its end, or return None if it is too large."""
        y, slope = self._y + move * self._scale, envelope.later(leap, self._change)
        try:
            defect = (self._map(y) - y) / self._scale - slope
        except (NotFound, ValueError):  # `fun` may not be defined there
            return None
        if self._regime(y) != self._known:
            return None
        weights = 1 / (1 + self._rtol * abs(move))
        size, stray = norm(weights * move), leap.periods * envelope.outside(defect)
        if norm(weights * stray) > ACROSS * size + DONE and envelope.extend(stray):
            return True
        error = envelope.summed(leap, defect) / 2
        way, lasting = (weights * envelope.later(leap, each) for each in (slope, error))
        fits = (
            norm(weights * error) <= ALONG * size
            and _across(weights * slope, weights * error) <= self._care * ASIDE * size + DONE
            and _across(way, lasting) <= self._care * ACROSS * size + DONE
        )
        return error if fits else None

    def _plainly(self, start: Array) -> None:
        """Run period after period, until the rest of the way is short."""
        self._advance(start)
        for _ in range(MOST_PERIODS):
            before = float(norm(self._change))
            self._advance(self._next)
            after = float(norm(self._change))
            if after * before <= DONE * (before - after):
                return
        raise NotFound(f"Component {self._worst()} still changes after {MOST_PERIODS} periods.")

    def _linearized(self, y: Array) -> tuple[Array, Array, Any]:
        """Return the derivatives of one period by the parameters and by the state."""
        task, m = self._search.task, len(self._search.task.wrt)
        outcome = self._search.run(y0=y, kinds=(task.kinds[0], True), origin=None, times=self._end)
        both = outcome.driver.derivatives()[..., -1]
        return both[:, :m], both[:, m:], outcome.stats["jit"]

    def _derivatives(self) -> Array:
        """Solve S = A S + B. What is conserved keeps the derivative that it has at the start."""
        search, task, scale = self._search, self._search.task, self._scale[:, None]
        self._end = np.array([task.period])
        by_p, by_y, exact = self._linearized(search.y)
        n = len(by_p)
        left, sizes, right = np.linalg.svd((np.eye(n) - by_y) * scale.T / scale)
        kept = sizes < CONSERVED[exact]
        load = np.hstack([by_p, np.zeros((n, n * task.kinds[1]))]) / scale
        result = right[~kept].T @ (left[:, ~kept].T @ load / sizes[~kept, None])
        if kept.any():
            totals, free = left[:, kept].T / scale.T, right[kept].T * scale
            start, lengths = self._conserved(totals)
            # What no total fixes, as the level of a tank that has been shut off, is the run's.
            result += right[kept].T @ right[kept] @ (start / scale - result)
            overlap = (totals @ free).round(8)
            shift = np.linalg.lstsq(overlap, totals @ (start - result * scale), rcond=None)[0]
            result += free @ shift / scale
            result[:, abs(totals @ (load * scale * lengths)).max(axis=0) > DONE] = np.nan
        return result * scale

    def _conserved(self, totals: Array) -> tuple[Array, Array]:
        """Return derivatives of the run whose totals are those of its limit, and their sizes."""
        search, y, tangents, last = self._search, self._search.task.y0, None, None
        for _ in range(MOST_PERIODS):
            driver = search.run(y0=y, tangents=tangents, times=np.append(0.0, self._end)).driver
            assert driver.columns is not None
            first, last = (driver.derivatives() * driver.sizes[:, None]).transpose(2, 0, 1)
            y, tangents = driver.states.rows()[-1], (driver.columns.seeds, last.T, driver.sizes)
            # They may depend on the parameters or on the way, and then go on changing.
            there = norm((y - search.y) / self._scale) <= 1
            kept = abs(totals @ (y - search.y)).max() <= 1
            if there or (kept and abs(totals @ (last - first)).max() <= DONE / MOST_PERIODS):
                return last / driver.sizes, driver.sizes
        return np.full_like(last, np.nan), driver.sizes
