"""The state that comes back after one period, and that the run from the start tends to.

Slow modes are passed by implicit Euler steps over many periods at once: pseudo-transient
continuation (Kelley and Keyes 1998) on the map of one period. Its linear systems are solved in a
Krylov space of that map, in which every linear conserved total is constant.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.linalg import norm

from .._common import EPS, Array
from .search import NotFound, Search

DONE = 0.01  # of the tolerance
MOST_ROUNDS, MOST_VECTORS = 60, 30
# Periods are simply run while each shrinks the change by this factor.
FAST = 3.0
# Each leap that is tried passes this many times as many periods, and must be this nearly linear.
LONGER, LINEAR = 4.0, 0.3
# Leaps shorter than this share of the state are not checked on the way to a longer one.
SHORT = 0.01
# The share of the change that a Krylov space may leave unexplained, far from the end.
LEFT_OVER = 1e-3
# A mode counts as undamped if it decays by less than this share of its turn.
UNDAMPED = 1e-4
# The run is given up after so many leaps over the most periods that rounding allows.
ENDLESS = 4
# Where leaps are no use, so many periods are run at most.
MOST_PERIODS = 3000
# For derivatives, a mode that decays by less than this in a period is conserved; the second holds
# for differences.
CONSERVED = {True: 1e-10, False: 1e-7}


class Space:
    """An Arnoldi basis for the derivative of the change in one period, in units of tolerances."""

    def __init__(self, first: Array) -> None:
        self.size = float(norm(first))
        self.basis, self.matrix = [first / self.size], np.zeros((1, 0))

    def extend(self, image: Array) -> bool:
        """Take the image of the last vector, and tell whether there is another."""
        k, basis = len(self.basis), np.array(self.basis)
        self.matrix = np.pad(self.matrix, ((0, 1), (0, 1)))
        for _ in range(2):
            weights = basis @ image
            self.matrix[:k, -1] += weights
            image = image - weights @ basis
        self.matrix[k, -1] = length = norm(image)
        more = k < min(len(image), MOST_VECTORS) and length > EPS**0.5 * abs(self.matrix).max()
        if more:
            self.basis.append(image / length)
        return bool(more)

    def leap(self, periods: float, change: Array | None = None) -> tuple[Array, float]:
        """Return the move in so many periods, and the part of the change that it leaves out."""
        k = self.matrix.shape[1]
        basis = np.array(self.basis[:k])
        inside = self.size * np.eye(k)[0] if change is None else basis @ change
        weights = np.linalg.lstsq(np.eye(k) / periods - self.matrix[:k], inside, rcond=0)[0]
        return weights @ basis, abs(self.matrix[k, -1] * weights[-1])

    def longest(self) -> float:
        """Return the most periods in a leap that damps no mode which does not decay."""
        rates = np.linalg.eigvals(self.matrix[:-1])
        lasting = abs(1 + rates) > 1 - UNDAMPED * abs(rates)
        return 0.5 / max(abs(rates[lasting]).max(initial=0), EPS)


class Periodic:
    """One search. States are real vectors here."""

    def __init__(self, search: Search) -> None:
        self._search, self._dtype = search, search.y.dtype
        self._rtol = max(float(search.rtol.min(initial=1)), 100 * EPS)
        self._farthest = 1e-3 * self._rtol / EPS  # periods, in which rounding moves no total
        self._nudge = 0.1 * search.settings.tolerance.tightest**0.5 / self._rtol
        self._rows = search.y[None]

    def _map(self, y: Array) -> Array:
        floor, y = self._search.settings.nonnegative, y.view(self._dtype)
        y = y if floor is None else np.where(floor & (y < 0), 0, y)
        self._rows = self._search.run(y0=y, kinds=(False, False), wrt=()).driver.states.rows()
        return self._rows[-1].view(float)

    def _advance(self, y: Array) -> None:
        """Make a state the current one."""
        self._y, self._next = y, self._map(y)
        self._search.y = self._next.view(self._dtype)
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

    def _space(self, first: Array, exhaust: bool) -> Space:
        space = Space(first)
        while space.extend(self._image(space.basis[-1])):
            move, left = space.leap(self._farthest)
            far = not exhaust and norm(move) > DONE and left <= LEFT_OVER * space.size
            if far or left * self._farthest <= DONE:
                break
        return space

    def find(self) -> Array | None:
        """Leave the state in the search, and return its derivatives."""
        start = self._search.y.view(float)
        if not self._leaping(start):
            self._plainly(start)
        return self._derivatives() if any(self._search.task.kinds) else None

    def _leaping(self, start: Array) -> bool:
        """Return False if the leaps have moved the state along a line of periodic ones."""
        self._advance(start)
        leapt, passed, endless = 0 * start, 1.0, 0
        for _ in range(MOST_ROUNDS):
            before = np.inf
            while DONE * LEFT_OVER < norm(self._change) < before / FAST:
                before = float(norm(self._change))
                self._advance(self._next)
            if norm(self._change) * self._farthest <= DONE:
                break
            try:
                space = self._space(self._change, False)
            except NotFound:  # a state near by has no solution
                self._advance(self._next)
                continue
            whole = space.leap(self._farthest)[0]
            if norm(whole) <= DONE and space.longest() * UNDAMPED >= 1:
                self._advance(self._y + whole * self._scale)
                break
            found = self._leap(space)
            if found is not None:
                leapt += found[0] * self._scale
                periods = float(norm(found[0])) / space.size
                passed, endless = max(passed, periods), endless + (periods > self._farthest / 2)
            if endless >= ENDLESS:
                raise NotFound(f"Component {self._worst()} keeps growing from period to period.")
            self._advance(self._next if found is None else found[1])
        else:
            raise NotFound(f"Component {self._worst()} does not repeat after one period.")
        leapt /= self._scale
        if norm(leapt) <= 1:
            return True
        lasting = self._space(leapt, False).leap(300 * passed)[0] / (300 * passed)
        return bool(norm(lasting) <= max(1, LINEAR**3 * norm(leapt)))

    def _worst(self) -> int:
        return int(np.argmax(abs(self._change))) * len(self._search.y) // len(self._y)

    def _leap(self, space: Space) -> tuple[Array, Array] | None:
        """Return the longest move on which the map stays near linear, and the state after it."""
        tries: list[tuple[float, Array]] = []
        periods, longest = LONGER, min(space.longest(), self._farthest)
        while periods <= longest:
            tries.append((periods, move := space.leap(periods)[0]))
            gain = norm(move - tries[-2][1]) if len(tries) > 1 else np.inf
            if norm(move) > 1 and gain < LEFT_OVER * norm(move):
                break
            periods = longest if periods < longest < LONGER * periods else LONGER * periods
        found, good, least = None, -1, SHORT / self._rtol
        for index, (periods, move) in enumerate(tries):
            if norm(move) >= least or index == len(tries) - 1:
                if (end := self._checked(space, periods, move)) is None:
                    break
                found, good, least = (move, end), index, LONGER * float(norm(move))
        else:
            return found
        for periods, move in tries[good + 1 : index][::-1][::2]:
            if (end := self._checked(space, periods, move)) is not None:
                return move, end
        return found

    def _checked(self, space: Space, periods: float, move: Array) -> Array | None:
        """Apply Deuflhard's natural monotonicity test, and return the state a period later."""
        y = self._y + move * self._scale
        try:
            end = self._map(y)
        except NotFound:
            return None
        correction = space.leap(periods, (end - y) / self._scale - move / periods)[0]
        return end if norm(correction) <= LINEAR * norm(move) else None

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
            shift = np.linalg.lstsq(totals @ free, totals @ (start - result * scale), rcond=None)[0]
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
            if there or abs(totals @ (last - first)).max(initial=0) <= DONE / MOST_PERIODS:
                return last / driver.sizes, driver.sizes
        return np.full_like(last, np.nan), driver.sizes
