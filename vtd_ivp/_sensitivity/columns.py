"""What the solution is differentiated by."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Array


class Columns:
    """The parameters, then the initial values, as far as each kind is asked for.

    A *tangent* is the derivative by one of them times its size, and so has the units and the
    tolerances of the state. Tangents are the rows of an array.

    Attributes
    ----------
    fun : callable
        The user's function, with `p` as its last argument.
    by_p : int
        The number of columns that belong to parameters.
    """

    def __init__(
        self, fun: Callable[..., Any], p: Array, y0: Array, by_p: bool, by_y0: bool
    ) -> None:
        self.fun, self.p, self.by_p, self.by_y0 = fun, p, len(p) * by_p, by_y0
        values = abs(np.concatenate([p[: self.by_p], y0[: len(y0) * by_y0]]))
        self.sizes = np.where(values > 0, values, 1.0)
        self.trial = p  # the parameters of the next plain call
        self.count, self.n = len(values), len(y0)

    def initial(self) -> Array:
        """Return the tangents of the initial state as it was given."""
        return np.eye(self.count, self.n, -self.by_p) * self.sizes[:, None]

    def moved(self, column: int, step: float) -> Array:
        """Return the parameters after a step along one column."""
        p = self.p.copy()
        if column < self.by_p:
            p[column] += step * self.sizes[column]
        return p

    def derivatives(self, tangents: Array) -> tuple[Array, Array]:
        """Turn flat tangents, one row for each time, into the derivatives by `p` and by `y0`."""
        result = (tangents.reshape(len(tangents), self.count, self.n) / self.sizes[:, None]).T
        return result[:, : self.by_p], result[:, self.by_p :]
