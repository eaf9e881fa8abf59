"""Sparsity patterns. A matrix is a pattern and a flat array of its entries, row by row."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array

# Patterns whose band is at most this many times their longest row are grouped as a band.
BAND_GROUPING_SLACK = 1.5

Product = Callable[[Array], Array]


class LayoutOutgrown(Exception):
    """A matrix got entries outside its pattern, or iterations cost too much: lay it out anew."""


class Pattern:
    """The places of the entries of an n x n matrix, as sorted keys ``row * n + column``."""

    tiny = False  # set if no storage but a full matrix is worth considering
    analysis: tuple[Any, Any] = (None, None)  # what `choose_layout` was last asked, and has found
    opaque = False  # whether it only stands in for an operator

    def __init__(self, n: int, keys: Array | None = None) -> None:
        self.n = n
        self.dense = keys is None
        self.size = n * n if keys is None else len(keys)
        self._keys = keys

    @classmethod
    def of(cls, n: int, rows: Array, columns: Array) -> Pattern:
        """Collect entries that come in any order and may repeat."""
        keys = np.sort(rows.astype(np.int64) * n + columns)
        return cls(n, keys[np.diff(keys, prepend=-1) > 0])

    @classmethod
    @lru_cache(maxsize=1)
    def identity(cls, n: int) -> Pattern:
        """Return the diagonal."""
        return cls(n, np.arange(0, n * n, n + 1, dtype=np.int64))

    @classmethod
    def band(cls, n: int, lower: int, upper: int) -> Pattern:
        """Return the full band with these numbers of diagonals below and above the main one."""
        rows = np.arange(n, dtype=np.int64)[:, None]
        columns = rows + np.arange(-lower, upper + 1)
        return cls(n, (rows * n + columns)[(columns >= 0) & (columns < n)])

    @property
    def keys(self) -> Array:
        """The sorted keys."""
        return np.arange(self.size) if self._keys is None else self._keys

    @cached_property
    def rows(self) -> Array:
        """The row of each entry."""
        return (self.keys // self.n).astype(np.intp, copy=False)

    @cached_property
    def columns(self) -> Array:
        """The column of each entry."""
        return (self.keys % self.n).astype(np.intp, copy=False)

    @cached_property
    def starts(self) -> Array:
        """Where each row begins, and where the last one ends."""
        return np.searchsorted(self.rows, np.arange(self.n + 1))

    @cached_property
    def groups(self) -> Array:
        """Number the columns so that no two with the same number share a row."""
        if self.dense:
            return np.arange(self.n)
        offsets = self.columns - self.rows
        width = int(offsets.max(initial=0) - offsets.min(initial=0)) + 1
        if width <= BAND_GROUPING_SLACK * np.diff(self.starts).max():
            return np.arange(self.n) % width
        return self._greedy_groups()

    @property
    def group_count(self) -> int:
        """The number of groups."""
        return self.n if self.dense else int(self.groups.max()) + 1

    def _greedy_groups(self) -> Array:
        by_column = self.matrix(np.ones(self.size)).tocsc()
        starts, rows = by_column.indptr.tolist(), by_column.indices.tolist()
        taken = [0] * self.n  # per row, a bit for each group that has an entry in it
        groups = np.empty(self.n, dtype=np.intp)
        for column in range(self.n):
            touched = rows[starts[column] : starts[column + 1]]
            used = 0
            for row in touched:
                used |= taken[row]
            free = ~used & (used + 1)
            for row in touched:
                taken[row] |= free
            groups[column] = free.bit_length() - 1
        return groups

    def matrix(self, values: Array) -> Any:
        """Wrap entries as an ndarray or a CSR array."""
        if self.dense:
            return values.reshape(self.n, self.n)
        return sparse.csr_array((values, self.columns, self.starts), shape=(self.n, self.n))

    def product(self, values: Array) -> Product:
        """Return the product with a vector."""
        return self.matrix(values).dot

    def full(self, values: Array) -> Array:
        """Return entries as an ndarray."""
        if self.dense:
            return self.matrix(values)
        flat = np.zeros(self.n**2, values.dtype)
        flat[self.keys] = values
        return flat.reshape(self.n, self.n)

    def row_sums(self, values: Array) -> Array:
        """Add up real entries in each row."""
        if self.dense:
            return self.matrix(values).sum(axis=1)
        return np.bincount(self.rows, values, minlength=self.n)

    def scale_rows(self, values: Array, factors: Array) -> Array:
        """Return the entries with each row multiplied by its factor."""
        if self.dense:
            return (self.matrix(values) * factors[:, None]).ravel()
        return values * factors[self.rows]

    def find(self, keys: Array) -> Array | None:
        """Return the positions of these keys, or None if one is missing."""
        if self._keys is None:
            return keys
        if len(keys) == self.size and np.array_equal(keys, self._keys):
            return np.arange(self.size)
        places = np.searchsorted(self._keys, keys)
        if places.max(initial=-1) == self.size or (self._keys[places] != keys).any():
            return None
        return places

    def split(self) -> Pattern:
        """Return the pattern for real and imaginary parts that stand side by side."""
        if self.dense:
            return Pattern(2 * self.n)
        rows, columns = 2 * self.rows[:, None], 2 * self.columns[:, None]
        corners = np.arange(4)
        return Pattern.of(
            2 * self.n, (rows + corners // 2).ravel(), (columns + corners % 2).ravel()
        )

    def joined(self, other: Pattern) -> Pattern:
        """Return the union with another pattern."""
        if self.dense or other.dense:
            return Pattern(self.n)
        return Pattern.of(self.n, np.r_[self.rows, other.rows], np.r_[self.columns, other.columns])
