"""The state at which a run comes to rest, found by watching it over ever longer windows.

Newton's method could land on any equilibrium, and would have to be told what is conserved. A run
needs few steps for each decade of time, so it can go on until even the slowest drain would show.
"""

from __future__ import annotations

from math import inf, log

import numpy as np

from .._common import Array, quiet
from .._run.run import Run
from .._scales import CBRT_EPS, NOTICEABLE, SLIGHT
from .._sensitivity.columns import irregular
from .driver import Driver
from .search import NotFound, Search

# The time grows by this factor in a window, or after one in which the state has rested, by this.
GROWTH, RESTING_GROWTH = 10.0, 1000.0
MOST_TIME, MOST_WINDOWS = 1e60, 200
WINDOW_STEPS = 1000
# A component oscillates if it covers its range so often. It must die out within the windows that
# are left, as judged by so many.
SWINGS, PATIENCE = 4.0, 4


class Rest:
    """One search."""

    def __init__(self, search: Search) -> None:
        self._search, setup = search, search.setup()
        self._problem = setup.problem
        stops = [0.0, *search.settings.limits.tstops, setup.agenda.last() if setup.agenda else 0.0]
        self._quiet_from = max(stop for stop in stops if stop < inf)

    def find(self) -> Array | None:
        """Leave the state in the search, and return its derivatives."""
        driver = self._search.run(bound=inf, until=self._rests).driver
        if driver.columns is None or driver.tangents is None:
            return None
        rows = driver.tangents.rows()
        moves = rows.reshape(len(rows), driver.columns.count, len(self._search.y))
        return self._settled(moves) / driver.sizes

    def _rests(self, driver: Driver, run: Run) -> bool:
        """Look at the run after each step, and tell whether it may end."""
        search, t, controller = self._search, run.t, run.integrator.controller
        if run.t_old == 0:
            self._end, self._windows = max(2 * self._quiet_from, 1.0), 0
            self._pushes: Array | float = 0.0
            self._swings: list[float] = []
            self._longest = controller.max_step
        whole = t >= self._end
        if not whole and (len(driver.ends) <= WINDOW_STEPS or t <= self._quiet_from):
            return False
        rows, stops = driver.states.rows(), run.integrator.events.stops
        search.y, self._end, self._windows = rows[-1], GROWTH * t, self._windows + 1
        ranges = abs(rows - search.y).max(axis=0) / search.scale(search.y)
        if ranges.max() <= NOTICEABLE:
            horizon, self._longest = self._horizon(t), inf
            if self._windows > 1 and t >= horizon and stops.time == stops.bound:
                return True
            self._end = max(min(RESTING_GROWTH * t, horizon), self._end)
        elif not whole:
            self._require_decay(rows, ranges, t, MOST_WINDOWS - self._windows)
        if self._end > MOST_TIME or self._windows >= MOST_WINDOWS:
            raise NotFound(f"Component {np.argmax(ranges)} still changes at t = {t:.3g}.")
        controller.max_step = min(self._longest, self._end - t)
        driver.forget()
        return False

    def _settled(self, moves: Array) -> Array:
        """Return the last tangents as columns, and NaN for those that still move."""
        scale = self._search.scale(np.maximum(abs(moves[-1]), abs(self._search.y)))
        moving = (abs(moves - moves[-1]) > scale).any(axis=(0, 2))
        return np.where(moving, np.nan, moves[-1].T)

    def _horizon(self, t: float) -> float:
        """Return how long a state that seems to rest must be watched."""
        problem, search = self._problem, self._search
        rhs, y = problem.rhs, problem.rhs.inward(search.y)
        scale = np.repeat(search.scale(search.y), 1 + rhs.split)
        load, sizes = rhs(t, y), np.where(y < 0, -1, 1) * (abs(y) + scale)
        shares = 1 + irregular(3 * len(y)).reshape(3, -1)
        problem.mass.update(t, y)
        with quiet():
            terms, answer = (
                np.nan_to_num(np.max([abs(rhs(t, y + each * move) - load) for each in shares], 0))
                for move in (CBRT_EPS * sizes, np.copysign(scale, sizes))
            )
            if rhs.floor is not None:
                load[rhs.floor.declared & (y <= 0) & (load < 0)] = 0
            room, before, self._pushes = problem.mass.bound(scale), self._pushes, abs(load) * t
            # A change within the tolerance must be able to stop each component, unless it fades.
            if ((abs(load) > answer) & (self._pushes >= before) & (room > 0)).any():
                return inf
            # The horizon is where rounding could have moved a conserved total slightly.
            times = SLIGHT * room / (problem.state.precision * terms / CBRT_EPS)
        return float(np.min(times[times > 0], initial=MOST_TIME**0.5))

    def _require_decay(self, rows: Array, ranges: Array, t: float, left: int) -> None:
        worst = int(np.argmax(ranges))
        values = rows[:, worst]
        swing = abs(values - values.mean()).max()
        if abs(np.diff(values)).sum() < SWINGS * 2 * swing:
            self._swings.clear()
            return
        self._swings.append(swing)
        if len(self._swings) > PATIENCE:
            rate = log(self._swings[-1 - PATIENCE] / swing) / PATIENCE
            if rate * left < log(ranges[worst] / NOTICEABLE):
                raise NotFound(f"Component {worst} still oscillates at t = {t:.3g}.")
