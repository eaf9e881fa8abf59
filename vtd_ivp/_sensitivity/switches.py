"""How the switches of a recording move with the tangents."""

from __future__ import annotations

from math import ulp

import numpy as np

from .._common import Array, quiet
from .._scales import DIFFERENCE_ERROR, RESOLVED
from .._trace import recording
from .columns import irregular
from .directions import Directions
from .maps import Carried, Delay, Kick, Map
from .slopes import Side, Slopes

# A function has not jumped if its change is within this many times what its rate explains.
CONTINUOUS = 100.0


def delay_of(gradient: Array, slope: Array, carried: Carried) -> Delay:
    """Return that of a zero of a function with this gradient by t, y and the parameters."""
    n = len(slope)
    with quiet():
        rate = gradient[0] + gradient[1 : n + 1] @ slope
        shift = Delay(gradient[1 : n + 1], gradient[n + 1 :])
        scaled = -gradient / rate if rate or shift.of(carried).any() else 0 * gradient
    return Delay(scaled[1 : n + 1], scaled[n + 1 :])


def passed(
    directions: Directions, near: Side, far: Side, slope: Array, carried: Carried
) -> list[Delay]:
    """Return the delays of the switches between two points."""
    trace, n, delays = directions.problem.rhs.trace, len(slope), []
    program = trace.made(recording.all_switches)
    if program is None:
        return []
    old, new = trace.run(program, *near), trace.run(program, *far)
    for index in np.flatnonzero((old != new) & (old != recording.NEVER) & (new != recording.NEVER)):
        gap = trace.made(recording.gap, int(index))
        values = trace.run(gap, *near)
        gradient = values[[*range(1, n + 2), *(n + 2 + j for j in directions.columns.wrt)]]
        with quiet():
            moves = np.append(abs(far.t - near.t) + ulp(near.t), abs(far.y - near.y))
            moves[1:] += np.spacing(abs(near.y))
            if (
                abs(trace.run(gap, *far)[0] - values[0])
                <= CONTINUOUS * abs(gradient[: n + 1]) @ moves
            ):
                delays.append(delay_of(gradient, slope, carried))
    return delays


def kicks(
    delays: list[Delay],
    directions: Directions,
    slopes: Slopes,
    sides: tuple[Side, Side],
    slope: Array,
    carried: Carried,
) -> list[Map] | None:
    """Return the maps for switches that coincide, or None if those of a DAE move differently.

    They are put in the order that some mixture of the tangents gives them, and `fun` is found
    between them. Where the order matters, that yields the derivatives of one side.
    """
    near, far = sides
    mixture = 1.5 + irregular(len(carried.y))
    with quiet():
        times = np.array([delay.of(carried) for delay in delays])
        mixture /= np.where(times.any(axis=0), abs(times).max(axis=0), 1.0)
        times = times @ mixture
    order = np.argsort(times * directions.problem.state.direction)
    solver, maps = slopes.solver(slopes.here()), []
    before = slopes.load(near)
    after = slopes.load(far if solver is None else Side(far.t, slopes.here().y))
    for index, following in zip(order, [*order[1:], None], strict=True):
        between = after
        if following is not None:
            gap = abs(times[following] - times[index])
            if gap <= DIFFERENCE_ERROR * abs(times).max():
                continue
            if solver is not None:
                return None
            step = RESOLVED * abs(far.t - near.t) / gap  # which tells them apart
            shift = step * (times[index] + times[following]) / 2
            y = directions.seen(near.y + shift * slope + step * mixture @ carried.y, carried.y)[0]
            between = directions.call(near.t + shift, y, step * mixture @ carried.p)
            between = slopes.effective(directions.problem.rhs.fed(between), near.y)
        maps.append(Kick(slopes.moves(before - between, solver), delays[index]))
        before = between
    return [*delays, *maps]
