"""Components that are never negative: what `fun` sees of them, and what holding one means.

Below zero `fun` is continued by reflection, F(-y) = 2 F(0) - F(y). That needs no negative
argument and has no kink, so Newton's method and the error estimate work as usual, and the step's
polynomial shows where a component arrives at zero.

A component that is *held* there is zero to `fun` and to the other equations. Its own unknown goes
on below zero and sums up what holding has cost. When that sum starts to rise, it is let go.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common import Array, quiet
from .._scales import DIFFERENCE_ERROR
from .._stats import Stats


class Floor:
    """The components that are declared nonnegative, and those of them that are held."""

    def __init__(self, declared: Array, held: Array, atol: Array) -> None:
        self.declared, self.held = declared, held
        # A component so little below zero is not worth a second call.
        self.negligible = DIFFERENCE_ERROR * np.minimum(atol, 1)

    def clipped(self, y: Array) -> Array:
        """Return the nearest state that `fun` may see."""
        return np.where(self.held | (self.declared & (y < 0)), 0.0, y)

    def mirrored(self, y: Array) -> Array:
        """Return the state at which the continuation has its Jacobian."""
        return np.where(self.held, 0.0, np.where(self.declared, abs(y), y))

    def extend(self, call: Callable[[Array], Array], y: Array, stats: Stats) -> Array:
        """Evaluate the continuation of a function of the state."""
        value = call(self.clipped(y))
        if not (self.declared & ~self.held & (-y > self.negligible)).any():
            return value
        stats.nfev += 1
        mirrored = call(self.mirrored(y))
        with quiet():
            return 2 * value - mirrored
