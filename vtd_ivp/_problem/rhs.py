"""Checked and counted calls of the user's `fun`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Array, Interval, Stats
from .matrices import check_shape, numbers


class RightHandSide:
    """Gives `fun` an array of its own and copies the result, so that it may reuse either."""

    def __init__(
        self, fun: Callable[..., Any], n: int, dtype: Any, vectorized: bool, stats: Stats
    ) -> None:
        self.fun = fun
        self.n = n
        self.dtype = dtype
        self.vectorized = vectorized
        self.stats = stats
        self.shape = (n, 1) if vectorized else (n,)

    def __call__(self, t: Any, y: Array) -> Array:
        """Evaluate at one state."""
        self.stats.nfev += 1
        return self.uncounted(t, y)

    def on_step(self, step: Interval, points: Array, states: Array) -> Array:
        """Evaluate at fractions of a step, with one row of `states` and of the result for each."""
        values = [self(step.time(x), y) for x, y in zip(points, states, strict=True)]
        return np.array(values).reshape(states.shape)

    def uncounted(self, t: Any, y: Array) -> Array:
        """Evaluate for a Jacobian, which SciPy leaves out of `nfev`."""
        return self.convert(self.fun(float(t), y.reshape(self.shape).copy()))

    def columns(self, t: float, states: Array) -> Array:
        """Evaluate a vectorized `fun` at the columns of `states`, uncounted."""
        values = numbers("The result of `fun`", self.fun(t, states), self.dtype)
        if self.n == 1:
            values = values.reshape(1, -1)
        check_shape("With `vectorized=True`, the result of `fun`", values.shape, states.shape)
        return values

    def convert(self, value: Any) -> Array:
        """Return a result of `fun` as a new vector."""
        if type(value) is np.ndarray and value.dtype == self.dtype:
            return self.as_vector(value.copy())
        return self.as_vector(numbers("The result of `fun`", value, self.dtype))

    def as_vector(self, value: Array) -> Array:
        """Accept a vector, a column and, for one equation, a scalar."""
        if value.shape != (self.n,):
            if value.shape != (self.n, 1) and not (self.n == value.size == 1):
                check_shape("The result of `fun`", value.shape, (self.n,))
            return value.reshape(self.n)
        return value

    def like(self, fun: Callable[..., Any]) -> RightHandSide:
        """Wrap another function of plain vectors in the same way."""
        return RightHandSide(fun, self.n, self.dtype, False, self.stats)
