"""The polynomial of a step, on NumPy arrays of any number type."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from .._common import Array, Interval, quiet
from .._linalg.blas import mix
from .._problem.problem import Problem
from .._scales import LARGEST, NOTICEABLE
from .._scheme import chebyshev
from .constants import DIP_POINTS, NOISE_ALLOWED, TAIL_ALTERNATING, TAIL_GROWING
from .equations import Equations, full_series
from .interface import Polynomial


def as_float(norm: Any) -> float:
    """Round a norm for policy; in high precision it may exceed all floats and still be finite."""
    return LARGEST if LARGEST < norm < inf else float(norm)


class ArrayPolynomial(Polynomial):
    """See `Polynomial`. The other parts of the engine read and change its arrays."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._arithmetic = problem, problem.arithmetic
        self._ranks = problem.rhs.ranks
        self.noise: Any = 0.0  # of each component
        self._guide: tuple[Array, list[Any], Any] | None = None  # series, its norms, its h
        self._accepted: tuple[Array, list[Any], Any] | None = None
        self.terms, self.bend = 0, 0.0

    def use(self, equations: Equations) -> None:
        self.table = equations.tableau

    def confine(self, earliest: float, latest: float) -> None:
        self._window = (earliest, latest)

    def start(self, y: Array | None, smooth: bool) -> None:
        if y is not None:
            self.y = y.copy()
        self._slope: Array | None = None
        self._taylor: tuple[Array, Any] = self.y[None][:0], 1.0
        if not smooth:
            self._accepted = None
        self.revert()

    def inherit(self, taylor: Array, h: Any) -> None:
        self._taylor = taylor, h

    def inherited(self) -> tuple[Array, Any]:
        return self._taylor

    def predict(self, t: float, end: float) -> None:
        self.begin(self._problem.interval(t, end, *self._window))

    def begin(self, step: Interval) -> None:
        """Predict a step that is given in working numbers."""
        table, (taylor, taylor_h) = self.table, self._taylor
        self.step, self.h = step, float(step.h)
        self.data = np.zeros((table.r + 1, len(self.y)), dtype=self.y.dtype)
        with quiet():
            for j, coefficient in enumerate(taylor):
                self.data[table.stages + j] = coefficient * (step.h / taylor_h) ** (j + 1)
            if self._guide is not None:
                self.data[: table.stages] = self._extrapolate(*self._guide)
            self.rescale()

    def _extrapolate(self, guide: Array, norms: list[Any], h: Any) -> Array:
        table, origin = self.table, float(self._guide is self._accepted)
        x = origin + float(self.step.h / h) * np.append(0.0, table.probes)
        values = chebyshev.basis(x, len(guide) + 1)
        # A series that stops converging is best cut at its smallest term.
        terms = np.maximum(abs(values[-1, 1:]), 1) * norms
        last = len(terms) - int(np.argmin(terms[::-1]))
        if origin and len(guide) > 1 and self.y.dtype.kind == "f":
            # From there on, each component's coefficients are taken for a geometric series.
            above = min(last, len(guide) - 1)
            ratio = guide[above] / np.where(guide[above - 1] == 0, inf, guide[above - 1])
            twice = 4 * x[:, None] - 2
            ratio = np.clip(ratio, -TAIL_ALTERNATING, TAIL_GROWING / twice[-1])
            tail = values[:, last, None] - ratio * values[:, last - 1, None]
            tail *= guide[last - 1] / (1 + ratio * (ratio - twice))
            curve = mix(values[:, 1:last], guide[: last - 1]) + tail
        else:
            curve = mix(values[:, 1 : last + 1], guide[:last])
        return mix(table.from_probes, curve[1:] - curve[0])

    def clip(self, end: float) -> None:
        assert self._guide is not None
        guide, norms, h = self._guide
        self._guide = guide, [0.0] * len(norms), h  # so that no term is left out
        self.predict(self.step.t, end)
        self.estimate()

    def revert(self) -> None:
        self._guide = self._accepted

    def temper(self) -> None:
        y, table = self.y, self.table
        if self._guide is None or y.dtype.kind != "f":
            return
        guide = self._guide[0]
        with quiet():
            change = (self.data[: table.end + 1] * np.sign(y)).min(axis=0)
            fading = abs(y) < self._problem.tolerance.atol
            if len(guide) > 1:
                fading |= (self._problem.state.sides * y > 0) & (guide[1] * y > 0)
            fading &= change < -abs(y) * np.where(abs(y) < self._problem.tolerance.atol, 0.5, 1)
            if fading.any():
                self.data[: table.stages, fading] *= -abs(y[fading]) / (2 * change[fading])
                self.rescale()

    def allow(self, noise: Array | None) -> None:
        self.noise = 0.0 if noise is None else noise

    def set_unknowns(self, unknowns: Array) -> None:
        self.data[: self.table.stages] = unknowns
        with quiet():
            self.rescale()

    def rescale(self) -> None:
        """Update the state at the end, and the size of an error that just meets the tolerance."""
        y, tolerance = self.y, self._problem.tolerance
        self.y_new = y + self.data[self.table.end]
        self.leniency = tolerance.leniency(self._problem.state.span, self.step.h)
        self.scale = tolerance.scale(y, self.y_new, self._arithmetic.tiny) * self.leniency
        self.scale = self.scale + NOISE_ALLOWED * self.noise

    def at(self, x: float) -> Array:
        if x in (0, 1):
            return self.y_new if x else self.y
        weights = chebyshev.basis(np.array([0, x]), self.table.r + 2)
        with quiet():
            return self.y + ((weights[1] - weights[0]) @ self.table.series) @ self.data

    def slope_at(self, x: float) -> Array:
        """Return h times the slope at a fraction of the step."""
        weights = chebyshev.basis(np.array([x]), self.table.r + 2)[0]
        with quiet():
            return (weights @ chebyshev.differentiate(self.table.series)) @ self.data

    def norm(self, values: Array) -> float:
        """Return the norm of a vector, or the largest of those of several."""
        with quiet():
            return as_float(self._ranks.max((abs(values) / self.scale).max()))

    def estimate(self) -> float:
        with quiet():
            self._series = full_series(self.table, self.y, self.data)
            norms = (abs(self._series[1:]) / self.scale).max(axis=1)
            self._norms = self._ranks.max(norms).tolist()
            self._guide, self.terms = (self._series[1:], self._norms, self.step.h), len(self._norms)
            self.bend = 0.0
            if self._slope is not None:
                slope = chebyshev.taylor_at(0, self._series, 2)[1]
                self.bend = self.norm(slope - self._slope * self.step.h)
        return self.term(self.terms) * self.table.error_constant

    def term(self, degree: int) -> float:
        return as_float(self._norms[degree - 1])

    def past_zero(self, state: Array) -> Array:
        """Tell which of the watched components are well past zero."""
        with quiet():
            return self._problem.state.sides * state < -NOTICEABLE * self._problem.tolerance.atol

    def crossed(self) -> bool:
        return self._ranks.any(self.past_zero(self.y_new).any())

    def dips(self) -> bool:
        floor = self._problem.rhs.floor
        assert floor is not None
        with quiet():
            values = mix(chebyshev.grid(len(self._series), DIP_POINTS), self._series)
            fall, rise = values[:-2] - values[1:-1], values[2:] - values[1:-1]
            values[1:-1] -= np.where((fall > 0) & (rise > 0), (fall + rise) / 4, 0)  # the sag
            lowest = values[1:].min(axis=0)
            return bool((floor.declared & ~floor.held & (lowest < -NOTICEABLE * self.scale)).any())

    def series(self) -> Array:
        return self._series

    def accept(self) -> None:
        floor, last = self._problem.rhs.floor, self.y_new
        with quiet():
            self._taylor = self.table.inherit @ self.data, self.step.h
            self._slope = chebyshev.taylor_at(1, self._series, 2)[1] / self.step.h
        if floor is not None:
            last = np.where(floor.declared & ~floor.held & (last < 0), 0.0, last)
        self._record, self._accepted, self.y = (self._series, self.y, last), self._guide, last

    def tolerances(self) -> Array:
        return self.scale

    def state(self) -> Array:
        return self.y.copy()

    def record(self) -> Array:
        return np.vstack(self._record)
