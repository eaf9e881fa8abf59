"""How a crossing moves at which a function jumps across zero, and so has no gradient to tell."""

from __future__ import annotations

from math import ulp

import numpy as np

from .._common import Array, quiet
from .._problem.problem import Problem
from .._scales import CBRT_EPS, SQRT_EPS
from .._trace.companions import Companion
from .columns import sizes_of
from .slopes import Side

# The function is asked a hair to each side, and so many times further.
WIDER = 100.0


def gradient_of_jump(
    function: Companion, point: Side, slope: Array, h: float, problem: Problem, wrt: tuple[int, ...]
) -> Array | None:
    """Return a gradient by t, y and parameters that has the same delays, or None without a jump.

    Each input is moved in turn, and the jump is found anew along the tangent of the solution.
    """
    n, inputs = len(point.y), np.append(point.y, function.p)

    def value(delay: float, at: Array = inputs) -> float:
        y = problem.rhs.shown(at[:n] + delay * slope)
        return float(np.asarray(function.at(point.t + delay, y, at[n:])).item())

    def place(at: Array) -> float:
        low, high = -reach, reach
        if not value(low, at) * side > 0 >= value(high, at) * side:
            return np.nan
        while high - low > finest:
            middle = (low + high) / 2
            low, high = (middle, high) if value(middle, at) * side > 0 else (low, middle)
        return high

    hair = SQRT_EPS * abs(h) + WIDER**2 * ulp(point.t)
    with quiet():
        side, after = value(-hair), value(hair)
        if not side * after <= 0 or abs(after - side) <= abs(value(WIDER * hair) - after):
            return None
        reach, finest = max(abs(h) / WIDER, WIDER * hair), ulp(max(abs(point.t), hair))
        sizes = np.append(problem.tolerance.typical(point.y), sizes_of(function.p))
        gradient, base = np.zeros(1 + n + len(wrt)), place(inputs)
        for column, index in enumerate([*range(n), *(n + j for j in wrt)], 1):
            for step in CBRT_EPS * sizes[index] / WIDER ** np.arange(3):
                ends = [place(inputs + np.eye(1, len(inputs), index)[0] * s) for s in (step, -step)]
                if not np.isnan(ends).all():
                    break
            gradient[column] = np.nanmean([base - ends[0], ends[1] - base]) / step
    gradient[0] = 1 - gradient[1 : n + 1] @ slope
    return gradient
