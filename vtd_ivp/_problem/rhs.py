"""Checked and counted calls of the user's `fun`."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._common import Array, Interval
from .._ranks import ALONE
from .._scales import EPS
from .._stats import Stats
from .floor import Floor
from .matrices import check_shape, numbers
from .state import RunState

REAL = np.dtype(float)
# How the module `math` refuses an argument, before and since Python 3.14.
DOMAIN_ERRORS = (
    "math domain error",
    "expected a nonnegative input",
    "expected a noninteger or positive integer",
    "expected a positive input",
    "expected a finite input",
    "expected a number ",
    "expected argument value ",
)


def as_time(t: Any) -> float:
    """Return the time as SciPy's solvers pass it, which no float32 factor can round.

    Like them we pass a first zero as Python's float, for a handler of ZeroDivisionError to see.
    """
    return np.float64(t) if t else float(t)


class RightHandSide:
    """Gives `fun` an array of its own and copies the result, so that it may reuse either.

    With `split`, the solver's state holds the real and imaginary part of each of the user's
    components side by side.
    """

    floor: Floor | None = None
    inflow: Any = None  # the rates of the infusions that are running, if there can be any
    ranks = ALONE
    trace: Any = None  # the recording, if there is one
    as_time: Any = staticmethod(as_time)
    dtype: Any

    def __init__(
        self,
        fun: Callable[..., Any],
        size: int,
        dtype: Any,
        vectorized: bool,
        stats: Stats,
        split: bool = False,
        state: RunState | None = None,
    ) -> None:
        self.fun, self.vectorized, self.stats, self.split = fun, vectorized, stats, split
        self.size, self.user_dtype = size, dtype
        self.n, self.dtype = (2 * size, REAL) if split else (size, dtype)
        self.shape = (size, 1) if vectorized else (size,)
        self.state = state or RunState(self.n, EPS)
        self.atol: Array | None = None  # within which a component may be taken for zero

    @property
    def recorded(self) -> bool:
        """Whether a recording runs in place of `fun`."""
        return self.trace is not None and self.trace.compiled

    @property
    def cheap(self) -> bool:
        """Whether that recording makes no call into Python."""
        return self.recorded and not self.trace.machine.program.calls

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
            return self.fed(self._within_domain(t, y))
        return self.fed(self.floor.extend(partial(self._within_domain, t), y, self.stats))

    def fed(self, values: Array) -> Array:
        """Add the infusions to values of `fun`."""
        return values if self.inflow is None else values + self.inflow

    def _within_domain(self, t: Any, y: Array) -> Array:
        """Where `fun` is not finite, take what is negative only within `atol` for zero.

        A fractional power of a species that has died out is the usual case.
        """
        values = self.plain(t, y)
        if self.atol is None or np.isfinite(values).all():
            return values
        faint = (y < 0) & (y > -self.atol)
        return self.plain(t, np.where(faint, 0.0, y)) if faint.any() else values

    def plain(self, t: Any, y: Array) -> Array:
        """Call `fun` at just this state."""
        if self.recorded:
            values = self.trace.values(t, np.ascontiguousarray(y).view(float))
            if values is not None:
                return values.view(self.dtype)
        y = self.outward(y).reshape(self.shape) if self.split or self.vectorized else y
        try:
            value = self.fun(self.as_time(t), y.copy())
        except Exception as error:
            return self.recover(error, t, y)
        return self.convert(value)

    def recover(self, error: Exception, t: float, y: Array) -> Array:
        """Return what stands for a call that has raised, or raise that again."""
        if type(error) is TypeError and re.search("numpy.bool", str(error)):  # (t > 1) - (t > 2)
            return self.convert(self.fun(float(t), y.copy()))
        if not self.excuse(error):
            raise error
        return np.full(self.n, np.nan, self.dtype)

    def shown(self, y: Array) -> Array:
        """Return the real numbers that `fun` gets to see of a state."""
        if self.floor is not None:
            return self.floor.clipped(y)
        return y if self.dtype.kind == "f" else y.view(float)

    def columns(self, t: float, states: Array) -> Array:
        """Evaluate a vectorized `fun` at the rows of `states`, uncounted."""
        given = self.outward(states).T.copy()
        try:
            value = self.fun(as_time(t), given)
        except Exception as error:
            if not self.excuse(error):
                raise
            return np.full_like(states, np.nan)
        values = numbers("The result of `fun`", value, self.user_dtype)
        if self.size == 1:
            values = values.reshape(1, -1)
        check_shape("With `vectorized=True`, the result of `fun`", values.shape, given.shape)
        return self.fed(self.inward(values.T))

    def excuse(self, error: Exception) -> bool:
        """Keep an exception that only says NaN in the way of `math`, and tell whether it is one."""
        outside = type(error) is ValueError and str(error).startswith(DOMAIN_ERRORS)
        if not (outside or isinstance(error, OverflowError | ZeroDivisionError)):
            return False
        self.state.error, self.state.raised_in = error, self.state.steps
        return True

    def raise_excused(self, since: int) -> None:
        """Raise an exception that was kept after so many steps, now that no retry has helped."""
        state = self.state
        if state.error is not None and state.raised_in >= since:
            try:
                raise state.error
            finally:
                state.error = None

    def require_finite(self, t: float, y: Array) -> None:
        """Raise unless `fun` is finite at a state that the user gave."""
        slope = self(t, y)
        finite = np.isfinite(slope).all() if slope.dtype != object else (slope - slope == 0).all()
        if not self.ranks.all(finite):
            self.raise_excused(self.state.steps)
            shown = "NaN or inf elsewhere" if finite else repr(self.outward(slope))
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

    def on_parts(self, name: str, function: Callable[[Array], Any]) -> Callable[[Array], Array]:
        """Wrap a function of the user's vectors for the solver's real ones."""

        def product(vector: Array) -> Array:
            image = numbers(name, function(self.outward(vector).copy()), self.user_dtype)
            shape = image.shape[:1] if image.size == self.size else image.shape
            check_shape(name, shape, (self.size,))
            return self.inward(image.ravel())

        return product

    def unrecorded(self) -> Callable[[float, Array], Array]:
        """Return plain calls on real vectors, for comparison with a recording."""
        shape = self.size, self.user_dtype, self.vectorized
        rhs = RightHandSide(self.fun, *shape, self.stats, self.user_dtype.kind == "c", self.state)
        rhs.as_time = np.float64
        return rhs.plain

    def like(self, fun: Callable[..., Any]) -> RightHandSide:
        """Wrap another function of plain vectors in the same way."""
        shape = self.size, self.user_dtype, False
        return RightHandSide(fun, *shape, self.stats, self.split, self.state)
