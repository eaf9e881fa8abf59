"""The dense output of one step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput

from .. import _compiled
from .._common import Array, Stats, quiet
from .._scheme import chebyshev


@dataclass(slots=True)
class Piece:
    """The polynomials of a step, as Chebyshev series."""

    collocation: Array  # U postprocessed once
    improved: Array | None  # postprocessed further, if that was asked for
    node_series: Array
    k: int
    lifted: bool  # false for k = r + 1, where the collocation polynomial is U itself

    @property
    def best(self) -> Array:
        """The dense output."""
        return self.collocation if self.improved is None else self.improved

    @property
    def raw(self) -> Array:
        """U."""
        if not self.lifted:
            return self.collocation
        return chebyshev.drop_degree(self.collocation, self.node_series)


class Interpolant(DenseOutput):
    """A step's postprocessed polynomial, which takes the states at both ends exactly."""

    def __init__(
        self,
        t_old: Any,
        t: Any,
        piece: Piece,
        before: Array,
        first: Array,
        last: Array,
        stats: Stats,
    ) -> None:
        super().__init__(t_old, t)
        self.piece, self.stats = piece, stats
        # `before` differs from `first` where algebraic variables jump at the start of the step.
        self.before, self.first, self.last = before, first, last

    def __call__(self, t: Any) -> Array:
        # SciPy's event search alone passes a bare float. It has seen the state before a jump
        # and raises unless it finds that again.
        if type(t) is float and t == self.t_old:
            return self.before.copy()
        if type(t) is np.ndarray and t.ndim == 1:  # once for most steps with `t_eval`
            return self._call_impl(t)
        return super().__call__(t)

    def _call_impl(self, t: Array) -> Array:
        times, series = t if t.ndim else t[None], self.piece.best
        if _compiled.kernel is not None and series.dtype.kind == "f":
            y = _compiled.kernel.evaluate(series, self.first, self.last, self.t_old, self.t, times)
        else:
            with quiet():
                x = (times.astype(float) - self.t_old) / (self.t - self.t_old)
                y = (chebyshev.basis(x, len(series)) @ series).T
            y[:, times == self.t_old] = self.first[:, None]
            y[:, times == self.t] = self.last[:, None]
        return y if t.ndim else y[:, 0]
