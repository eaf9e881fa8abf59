"""Checked and counted calls of the user's `fun`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._common import EPS, Array, Interval
from .._ranks import ALONE
from .._stats import Stats
from .floor import Floor
from .matrices import check_shape, numbers

REAL = np.dtype(float)
# How the module `math` refuses an argument, before and since Python 3.14.
DOMAIN_ERRORS = (
    "math domain error",
    "expected a nonnegative input",
    "expected a positive input",
    "expected a finite input",
    "expected a number ",
    "expected argument value ",
)


class RightHandSide:
    """Gives `fun` an array of its own and copies the result, so that it may reuse either.

    With `split`, the solver's state holds the real and imaginary part of each of the user's
    components side by side.
    """

    floor: Floor | None = None
    ranks = ALONE
    jit: Any = None  # the recording, if there is one
    # What a function of the user's last raised at a trial state, in place of returning NaN.
    error: Exception | None = None
    # The relative rounding error of `fun`.
    noise: Any = EPS
    dtype: Any

    def __init__(
        self,
        fun: Callable[..., Any],
        size: int,
        dtype: Any,
        vectorized: bool,
        stats: Stats,
        split: bool = False,
    ) -> None:
        self.fun, self.vectorized, self.stats, self.split = fun, vectorized, stats, split
        self.size, self.user_dtype = size, dtype
        self.n, self.dtype = (2 * size, REAL) if split else (size, dtype)
        self.shape = (size, 1) if vectorized else (size,)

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
        if self.floor is None:
            return self.plain(t, y)
        return self.floor.extend(partial(self.plain, t), y, self.stats)

    def plain(self, t: Any, y: Array) -> Array:
        """Call `fun` at just this state."""
        if self.jit is not None and self.jit.compiled:
            values = self.jit.values(t, np.ascontiguousarray(y).view(float))
            if values is not None:
                return values.view(self.dtype)
        try:
            y = self.outward(y).reshape(self.shape) if self.split or self.vectorized else y
            value = self.fun(float(t), y.copy())
        except Exception as error:
            if not self.excuse(error):
                raise
            return np.full(self.n, np.nan, self.dtype)
        return self.convert(value)

    def shown(self, y: Array) -> Array:
        """Return the real numbers that `fun` gets to see of a state."""
        if self.floor is not None:
            return self.floor.clipped(y)
        return y if self.dtype.kind == "f" else y.view(float)

    def columns(self, t: float, states: Array) -> Array:
        """Evaluate a vectorized `fun` at the rows of `states`, uncounted."""
        given = self.outward(states).T.copy()
        try:
            value = self.fun(t, given)
        except Exception as error:
            if not self.excuse(error):
                raise
            return np.full_like(states, np.nan)
        values = numbers("The result of `fun`", value, self.user_dtype)
        if self.size == 1:
            values = values.reshape(1, -1)
        check_shape("With `vectorized=True`, the result of `fun`", values.shape, given.shape)
        return self.inward(values.T)

    def excuse(self, error: Exception) -> bool:
        """Keep an exception that only says NaN in the way of `math`, and tell whether it is one."""
        outside = type(error) is ValueError and str(error).startswith(DOMAIN_ERRORS)
        if not (outside or isinstance(error, OverflowError | ZeroDivisionError)):
            return False
        self.error, self._raised_in = error, self.stats.steps
        return True

    def raise_excused(self, since: int) -> None:
        """Raise an exception that was kept after so many steps, now that no retry has helped."""
        if self.error is not None and self._raised_in >= since:
            try:
                raise self.error
            finally:
                self.error = None

    def require_finite(self, t: float, y: Array) -> None:
        """Raise unless `fun` is finite at a state that the user gave."""
        slope = self(t, y)
        if not self.ranks.all(np.isfinite(slope).all()):
            self.raise_excused(self.stats.steps)
            shown = (
                "NaN or inf elsewhere" if np.isfinite(slope).all() else repr(self.outward(slope))
            )
            raise ValueError(f"`fun` must be finite at `t0` and `y0`, but returned {shown:.200}.")

    def outward(self, states: Array) -> Array:
        """Return states, along the last axis, as the user knows them."""
        return np.ascontiguousarray(states).view(complex) if self.split else states

    def inward(self, values: Array) -> Array:
        """Undo `outward`."""
        return np.ascontiguousarray(values, complex).view(float) if self.split else values

    def convert(self, value: Any) -> Array:
        """Return a result of `fun` as a new vector."""
        if type(value) is np.ndarray and value.dtype is self.dtype is self.user_dtype:
            return self.as_vector(value.copy())
        return self.inward(self.as_vector(numbers("The result of `fun`", value, self.user_dtype)))

    def as_vector(self, value: Array) -> Array:
        """Accept a vector, a column and, for one equation, a scalar."""
        if value.shape != (self.size,):
            if value.shape != (self.size, 1) and not (self.size == value.size == 1):
                check_shape("The result of `fun`", value.shape, (self.size,))
            return value.reshape(self.size)
        return value

    def like(self, fun: Callable[..., Any]) -> RightHandSide:
        """Wrap another function of plain vectors in the same way."""
        return RightHandSide(fun, self.size, self.user_dtype, False, self.stats, self.split)
