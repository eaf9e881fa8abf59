"""Getting past a switch on an algebraic variable, which may be undone when that is found anew."""

from __future__ import annotations

from math import ulp

import numpy as np

from .._common import Array, quiet
from .._step.stepper import Stepper
from .restart import KINK, Restart


def second_leap(
    stepper: Stepper, first: Restart, y: Array, stop: float
) -> tuple[float, Restart] | None:
    """Return the end and the restart of another leap, if the consistent `y` has fallen back.

    It goes along the tangent from `y`, which keeps to the algebraic equations.
    """
    rhs, t, far, slope = stepper.problem.rhs, stepper.t, first.y, first.slope
    scale = stepper.problem.tolerance.scale(y, y)
    if far is None or first.near is None or slope is None or (abs(y - far) > scale).any():
        return None
    before, after = rhs(first.before, first.near), rhs(stepper.nearest(t), far)
    row = np.argmax(abs(after - before))

    def beyond(move: float) -> bool:
        value = rhs(stepper.nearest(t + move), y + move * slope)[row]
        return bool(abs(value - after[row]) <= abs(value - before[row]))

    move = stepper.state.direction * ulp(t)
    with quiet():
        if beyond(0.0):
            return None
        while (abs(move * slope) <= scale).all() and abs(2 * move) < abs(stop - t):
            if beyond(move):
                restart = Restart(KINK, y + 2 * move * slope)  # which leads to no third
                restart.before, restart.near, restart.slope = t, y, slope
                return t + 2 * move, restart
            move *= 2
    return None
