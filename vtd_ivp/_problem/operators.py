"""A Jacobian or a mass matrix of which there are only products."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from .._common import Array, quiet
from .._linalg.opaque import Opaque, row_sizes
from .._linalg.pattern import Product
from .._scales import RESOLVED
from .jacobian import Jacobian
from .mass import Mass
from .matrices import check_shape, is_operator, read_matrix
from .rhs import RightHandSide, as_time
from .tolerance import Tolerance

# Products that are spent on the sizes of the rows.
JACOBIAN_PROBES, MASS_PROBES = 2, 8


def read_operator(name: str, value: Any, rhs: RightHandSide) -> Product:
    """Return the product with a `LinearOperator` or a matrix."""
    size = rhs.size
    if is_operator(value):
        check_shape(name, tuple(getattr(value, "shape", ())), (size, size))
        return rhs.on_parts(f"A product with {name}", value.matvec)
    pattern, entries = read_matrix(name, value, size, rhs.user_dtype)
    return rhs.on_parts(name, pattern.product(entries))


class OpaqueJacobian(Jacobian):
    """Its entries are minus the sizes of the rows, and its pattern has the products."""

    pattern: Opaque

    def __init__(self, rhs: RightHandSide, tolerance: Tolerance) -> None:
        super().__init__(rhs)
        self.pattern, self._tolerance = Opaque(rhs.n), tolerance

    def _operator(self, t: float, y: Array, sizes: Array) -> Product | None:
        raise NotImplementedError

    def _entries(self, t: Any, y: Array, change: Array) -> Array:
        rhs = self.rhs
        with quiet():
            sizes = np.maximum(self._tolerance.typical(y), abs(change))
        operator = self._operator(t, y.copy(), sizes)
        if not rhs.ranks.all(operator is not None) or operator is None:
            return np.full(rhs.n, np.nan)
        if rhs.floor is not None:
            free, whole = ~rhs.floor.held, operator

            def operator(vector: Array) -> Array:
                return whole(vector * free)

        self.pattern.operator = operator
        return -row_sizes(operator, sizes, JACOBIAN_PROBES)


class OperatorJacobian(OpaqueJacobian):
    """The user's `LinearOperator`, or function that returns one."""

    def __init__(self, jac: Any, rhs: RightHandSide, tolerance: Tolerance) -> None:
        super().__init__(rhs, tolerance)
        if is_operator(jac) or not callable(jac):
            self.constant, self._given = True, read_operator("`jac`", jac, rhs)
        else:
            self.function = jac

    def _operator(self, t: float, y: Array, sizes: Array) -> Product | None:
        if self.function is None:
            return self._given
        self.rhs.stats.njev += 1
        try:
            value = self.function(as_time(t), self.rhs.outward(y))
        except Exception as error:
            if not self.rhs.excuse(error):
                raise
            return None
        return read_operator("`jac`", value, self.rhs)


class DifferenceProducts(OpaqueJacobian):
    """One call of `fun` for each product."""

    def _operator(self, t: float, y: Array, sizes: Array) -> Product:
        rhs = self.rhs
        rhs.stats.njev += 1
        base = rhs(t, y)
        with quiet():
            least = self.survival * rhs.ranks.max(abs(y).max()) * RESOLVED
            weights = 1 / np.maximum(rhs.state.precision**0.5 * sizes, least)

        def product(vector: Array) -> Array:
            with quiet():
                size = rhs.ranks.max(abs(vector * weights).max())
                if not 0 < size < inf:
                    return vector * size
                moved = y + vector / size
            image = rhs(t, moved)
            with quiet():
                return (image - base) * size

        return product


class OperatorMass(Mass):
    """A constant `LinearOperator`. Only rows of zeros make it count as singular."""

    def __init__(self, mass: Any, rhs: RightHandSide) -> None:
        self.n, self.rhs, self.identity = rhs.n, rhs, False
        self.pattern = pattern = Opaque(rhs.n)
        pattern.operator = self._product = read_operator("`mass`", mass, rhs)
        self.values = self._given = row_sizes(self._product, np.ones(rhs.n), MASS_PROBES)
        if not rhs.ranks.all(np.isfinite(self.values).all()):
            raise ValueError("`mass` must be finite, but its products contain NaN or inf.")
        self.singular = not rhs.ranks.all(self.values.all())
        self.diagonal = np.zeros(rhs.n)

    def times(self, vectors: Array) -> Array:
        rows = [self._product(row) for row in np.atleast_2d(vectors)]
        return np.reshape(rows, vectors.shape)
