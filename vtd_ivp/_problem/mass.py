"""The mass matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array, quiet
from .._linalg.pattern import Pattern
from .._linalg.rank import is_singular
from .matrices import (
    Patterned,
    check_shape,
    is_operator,
    numbers,
    read_matrix,
    require_finite,
    split_matrix,
)
from .rhs import RightHandSide, as_time

# An equation speaks for a component if that has this share of its row of the mass matrix.
# Trilinear elements have 8/27.
DOMINANT = 0.25


class Mass(Patterned):
    """A constant mass matrix, or a varying one frozen at the last `update`."""

    function: Callable[..., Any] | None = None
    version = 0  # counts the changes of the entries
    solver: tuple[Callable[[Array], Array], bool] | None = None  # and whether that is exact

    def __init__(self, mass: Any, t0: float, y0: Array, rhs: RightHandSide) -> None:
        """Read the matrix at the user's own `y0`."""
        self.n, self._dtype, self.rhs = rhs.n, y0.dtype, rhs
        self.identity = mass is None
        if mass is None:
            self.pattern, self.singular = Pattern.identity(self.n), False
            return
        if callable(mass):
            self.function, mass = mass, mass(t0, y0.copy())
        self.pattern, self.values = self._read(mass)
        require_finite("`mass`", self.values)
        self._given = self.values
        # Whether the problem has algebraic equations at its start.
        self.singular = is_singular(self.pattern, self.values)

    def _read(self, value: Any) -> tuple[Pattern, Array]:
        size = self.rhs.size
        if is_operator(value):
            raise ValueError(
                "A `mass` that is a function must return a matrix, not a LinearOperator."
            )
        if sparse.issparse(value) and value.ndim == 1:
            value = value.toarray()
        if not sparse.issparse(value):
            value = numbers("`mass`", value, self._dtype)
        if value.ndim == 1:
            check_shape("A diagonal `mass`", value.shape, (size,))
            matrix = Pattern.identity(size), value
        else:
            matrix = read_matrix("`mass`", value, size, self._dtype)
        return split_matrix(*matrix) if self.rhs.split else matrix

    @cached_property
    def values(self) -> Array:
        """The entries."""
        return np.ones(self.n)

    @cached_property
    def matrix(self) -> Any:
        """The matrix as an ndarray or a CSR array."""
        return self.pattern.matrix(self.values)

    @cached_property
    def row_sizes(self) -> Array:
        """The sum of magnitudes in each row at the start."""
        return self.pattern.row_sums(abs(self.values))

    @cached_property
    def algebraic(self) -> Array:
        """Which components have no derivative in any equation at the start."""
        return np.bincount(self.pattern.columns, abs(self.values), minlength=self.n) == 0

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal at the start where it dominates its row, and zero elsewhere."""
        if self.identity:
            return self.values
        on = self.pattern.rows == self.pattern.columns
        entries = np.bincount(self.pattern.rows[on], self.values[on].real, minlength=self.n)
        return np.where(abs(entries) >= DOMINANT * self.row_sizes, entries, 0.0)

    @cached_property
    def alone(self) -> Array:
        """Which equations have the derivative of their own component and no other."""
        return abs(self.diagonal) == self.row_sizes

    def only_prescribes(self, jacobian: Pattern, entries: Array | None) -> bool:
        """Tell whether all algebraic equations are Dirichlet rows, each in its own component alone.

        Without `entries`, all of the Jacobian's pattern counts. Dense problems are not searched.
        """
        if jacobian.dense or jacobian.opaque or self.pattern.opaque or self.function is not None:
            return False
        empty = self.row_sizes == 0
        met = empty[jacobian.rows] if entries is None else empty[jacobian.rows] & (entries != 0)
        rows, own = jacobian.rows[met], np.flatnonzero(empty)
        alone = np.array_equal(rows, own) and np.array_equal(jacobian.columns[met], own)
        return len(own) > 0 and alone and self._regular_inside

    @cached_property
    def _regular_inside(self) -> bool:
        """Whether it is regular without its empty rows and their columns."""
        inside, pattern = self.row_sizes > 0, self.pattern
        kept, places = inside[pattern.rows] & inside[pattern.columns], np.cumsum(inside) - 1
        n = int(np.count_nonzero(inside))
        keys = places[pattern.rows[kept]].astype(np.int64) * n + places[pattern.columns[kept]]
        return n == 0 or not is_singular(Pattern(n, keys), self.values[kept])

    def times(self, vectors: Array) -> Array:
        """Multiply each row of `vectors` by the matrix."""
        return vectors if self.identity else (self.matrix @ vectors.T).T

    def bound(self, sizes: Array) -> Array:
        """Bound the product with any vector whose entries have these sizes."""
        return sizes if self.identity else self.pattern.matrix(abs(self.values)) @ sizes

    def at(self, t: float, y: Array) -> Any:
        """Evaluate a varying matrix."""
        pattern, values = self._call(t, y)
        return pattern.matrix(self._without_held(pattern, values))

    def update(self, t: float, y: Array) -> None:
        """Freeze a varying matrix at another point, if it is finite there."""
        if self.function is not None:
            pattern, values = self._call(t, y)
            if np.isfinite(values).all():
                self._given = self._fit(pattern, values)
                self.refresh()

    def refresh(self) -> None:
        """Take note of new entries, or of other components being held."""
        if not self.identity:
            self.values = self._without_held(self.pattern, self._given)
            self.solver, self.version = None, self.version + 1
            vars(self).pop("matrix", None)

    def _call(self, t: float, y: Array) -> tuple[Pattern, Array]:
        assert self.function is not None
        rhs = self.rhs
        try:
            value = self.function(
                as_time(t), rhs.outward(rhs.floor.clipped(y) if rhs.floor else y).copy()
            )
        except Exception as error:
            if not rhs.excuse(error):
                raise
            return self.pattern, np.full_like(self.values, np.nan)
        return self._read(value)

    def _without_held(self, pattern: Pattern, values: Array) -> Array:
        """Leave each held component in the one equation in which it weighs most."""
        floor = self.rhs.floor
        if floor is None or not floor.held.any():
            return values
        entries = np.flatnonzero(floor.held[pattern.columns] & (values != 0))
        with quiet():
            weights = abs(values[entries]) / pattern.row_sums(abs(values))[pattern.rows[entries]]
        entries = entries[np.argsort(-weights, kind="stable")]
        dropped = np.delete(entries, np.unique(pattern.columns[entries], return_index=True)[1])
        values = values.copy()
        values[dropped] = 0
        return values

    def _widen(self, pattern: Pattern) -> None:
        before = self.pattern
        super()._widen(pattern)
        self._given = self._fit(before, self._given)
        self.refresh()
