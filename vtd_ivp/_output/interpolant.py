# compiled
"""The dense output of one step."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import DenseOutput

from .. import _compiled
from .._common import Array, quiet
from .._scheme import chebyshev
from .._stats import Stats

ndarray, REAL = np.ndarray, np.dtype(float)


class Step:
    """An accepted step, in the solver's own real or complex components.

    Attributes
    ----------
    record : ndarray
        The rows of the Chebyshev series of U postprocessed once, then the first and last state.
    dense : ndarray
        The same for the dense output, which may be postprocessed further.
    lifted : bool
        False for k = r + 1, where the series in `record` is U itself.
    """

    def __init__(
        self, start: Any, end: Any, record: Array, table: Any, method: Any, rhs: Any
    ) -> None:
        self.start, self.end, self.record, self.dense = start, end, record, record
        self.node_series, self.k, self.lifted = table.node_series, method.k, method.k <= method.r
        self.split, self.nonnegative = rhs.split, rhs.floor and rhs.floor.declared

    def another(self, start: Any, end: Any, record: Array) -> Step:
        """Return a step of the same scheme and problem."""
        step = Step.__new__(Step)
        step.start, step.end, step.record, step.dense = start, end, record, record
        step.node_series, step.k, step.lifted = self.node_series, self.k, self.lifted
        step.split, step.nonnegative = self.split, self.nonnegative
        return step

    def __reduce__(self) -> tuple[Any, ...]:
        names = "start", "end", "record", "dense", "node_series", "k", "lifted", "split"
        return restore_step, ({name: getattr(self, name) for name in (*names, "nonnegative")},)

    @property
    def degree(self) -> int:
        """The degree r."""
        return len(self.record) - 3 - self.lifted

    def outward(self, rows: Array) -> Array:
        """Return rows of components as the user knows them."""
        return rows.view(complex) if self.split else rows

    def last(self) -> Array:
        """Return the user's state at the end, in a new array."""
        return self.outward(self.dense[-1].copy())

    def slope(self, x: float) -> Array:
        """Return the derivative of the user's state at a fraction of the step."""
        with quiet():
            series = chebyshev.differentiate(self.dense[:-2]) / (self.end - self.start)
            return self.outward(chebyshev.basis(np.array([x]), len(series))[0] @ series)

    def at(self, times: Array) -> Array:
        """Return the user's states at a vector of times, one in each row."""
        dense, kernel = self.dense, _compiled.kernel
        if kernel is not None and (dense.dtype is REAL or dense.dtype == REAL):
            rows: Any = kernel.evaluate(dense, self.start, self.end, times)
        else:
            with quiet():
                x = (times.astype(float) - self.start) / (self.end - self.start)
                # Term by term, so that no value depends on which others are asked for.
                rows = sum(
                    chebyshev.basis(x, len(dense) - 2).T[::-1, :, None] * dense[-3::-1, None]
                )
            rows[times == self.start], rows[times == self.end] = dense[-2], dense[-1]
        if self.nonnegative is not None:
            np.maximum(rows, 0.0, out=rows, where=self.nonnegative)
        return self.outward(rows)


def restore_step(fields: dict[str, Any]) -> Step:
    """Make a step from its attributes."""
    step = Step.__new__(Step)
    for name, value in fields.items():
        setattr(step, name, value)
    return step


class Interpolant(DenseOutput):
    """A step, or the piece of it from `t_old` to `t`. It takes the states at both ends exactly."""

    opening: Array | None = None  # the output at `t_old`, if a run begins with a dose or a reset

    def __init__(self, t_old: Any, t: Any, step: Step, before: Array | None, stats: Stats) -> None:
        # As the base class would, without the time that its Python code takes.
        self.t_old, self.t = t_old, t
        self.t_min, self.t_max = (t_old, t) if t_old < t else (t, t_old)
        # `before` is the state that the caller had, if the solver has changed it since.
        self.step, self.before, self.stats = step, before, stats

    def __call__(self, t: Any) -> Array:
        if type(t) is ndarray and t.ndim == 1 and self.opening is None:  # as for `t_eval`
            return self.step.at(t).T
        # SciPy's event search alone passes a bare float. It has seen the state before a jump
        # and raises unless it finds that again.
        if self.before is not None and type(t) is float and t == self.t_old:
            return self.before.copy()
        return DenseOutput.__call__(self, t)

    def _call_impl(self, t: Array) -> Array:
        rows = self.step.at(np.atleast_1d(t))
        if self.opening is not None:
            rows[np.atleast_1d(t) == self.t_old] = self.opening
        return rows.T if t.ndim else rows[0]
