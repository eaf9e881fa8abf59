"""The state at which a run comes to rest, found by running over ever longer windows.

Newton's method could land on any equilibrium, and would have to be told what is conserved. A run
needs few steps for each decade of time, so it can go on until even the slowest drain would show.
"""

from __future__ import annotations

from math import inf, log

import numpy as np

from .._common import Array, quiet
from .._sensitivity.columns import irregular
from .._stats import Stats
from .search import NotFound, Search

# The time grows by this factor in a window, or after one in which the state has rested, by this.
GROWTH, RESTING_GROWTH = 10.0, 1000.0
STILL = 0.1  # of the tolerance
# The horizon is where rounding could have moved a conserved total by this share of the tolerance.
DRIFT = 0.01
MOST_TIME, MOST_WINDOWS = 1e60, 200
WINDOW_STEPS = 1000
# A component oscillates if it covers its range so often. It must die out within the windows that
# are left, as judged by so many.
SWINGS, PATIENCE = 4.0, 4
NUDGE = 1e-6


class Rest:
    """One search."""

    def __init__(self, search: Search) -> None:
        self._search, task = search, search.task
        setup = search.solver.prepare(task, search.settings, Stats())
        self._problem = setup.problem
        stops = [0.0, *search.settings.limits.tstops, setup.agenda.last() if setup.agenda else 0.0]
        self._quiet_from = max(stop for stop in stops if stop < inf)
        self._pushes: Array | float = 0.0
        self._swings: list[float] = []

    def find(self) -> Array | None:
        """Leave the state in the search, and return its derivatives."""
        search, tangents = self._search, None
        t, end = 0.0, max(2 * self._quiet_from, 1.0)
        for window in range(MOST_WINDOWS):
            most = WINDOW_STEPS if t or not self._quiet_from else inf
            driver = search.run(
                t0=t, bound=end, y0=search.y, tangents=tangents, most_steps=most
            ).driver
            rows, t, whole = driver.states.rows(), driver.ends[-1], driver.ends[-1] == end
            search.y = rows[-1]
            if driver.columns is not None and driver.tangents is not None:
                moves = driver.tangents.rows().reshape(
                    len(rows), driver.columns.count, len(search.y)
                )
                tangents = driver.columns.seeds, moves[-1], driver.sizes
            ranges = abs(rows - search.y).max(axis=0) / search.scale(search.y)
            end = GROWTH * t
            if ranges.max() <= STILL:
                search.settings = search.settings._replace(
                    limits=search.settings.limits._replace(max_step=inf)
                )
                horizon = self._horizon(t)
                if window and t >= horizon:
                    return None if tangents is None else self._settled(moves) / driver.sizes
                end = max(min(RESTING_GROWTH * t, horizon), end)
            elif not whole:
                self._require_decay(rows, ranges, t, MOST_WINDOWS - window)
            if end > MOST_TIME:
                break
        raise NotFound(f"Component {np.argmax(ranges)} still changes at t = {t:.3g}.")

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
                for move in (NUDGE * sizes, np.copysign(scale, sizes))
            )
            if rhs.floor is not None:
                load[rhs.floor.declared & (y <= 0) & (load < 0)] = 0
            room, before, self._pushes = problem.mass.bound(scale), self._pushes, abs(load) * t
            # A change within the tolerance must be able to stop each component, unless it fades.
            if ((abs(load) > answer) & (self._pushes >= before) & (room > 0)).any():
                return inf
            times = DRIFT * room / (problem.state.precision * terms / NUDGE)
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
            if rate * left < log(ranges[worst] / STILL):
                raise NotFound(f"Component {worst} still oscillates at t = {t:.3g}.")
