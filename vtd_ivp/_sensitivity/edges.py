"""How the jumps of a `fun` that is known only by its values move with the tangents.

Along a straight line through the place, the jumps are found anew for each direction. The sum of
their heights times their times is the area that they take from the solution, however many coincide.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from math import ulp

import numpy as np

from .._common import Array, quiet
from .._scales import EPS, MANY_ULPS, NEGLIGIBLE, WIDE_STEP
from .columns import units
from .directions import Directions
from .maps import Carried, Delay, Impulse, Map
from .quotients import RATIO, SHORTER
from .slopes import Side, Slopes, failure

# The line reaches at most this share of the last step to each side.
STEP_SHARE = 0.1
ROUNDING = 1e-5  # of the bend that a smooth `fun` may have
MOST_CALLS = 600


def faint_jump(directions: Directions, y: Array) -> Array:
    """Return the height from which a jump in each component of `fun` could matter in the span."""
    problem = directions.problem
    with quiet():
        return NEGLIGIBLE * problem.mass.bound(problem.tolerance.scale(y, y)) / problem.state.span


def edges(
    function: Callable[[float], Array], times: list[float], faint: Array, finest: float
) -> tuple[list[tuple[float, Array]], list[Array]]:
    """Return the times and heights of the jumps, and the values at these times.

    The first and the last interval must be smooth, since they give the trend.
    """
    values, found, calls = [*map(function, times)], [], 0
    pending = list(zip(pairwise(times), pairwise(values), strict=True))
    with quiet():
        trends = [abs((high - low) / (b - a)) for (a, b), (low, high) in (pending[0], pending[-1])]
        trend = 4 * np.nan_to_num(np.fmax(*trends), posinf=0)
        faint = faint + MANY_ULPS * EPS * np.fmax.reduce(np.abs(values))
        pending = pending[1:-1]
        while pending:
            (a, b), (low, high) = pending.pop()
            middle, jumps = a + (b - a) / 2, abs(high - low) > faint + trend * abs(b - a)
            if not jumps.any():
                continue
            if middle in (a, b) or abs(b - a) <= finest:
                found.append((middle, np.where(jumps, high - low, 0.0)))
            elif (calls := calls + 1) > MOST_CALLS:
                raise failure("`fun` has no clean jump here, as at a power of t - lag below 1")
            else:
                value = function(middle)
                pending += [((a, middle), (low, value)), ((middle, b), (value, high))]
    return found, values


class Edges(Map):
    """The kicks of all jumps at one place. At the `first` time, only the future counts."""

    def __init__(
        self, directions: Directions, slopes: Slopes, near: Side, far: Side, first: bool
    ) -> None:
        state, self._directions, self._slopes = directions.problem.state, directions, slopes
        self._near, self._far, self._first = near, far, first
        self._reach = state.direction * min(
            WIDE_STEP * state.span, STEP_SHARE * abs(slopes.h) or np.inf
        )
        self.slope = slopes.at(near, 1 if first else -1)
        self._faint, self._solver = faint_jump(directions, near.y), slopes.solver(slopes.here())
        noise = directions.noise(far.t, *self._plain(far))
        self._faint, self._noise = self._faint + ROUNDING * noise, self._faint + noise
        self._finest = EPS * abs(self._reach)
        self.delay = Delay(None, np.zeros(0))
        close = slopes.together() + 2 * abs(far.t - near.t)
        nothing = 0 * near.y, np.zeros(len(directions.columns.wrt))
        found, self._values = self._edges(*nothing)
        others = [abs(time - near.t) for time, _ in found if abs(time - near.t) > close]
        if others:
            self._reach = state.direction * min(others) / 2
            found, self._values = self._edges(*nothing)
        self._area = self._sum(found)
        self._height = sum((height for _, height in found), 0 * near.y)
        if self._solver is not None:  # the algebraic variables answer the jump
            jump = slopes.load(near) - slopes.load(Side(far.t, slopes.here().y))
            self._kick = self._solver.solve_mass(jump)

    def _plain(self, point: Side) -> tuple[Array, Array]:
        y = self._directions.problem.rhs.shown(point.y)
        return y, self._directions.call(point.t, y)

    def _value(self, dy: Array, dp: Array, time: float) -> Array:
        near, directions = self._near, self._directions
        y = near.y + (time - near.t) * self.slope + dy
        load = directions.call(time, directions.problem.rhs.shown(y), dp)
        return self._slopes.effective(directions.problem.rhs.fed(load), near.y)

    def _edges(self, dy: Array, dp: Array) -> tuple[list[tuple[float, Array]], list[Array]]:
        t, reach = self._near.t, self._reach
        ahead = [self._far.t + np.sign(reach) * ulp(t), t + reach / 2, t + reach]
        times = [t, t, *ahead] if self._first else [t - reach, t - reach / 2, t, *ahead]
        found, values = edges(partial(self._value, dy, dp), times, self._faint, self._finest)
        return found, values[-2:] if self._first else [*values[:2], *values[-2:]]

    def _sum(self, found: list[tuple[float, Array]]) -> Array:
        return sum(((self._near.t - time) * height for time, height in found), 0 * self._near.y)

    def _impulse(self, tangent: Array, seed: Array, step: float) -> Array:
        for _ in range(SHORTER + 1):
            (one, near), (two, far) = (
                self._edges(k * step * tangent, k * step * seed) for k in (1, 2)
            )
            with quiet():  # the ends of the line must not have been passed
                change = np.subtract(far, self._values)
                bend = abs(change - 2 * np.subtract(near, self._values))
                if not (bend > abs(change) / 100 + self._noise).any():
                    break
            step /= RATIO
        return (4 * self._sum(one) - self._sum(two) - 3 * self._area) / (2 * step)

    def moves(self, tangents: Array, seeds: Array) -> tuple[Array, Array]:
        """Return the kicks, and the delays of a single jump that would come closest to them."""
        steps, height = self._directions.steps(self._near.y, tangents, seeds), self._height
        impulses = np.array([*map(self._impulse, tangents, seeds, steps)])
        delays = -(impulses @ height) / (height @ height or 1.0)
        if self._solver is None:
            return np.array([self._slopes.moves(each, None) for each in impulses]), delays
        if abs(impulses + np.outer(delays, height)).max() > NEGLIGIBLE * abs(impulses).max():
            raise failure("switches of a DAE coincide that move differently")
        return np.outer(delays, self._kick), delays

    def forward(self, carried: Carried) -> None:
        moves, carried.delays[self.delay] = self.moves(carried.y, carried.p)
        carried.y += moves
        self._felt = moves.any() or carried.delays[self.delay].any()

    def kept(self) -> tuple[Map, int]:
        typical = self._directions.problem.tolerance.typical(self._near.y)
        if not self._felt:
            return Delay(None, np.zeros(len(self._directions.columns.wrt))).kept()
        tangents, seeds, lengths = units(self._directions.columns, typical)
        moves, delays = self.moves(tangents, seeds)
        return Impulse(moves / lengths[:, None], delays / lengths, self.delay).kept()
