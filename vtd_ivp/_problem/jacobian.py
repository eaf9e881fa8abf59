"""The Jacobian of `fun` as the user gives it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array, Stats
from .._linalg.pattern import Pattern
from .matrices import Patterned, check_shape, numbers, read_matrix, require_finite


class Jacobian(Patterned):
    """A source of entries on a pattern."""

    constant = False
    function: Callable[..., Any] | None = None
    # The entries at the start, where they are known without further work.
    initial: Array | None = None

    def values(self, t: Any, y: Array, change: Array) -> Array:
        """Return the entries at a state that moves by about `change` in a step."""
        raise NotImplementedError

    def review(self, t: Any, y: Array) -> None:
        """Look for faults of its own after Newton failed; this may raise `PatternGrew`."""


class GivenJacobian(Jacobian):
    """A constant matrix or a function, perhaps in LSODA's packed form of a band."""

    def __init__(
        self,
        jac: Any,
        band: tuple[int, int] | None,
        t0: float,
        y0: Array,
        stats: Stats,
        name: str = "`jac`",
    ) -> None:
        self._n, self._dtype, self._stats, self._name = len(y0), y0.dtype, stats, name
        self.band = band
        self._band_pattern = Pattern.band(self._n, *band) if band else None
        if hasattr(jac, "matvec"):
            raise ValueError("`jac` must be a dense or sparse matrix, not a LinearOperator.")
        if callable(jac):
            self.function, jac = jac, jac(t0, y0.copy())
            stats.njev += 1
        self.constant = self.function is None
        self.pattern, entries = self._read(jac)
        if self.constant:
            require_finite(name, entries)
        if np.isfinite(entries).all():
            self.initial = entries

    def _read(self, value: Any) -> tuple[Pattern, Array]:
        pattern = self._band_pattern
        if self.band is None or pattern is None or sparse.issparse(value):
            return read_matrix(self._name, value, self._n, self._dtype)
        lower, upper = self.band
        packed = np.atleast_2d(numbers(self._name, value, self._dtype))
        # Some versions of LSODA want `lower` more rows, which they ignore.
        if packed.shape != (2 * lower + upper + 1, self._n):
            shape = (lower + upper + 1, self._n)
            check_shape("With `lband` and `uband`, the packed `jac`", packed.shape, shape)
        return pattern, packed[upper + pattern.rows - pattern.columns, pattern.columns]

    def convert(self, value: Any) -> Array:
        """Return the entries of a result of the user's function."""
        return self._fit(*self._read(value))

    def values(self, t: Any, y: Array, change: Array) -> Array:
        """See `Jacobian`."""
        if self.function is None:
            assert self.initial is not None
            return self.initial
        self._stats.njev += 1
        return self.convert(self.function(float(t), y.copy()))
