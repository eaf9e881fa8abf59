"""Difference quotients of functions that are known only by their values.

They are one-sided and of second order, so a kink gives the derivative of one side, and no value
passes zero on the way.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common import Array, quiet

# The change of a function over a step along some direction.
Change = Callable[[float], Array]

# The longest step for a value that is tiny or 0, as a share of 1.
WIDEST = 2e-4
# Other steps differ by this factor, and so many shorter ones are tried.
RATIO, SHORTER = 30.0, 5
# A function is straight over a step if it bends by less than this share of its change.
STRAIGHT = 1e-3
SMOOTH, STEEP, JUMPS = range(3)  # the second has no finite slope
OTHER = 0.731  # the share of a step that has other rounding errors


def _one_side(change: Change, step: float) -> tuple[Array, Array, Array]:
    """Return the quotient, the bend and the whole change."""
    near, far = change(step), change(2 * step)
    with quiet():
        return (4 * near - far) / (2 * step), abs(far - 2 * near), abs(far)


def quotient(change: Change, step: float, noise: Array | float) -> tuple[Array, int]:
    """Return the derivative, and how the function behaves just here.

    An entry that bends by more than its `noise` is taken from the other side or a shorter step.
    """
    slope, bend, size = first = _one_side(change, step)
    with quiet():
        bent = ~(bend <= STRAIGHT * size + noise)
    if not bent.any():
        return slope, SMOOTH
    error, rough = np.nan_to_num(bend / step, nan=np.inf), bend > noise / STRAIGHT
    for turn in range(1, 2 * SHORTER + 2):
        other = step * (-1) ** turn / RATIO ** (turn // 2)
        trial, bend, size = _one_side(change, other)
        with quiet():
            straight = (bend <= STRAIGHT * size + noise) & ((size > noise) | (turn == 1))
            better = bent & (bend / abs(other) < error / 2) & (straight | (size > noise))
            better |= bent & (bend <= STRAIGHT * size) & (size > noise)
            slope, error = (
                np.where(better, trial, slope),
                np.where(better, bend / abs(other), error),
            )
            rough &= ~(bend <= STRAIGHT * size)
        bent &= ~(better & straight) & ~(size <= noise)
        if not bent.any():
            return slope, STEEP if rough.any() else SMOOTH
    with quiet():  # a jump is as high over the shortest step as over the first
        jumps = bent & (abs(size - first[2]) <= first[2] / 2)
    return np.where(jumps, 0.0, slope), JUMPS if jumps.any() else STEEP


def best_step(change: Change, step: float, widest: float, weights: Array | float) -> float:
    """Return the step, from this one up, whose quotient another step bears out best."""
    best, least, worse = step, np.inf, 0
    for trial in step * RATIO ** np.arange(max(np.log(widest / step) // np.log(RATIO), 0) + 1):
        slope, other = (_one_side(change, each)[0] for each in (trial, OTHER * trial))
        with quiet():
            error, size = (abs(slope - other) * weights).max(), (abs(slope) * weights).max()
        if size == 0:  # lost in rounding, perhaps
            continue
        if error < least / 2 and (least < np.inf or trial == step or error <= STRAIGHT * size):
            best, least = trial, error
        elif least < np.inf and (worse := worse + 1) > 1:
            break
    return best
