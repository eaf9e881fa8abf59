"""Products with sparse and dense matrices, and small linear systems."""

from __future__ import annotations

from operator import getitem
from typing import Any

import numpy as np
from scipy import sparse

from ..tape.operations import MOST_OPERATIONS, ONE
from ..tape.routines import Matrix
from ..tape.tape import TooLong
from .arrays import adopt, as_array, constant, has_symbols, objects, path_of, require_worthwhile
from .elementwise import as_number, below
from .kinds import NUMPY, StandIn
from .path import Path
from .value import Symbol, Value, make, nodes_of, select

# From this size on, the zeros of a constant matrix are found before they are multiplied by.
SEARCHED = 400
# If more than this many to a row and column are left, and one in so many, the product is a single
# operation.
DENSE = 6


def _times(matrix: Any, b: np.ndarray) -> np.ndarray:
    """Multiply a constant matrix by a vector or matrix of objects."""
    if matrix.shape[1] != len(b):
        raise ValueError(f"shapes {matrix.shape} and {b.shape} do not fit in a product")
    path = path_of(b)
    count = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else 0
    if path is not None and count > DENSE * sum(matrix.shape):
        columns = [nodes_of(path, each, False) for each in b.reshape(len(b), -1).T.tolist()]
        if count > matrix.size / DENSE and matrix.dtype.kind != "c" and None not in columns:
            return _whole(path, matrix, columns).reshape(len(matrix), *b.shape[1:])
        require_worthwhile(path, int(count))
    entries = sparse.coo_matrix(matrix)
    if entries.nnz * b[:1].size > MOST_OPERATIONS:
        raise TooLong
    terms = entries.data.reshape((-1,) + (1,) * (b.ndim - 1)) * b[entries.col]
    result = np.full((entries.shape[0], *b.shape[1:]), 0.0, object)
    np.add.at(result, entries.row, terms)
    return result


def _whole(path: Path, matrix: np.ndarray, columns: list[Any]) -> np.ndarray:
    tape, routine = path.tape, Matrix(np.array(matrix, float, order="C"))
    result = np.empty((len(matrix), len(columns)), object)
    for j, nodes in enumerate(columns):
        call = tape.call((matrix.shape, routine.entries.tobytes()), routine, nodes, ONE)
        parts = (tape.part(call, ((getitem, i),), True) for i in range(len(matrix)))
        result[:, j] = [make(path, node, NUMPY) for node in parts]
    return result


def matmul(a: Any, b: Any) -> Any:
    """Return ``a @ b``."""
    a, b = objects(a), objects(b)
    if a.ndim == 2 >= b.ndim and a.size >= SEARCHED and not has_symbols(a):
        return adopt(_times(constant(as_array(a)), b))
    if b.ndim == 2 >= a.ndim and b.size >= SEARCHED and not has_symbols(b):
        return adopt(_times(constant(as_array(b)).T, a.T).T)
    return adopt(a.astype(object) @ b.astype(object))


def dot(a: Any, b: Any) -> Any:
    """Return ``np.dot(a, b)``."""
    a, b = objects(a), objects(b)
    return matmul(a, b) if {a.ndim, b.ndim} <= {1, 2} else adopt(np.dot(a, b))


def _eliminated(matrix: Any, sides: np.ndarray) -> tuple[list[list[Any]], Any]:
    """Return the rows of U beside the right sides, and the sign of the row exchanges."""
    matrix = objects(matrix)
    n, sign = len(matrix), 1.0
    if matrix.shape != (n, n) or len(sides) != n:
        raise ValueError(f"shapes {matrix.shape} and {sides.shape} make no linear system")
    require_worthwhile(path_of([matrix, sides]), n * n * (n + len(sides.T)))
    rows = [list(map(as_number, row)) for row in np.hstack([matrix, sides]).tolist()]
    for j in range(n):
        for i in range(j + 1, n):
            swap = below(*((x * x.conjugate()).real for x in (rows[j][j], rows[i][j])))
            upper, lower = (
                [select(swap, new, old) for new, old in zip(rows[a][j:], rows[b][j:], strict=True)]
                for a, b in ((i, j), (j, i))
            )
            rows[j][j:], rows[i][j:], sign = upper, lower, select(swap, -sign, sign)
        for i in range(j + 1, n):
            factor = rows[i][j] / rows[j][j]
            for column in range(j + 1, len(rows[i])):
                rows[i][column] = rows[i][column] - factor * rows[j][column]
    return rows, sign


