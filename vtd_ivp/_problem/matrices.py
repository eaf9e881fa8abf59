"""Matrices as users give them, checked and turned into a pattern and its entries."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array
from .._linalg.pattern import LayoutOutgrown, Pattern

# From this size on it pays to look for zeros in a matrix that came dense or unknown.
SEARCH_ZEROS_FROM = 40
# A matrix with a larger share of nonzero entries is treated as dense.
DENSE_SHARE = 0.25


def numbers(name: str, value: Any, dtype: Any) -> Array:
    """Copy an array-like into the type of the state, never dropping an imaginary part."""
    if type(value) is np.ndarray and value.dtype is dtype:
        return value.copy()
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            if any(entry is None for entry in array.flat):
                raise TypeError
            array = array.astype(complex)
        if array.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, but is {value!r:.80}.") from None
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        if (array.imag[np.isfinite(array)] != 0).any():
            raise ValueError(f"{name} is complex, but `y0` is real. Pass a complex `y0`.")
        array = np.where(np.isfinite(array), array.real, np.nan)
    return np.array(array, dtype=dtype, order="C")


def check_shape(name: str, shape: tuple[int, ...], expected: tuple[int, ...]) -> None:
    """Raise a ValueError unless the shapes agree."""
    if shape != expected:
        raise ValueError(f"{name} is expected to have shape {expected}, but actually has {shape}.")


def is_operator(value: Any) -> bool:
    """Tell a `LinearOperator` from a matrix and from a function."""
    return hasattr(value, "matvec")


def read_matrix(name: str, value: Any, n: int, dtype: Any) -> tuple[Pattern, Array]:
    """Read a dense or sparse n x n matrix; a large dense one with few entries becomes sparse."""
    if is_operator(value):
        raise ValueError(f"{name} returned a LinearOperator where a matrix is needed.")
    if sparse.issparse(value):
        check_shape(name, value.shape, (n, n))
        rows = sparse.csr_array(value)
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        keys = np.repeat(np.arange(n, dtype=np.int64) * n, np.diff(rows.indptr)) + rows.indices
        return Pattern(n, keys), numbers(name, rows.data, dtype)
    array = numbers(name, value, dtype)
    if n > 1 or array.size > 1:
        check_shape(name, array.shape, (n, n))
    entries = array.ravel()
    if n >= SEARCH_ZEROS_FROM and np.count_nonzero(entries) <= DENSE_SHARE * n * n:
        keys = np.flatnonzero(entries).astype(np.int64)
        return Pattern(n, keys), entries[keys]
    return Pattern(n), entries


def split_matrix(pattern: Pattern, entries: Array) -> tuple[Pattern, Array]:
    """Return the real matrix that acts in the same way on parts that stand side by side."""
    blocks = [[entries.real, -entries.imag], [entries.imag, entries.real]]
    n = 2 * pattern.n
    if pattern.dense:
        return Pattern(n), np.reshape(blocks, (2, 2, n // 2, n // 2)).transpose(2, 0, 3, 1).ravel()
    places = [(0, 0), (1, 1), *([(0, 1), (1, 0)] if entries.imag.any() else [])]
    rows, columns = 2 * pattern.rows.astype(np.int64), 2 * pattern.columns
    keys = np.concatenate([(rows + i) * n + columns + j for i, j in places])
    order = np.argsort(keys)
    return Pattern(n, keys[order]), np.concatenate([blocks[i][j] for i, j in places])[order]


def require_finite(name: str, values: Array) -> None:
    """Raise a ValueError if a constant holds NaN or inf."""
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite, but contains NaN or inf.")


class Patterned:
    """A matrix whose later values may bring entries that its first one lacked."""

    pattern: Pattern
    rhs: Any

    def for_run(self, rhs: Any) -> Any:
        """Return a copy of a constant matrix for another run, or for none."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), rhs=rhs)
        return other

    def _fit(self, pattern: Pattern, values: Array) -> Array:
        """Spread entries over the own pattern, or widen that and raise `LayoutOutgrown`."""
        if pattern.dense and self.pattern.dense:
            return values
        places = self.pattern.find(pattern.keys)
        if places is None:
            self._widen(pattern)
            raise LayoutOutgrown
        fitted = np.zeros(self.pattern.size, dtype=values.dtype)
        fitted[places] = values
        return fitted

    def _widen(self, pattern: Pattern) -> None:
        self.pattern = self.pattern.joined(pattern)
