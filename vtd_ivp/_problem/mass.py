"""The mass matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array
from .._linalg.pattern import Pattern
from .._linalg.rank import is_singular
from .matrices import Patterned, check_shape, numbers, read_matrix, require_finite


class Mass(Patterned):
    """A constant mass matrix, or a varying one frozen at the last `update`."""

    def __init__(self, mass: Any, t0: float, y0: Array) -> None:
        self.n, self._dtype = len(y0), y0.dtype
        self.identity = mass is None
        self.function: Callable[..., Any] | None = None
        if hasattr(mass, "matvec"):
            raise ValueError("`mass` must be a dense or sparse matrix, not a LinearOperator.")
        if mass is None:
            self.pattern, self.values = self._diagonal(), np.ones(self.n)
            return
        if callable(mass):
            self.function, mass = mass, mass(t0, y0.copy())
        self.pattern, self.values = self._read(mass)
        require_finite("`mass`", self.values)

    def _diagonal(self) -> Pattern:
        return Pattern(self.n, np.arange(0, self.n**2, self.n + 1, dtype=np.int64))

    def _read(self, value: Any) -> tuple[Pattern, Array]:
        if sparse.issparse(value) and value.ndim == 1:
            value = value.toarray()
        if not sparse.issparse(value):
            value = numbers("`mass`", value, self._dtype)
            if value.ndim == 1:
                check_shape("A diagonal `mass`", value.shape, (self.n,))
                return self._diagonal(), value
        return read_matrix("`mass`", value, self.n, self._dtype)

    @cached_property
    def matrix(self) -> Any:
        """The matrix as an ndarray or a CSR array."""
        return self.pattern.matrix(self.values)

    @cached_property
    def singular(self) -> bool:
        """Whether the problem has algebraic equations at its start."""
        return not self.identity and is_singular(self.pattern, self.values)

    @cached_property
    def row_sizes(self) -> Array:
        """The sum of magnitudes in each row at the start."""
        return self.bound(np.ones(self.n))

    def times(self, vectors: Array) -> Array:
        """Multiply each row of `vectors` by the matrix."""
        return vectors if self.identity else (self.matrix @ vectors.T).T

    def bound(self, sizes: Array) -> Array:
        """Bound the product with any vector whose entries have these sizes."""
        return sizes if self.identity else self.pattern.matrix(abs(self.values)) @ sizes

    def at(self, t: float, y: Array) -> Any:
        """Evaluate a varying matrix."""
        assert self.function is not None
        pattern, values = self._read(self.function(t, y.copy()))
        return pattern.matrix(values)

    def update(self, t: float, y: Array) -> None:
        """Freeze a varying matrix at another point, if it is finite there."""
        if self.function is not None:
            pattern, values = self._read(self.function(t, y.copy()))
            if np.isfinite(values).all():
                self.values = self._fit(pattern, values)
                vars(self).pop("matrix", None)

    def _widen(self, pattern: Pattern) -> None:
        before = self.pattern
        super()._widen(pattern)
        self.values = self._fit(before, self.values)
