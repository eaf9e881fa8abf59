"""The public description of a method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from math import comb, factorial, perm
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array, as_integer
from . import exact
from .arithmetic import DOUBLE

# The eigenvectors that decouple the Newton systems have condition 2e7 at this degree.
MAX_DEGREE = 12


def checked_parameters(r: Any, k: Any) -> tuple[int, int]:
    """Return (r, k) as integers, or raise a ValueError that names the wrong one."""
    r = as_integer("r", r, 0, MAX_DEGREE)
    k = as_integer("k", k, 0, r + 1)
    if (r, k) == (0, 1):
        raise ValueError("`r` must be at least 1 for k = 1: a continuous constant cannot move.")
    return r, k


def collocation_parameters(r: int, k: int) -> tuple[int, int]:
    """Return the rule Q(r, k) at whose points a step collocates."""
    return (r - 1, r - 1) if k > r else (r, k)


@dataclass(frozen=True, init=False, repr=False)
class Scheme:
    """The method VTD(r, k) and its quadrature rule Q(r, k), apart from any problem.

    Schemes are immutable, and there is one object for each pair of parameters. Nodes and
    weights refer to the interval [0, 1].

    Parameters
    ----------
    r : int
        Polynomial degree, from 0 to 12.
    k : int, optional
        Regularity, from 0 (discontinuous Galerkin, the default) to ``r + 1``. The method with
        ``k = r + 1`` is collocation at the points of Q(r - 1, r - 1), and has that rule.

    Attributes
    ----------
    r, k : int
        The parameters.
    nodes : ndarray
        The distinct points of the rule, ascending.
    left_weights, interior_weights, right_weights : ndarray
        Weights of the derivatives 0, 1, ... at 0, of the values at the interior nodes, and of
        the derivatives 0, 1, ... at 1. The rule is exact to degree ``2 r - k``.
    order : int
        Order at the mesh points, ``2 r - k + 1``.
    dense_order : int
        Order of the postprocessed solution between them: ``r + 2``, but at most `order`.
    smoothness : int
        Number of continuous derivatives of U, where -1 means that U jumps. For ``k <= r``
        the postprocessed solution has one more.

    Examples
    --------
    >>> from vtd_ivp import Scheme
    >>> simpson = Scheme(2, 1)
    >>> simpson.nodes, simpson.order
    (array([0. , 0.5, 1. ]), 4)
    >>> print(f"{simpson.stability_function(-1.0):.5f}")
    0.36842
    """

    r: int
    k: int

    def __new__(cls, r: int, k: int = 0) -> Scheme:
        return _scheme(*checked_parameters(r, k))

    def __reduce__(self) -> tuple[type[Scheme], tuple[int, int]]:
        return Scheme, (self.r, self.k)

    def __repr__(self) -> str:
        return f"Scheme(r={self.r}, k={self.k})"

    @property
    def nodes(self) -> Array:
        return self._rule.nodes

    @property
    def left_weights(self) -> Array:
        return self._rule.left

    @property
    def interior_weights(self) -> Array:
        return self._rule.interior

    @property
    def right_weights(self) -> Array:
        return self._rule.right

    @property
    def order(self) -> int:
        return 2 * self.r - self.k + 1

    @property
    def dense_order(self) -> int:
        return min(self.r + 2, self.order)

    @property
    def smoothness(self) -> int:
        return (self.k - 1) // 2

    @property
    def _rule(self) -> _Rule:
        return _rule(*collocation_parameters(self.r, self.k))

    def stability_function(self, z: ArrayLike) -> Any:
        """Evaluate the factor by which one step multiplies the solution of y' = (z / h) y.

        Parameters
        ----------
        z : array_like
            Real or complex points.

        Returns
        -------
        scalar or ndarray
            The Padé approximant of ``exp(z)`` whose denominator has degree
            ``r - (k - 1) // 2``. The numerator has the same degree for odd `k` and one less
            for even `k`, which therefore damps the stiffest components.
        """
        below = self.r - self.smoothness
        above = self.order - below

        def polynomial(degree: int, at: Array) -> Any:
            terms = [comb(degree, j) / perm(self.order, j) for j in range(degree + 1)]
            return np.polynomial.polynomial.polyval(at, terms)

        points = np.asarray(z) * 1.0
        return polynomial(above, points) / polynomial(below, -points)


@cache
def _scheme(r: int, k: int) -> Scheme:
    scheme = object.__new__(Scheme)
    vars(scheme).update(r=r, k=k)
    return scheme


@dataclass(frozen=True)
class _Rule:
    nodes: Array
    left: Array
    interior: Array
    right: Array


@cache
def _rule(r: int, k: int) -> _Rule:
    left, _ = exact.multiplicities(k)
    with exact.working_on(DOUBLE.digits, r):
        conditions = exact.quadrature_conditions(r, k)
        weights = exact.moments(exact.hermite_basis(conditions))
        weights /= np.array([factorial(order) for _, order in conditions], dtype=object)
    nodes = DOUBLE.round([x for x, order in conditions if order == 0])
    return _Rule(nodes, *np.split(DOUBLE.round(weights), [left, left + r - k]))
