"""The map of one period, linearised on a small subspace, and where its powers lead.

All vectors are in units of the tolerances. Every linear conserved total is constant in the
subspace, since that is spanned by changes in a period.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from .._common import Array
from .._linalg.gmres import RESTART
from .._scales import EPS, SQRT_EPS

# A mode counts as undamped if it decays by less than this share of its turn.
UNDAMPED = 1e-4


class Leap(NamedTuple):
    """So many periods of the linear map A: ``A^N - 1``, and the sum of the powers below N."""

    periods: float
    power: Array
    total: Array


class Envelope:
    """`image` applies the derivative of the change in one period, which is `change` here."""

    def __init__(self, image: Callable[[Array], Array], change: Array) -> None:
        self._image, self.change = image, change
        self._basis = self._images = np.zeros((0, len(change)))
        self.extend(change)

    def outside(self, vector: Array) -> Array:
        """Return the part that is orthogonal to the subspace."""
        for _ in range(2):  # one pass loses orthogonality
            vector = vector - (self._basis @ vector) @ self._basis
        return vector

    def extend(self, vector: Array) -> bool:
        """Take a vector into the subspace, and tell whether it was new and there was room."""
        vector = vector / (abs(vector).max() or 1)
        rest = self.outside(vector)
        if len(self._basis) >= RESTART or not norm(rest) > SQRT_EPS:
            return False
        self._basis = np.vstack([self._basis, rest / norm(rest)])
        self._images = np.vstack([self._images, self._image(self._basis[-1])])
        return True

    def grow(self) -> bool:
        """Make a step of Arnoldi's method."""
        return self.extend(self._images[-1])

    def has_saddle(self) -> bool:
        """Tell whether one mode grows while another lasts for more than a few periods."""
        sizes = np.sort(abs(1 + np.linalg.eigvals(self._basis @ self._images.T)))
        return len(sizes) > 1 and sizes[-1] > 1 + UNDAMPED**2 and sizes[-2] > 1 / 2

    def leaps(self, farthest: float) -> Iterator[Leap]:
        """Yield ever twice as many periods, until all has decayed.

        What does not decay is followed for no more than the `farthest`.
        """
        power, one = self._basis @ self._images.T, np.eye(len(self._basis))
        rates = np.linalg.eigvals(power)
        turns = abs(rates[abs(abs(1 + rates) - 1) < UNDAMPED * abs(rates)])
        leap = Leap(1.0, power, one)
        if (abs(1 + rates) < 1 - UNDAMPED / farthest).all():
            farthest /= UNDAMPED
        farthest = min(farthest, UNDAMPED**-0.5 / turns.max(initial=EPS))
        while leap.periods == 1 or (
            2 * leap.periods <= farthest and UNDAMPED**2 < abs(one + leap.power).max() < 1 / EPS
        ):
            twice = 2 * one + leap.power
            yield (leap := Leap(2 * leap.periods, leap.power @ twice, leap.total @ twice))

    def summed(self, leap: Leap, vector: Array) -> Array:
        """Return the move that comes from adding a vector in each period."""
        return (leap.total @ (self._basis @ vector)) @ self._basis

    def later(self, leap: Leap, vector: Array) -> Array:
        """Return what becomes of a vector. Its part outside the subspace is taken to last."""
        return vector + (leap.power @ (self._basis @ vector)) @ self._basis

    def unexplained(self, move: Array) -> Array:
        """Return the change in a period after a move, as far as it leaves the subspace."""
        return self.outside((self._basis @ move) @ self._images)