def solve(a: Any, b: Any, **hints: Any) -> Any:
    """Solve by elimination, in which the choice of pivots is no branch."""
    if hints.get("transposed") or hints.get("assume_a") not in (None, "gen", "general"):
        raise NotImplementedError("only a general matrix is known")
    b = objects(b)
    rows, _ = _eliminated(a, b.reshape(len(b), -1))
    n = len(rows)
    for i in range(n):
        if type(rows[i][i]) is Value:  # a singular matrix raises
            rows[i][i].path.require_finite((1 / rows[i][i]).node)
    for column in range(n, len(rows[0])):
        for i in reversed(range(n)):
            rest = sum(rows[i][j] * rows[j][column] for j in range(i + 1, n))
            rows[i][column] = (rows[i][column] - rest) / rows[i][i]
    return as_array([row[n:] for row in rows]).reshape(b.shape)


def inverse(a: Any) -> Any:
    """Return the inverse of a matrix."""
    return solve(a, np.eye(len(a)))


def determinant(a: Any) -> Any:
    """Return the determinant of a matrix."""
    rows, product = _eliminated(a, np.zeros((len(a), 0)))
    for i, row in enumerate(rows):
        product = product * row[i]
    return product


class Sparse(StandIn):
    """A sum of constant sparse matrices, each with a factor that may be a symbol."""

    __array_ufunc__ = None  # so that arrays and NumPy's scalars leave the operators to this class

    def __init__(self, *terms: tuple[Any, Any]) -> None:
        self._terms, self.shape = terms, terms[0][1].shape

    @property
    def _real(self) -> Any:
        (first, matrix), *rest = self._terms
        scaled = matrix if first == 1 else float(first) * matrix
        return sum((float(factor) * other for factor, other in rest), scaled)

    def __getattr__(self, name: str) -> Any:
        if name not in ("ndim", "dtype", "nnz", "toarray", "diagonal", "tocsr", "tocsc", "sum"):
            raise AttributeError(f"`{name}` of a sparse matrix is not known")
        found = getattr(self._real, name)
        return (
            (lambda *args, **options: wrap(found(*args, **options))) if callable(found) else found
        )

    @property
    def T(self) -> Sparse:
        """The transpose."""
        return self.transpose()

    def transpose(self) -> Sparse:
        """Return the transpose."""
        return Sparse(*((factor, matrix.T) for factor, matrix in self._terms))

    def dot(self, other: Any) -> Any:
        """Return the product."""
        return self @ other

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Sparse):
            return Sparse(*((f * g, a @ b) for f, a in self._terms for g, b in other._terms))
        other = objects(other).astype(object)
        return sum(factor * adopt(_times(matrix, other)) for factor, matrix in self._terms)

    def __rmatmul__(self, other: Any) -> Any:
        return (self.T @ objects(other).T).T

    def _scaled(self, number: Any) -> Sparse:
        if isinstance(number, Symbol) or len(self._terms) > 1:
            return Sparse(*((number * factor, matrix) for factor, matrix in self._terms))
        return Sparse((self._terms[0][0], number * self._terms[0][1]))

    def _is_matrix(self) -> bool:
        return not isinstance(self._terms[0][1], sparse.sparray)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Symbol) or np.isscalar(other):
            return self._scaled(other)
        return self @ other if self._is_matrix() else NotImplemented

    def __rmul__(self, other: Any) -> Any:
        if isinstance(other, Symbol) or np.isscalar(other):
            return self._scaled(other)
        return self.__rmatmul__(other) if self._is_matrix() else NotImplemented

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __neg__(self) -> Sparse:
        return self._scaled(-1.0)

    def __add__(self, other: Any) -> Any:
        return Sparse(*self._terms, *other._terms) if isinstance(other, Sparse) else NotImplemented

    def __sub__(self, other: Any) -> Any:
        return self + -other


def wrap(result: Any) -> Any:
    """Like `adopt`, for what may also be a sparse matrix."""
    return Sparse((1.0, result)) if sparse.issparse(result) else adopt(result)
