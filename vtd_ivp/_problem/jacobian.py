"""The Jacobian of `fun` as the user gives it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array
from .._linalg.pattern import Pattern
from .matrices import Patterned, check_shape, numbers, read_matrix, require_finite, split_matrix
from .rhs import RightHandSide, as_time


class Jacobian(Patterned):
    """A source of entries on a pattern."""

    constant = False
    exact = False  # whether it is known to be right
    guessed = False  # whether the pattern may lack entries
    # Up to `atol`, no step of a difference is below this share of the largest component.
    survival = 0.0
    function: Callable[..., Any] | None = None
    # The entries at the start, where they are known without further work.
    initial: Array | None = None

    def __init__(self, rhs: RightHandSide) -> None:
        self.rhs = rhs

    def values(self, t: Any, y: Array, change: Array) -> Array:
        """Return the entries at a state that moves by about `change` in a step."""
        floor = self.rhs.floor
        if floor is None:
            return self._entries(t, y, change)
        entries = self._entries(t, floor.mirrored(y), change)
        return np.where(floor.held[self.pattern.columns], 0.0, entries)

    def _entries(self, t: Any, y: Array, change: Array) -> Array:
        raise NotImplementedError


class GivenJacobian(Jacobian):
    """A constant matrix or a function, perhaps in LSODA's packed form of a band."""

    def __init__(
        self,
        function: Callable[..., Any] | None,
        first: Any,
        band: tuple[int, int] | None,
        rhs: RightHandSide,
        name: str = "`jac`",
    ) -> None:
        """Read `first`, which is the matrix at the start."""
        super().__init__(rhs)
        dtype = rhs.user_dtype if rhs.user_dtype.kind != "O" else first.dtype
        self._n, self._dtype, self._name, self.band = rhs.size, dtype, name, band
        self._band_pattern = Pattern.band(self._n, *band) if band else None
        self.function = function
        self.constant = self.function is None
        self.pattern, self._first = self._read(first)
        if np.isfinite(self._first).all():
            self.initial = self._first
        elif self.constant:
            require_finite(name, self._first)

    def _read(self, value: Any) -> tuple[Pattern, Array]:
        if self.band is None or sparse.issparse(value):
            matrix = read_matrix(self._name, value, self._n, self._dtype)
        else:
            matrix = self._unpack(value, *self.band)
        return split_matrix(*matrix) if self.rhs.split else matrix

    def _unpack(self, value: Any, lower: int, upper: int) -> tuple[Pattern, Array]:
        pattern = self._band_pattern
        assert pattern is not None
        packed = np.atleast_2d(numbers(self._name, value, self._dtype))
        # Some versions of LSODA want `lower` more rows, which they ignore.
        if packed.shape != (2 * lower + upper + 1, self._n):
            shape = (lower + upper + 1, self._n)
            check_shape("With `lband` and `uband`, the packed `jac`", packed.shape, shape)
        return pattern, packed[upper + pattern.rows - pattern.columns, pattern.columns]

    def convert(self, value: Any) -> Array:
        """Return the entries of a result of the user's function."""
        return self._fit(*self._read(value))

    def _entries(self, t: Any, y: Array, change: Array) -> Array:
        if self.function is None:
            return self._first
        self.rhs.stats.njev += 1
        try:
            value = self.function(as_time(t), self.rhs.outward(y).copy())
        except Exception as error:
            if not self.rhs.excuse(error):
                raise
            return np.full(self.pattern.size, np.nan, y.dtype)
        return self.convert(value)
