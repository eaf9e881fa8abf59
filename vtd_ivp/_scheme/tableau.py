"""The matrices of one step of collocation at the points of Q(r, k).

On x in [0, 1] the postprocessed solution is y + p(x), with p(0) = 0 and degree r + 1. The
*data* of p are r + 1 vectors: first the `stages` unknowns L[p] (values at the interior nodes,
then Taylor coefficients at x = 1), then the `left` inherited Taylor coefficients 1, 2, ... at
x = 0. A step solves ``M (slopes @ data) = h L[F]``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._common import Array
from . import chebyshev, exact
from .arithmetic import DOUBLE, Arithmetic


@dataclass(frozen=True)
class Decoupling:
    """``D = backward @ diag(shifts) @ forward`` for the unknowns' block D of the slopes.

    The first `pairs` shifts have a positive imaginary part, the last `pairs` are their
    conjugates, and real ones lie between.
    """

    shifts: Array
    forward: Array
    backward: Array
    pairs: int
    condition: float

    @classmethod
    def of(cls, matrix: Array) -> Decoupling:
        """Diagonalise a real matrix."""
        values, vectors = np.linalg.eig(matrix)
        upper, real = np.flatnonzero(values.imag > 0), np.flatnonzero(values.imag == 0)
        kept = np.r_[upper, real]
        backward = np.hstack([vectors[:, kept], vectors[:, upper].conj()]).astype(complex)
        forward = np.linalg.inv(backward)
        shifts = np.r_[values[kept], values[upper].conj()].astype(complex)
        condition = float((abs(backward) @ abs(forward)).sum(axis=1).max())
        return cls(shifts, forward, backward, len(upper), condition)

    def halved(self) -> tuple[Array, Array, Array]:
        """Return shifts, forward and backward map without the conjugates, for real problems.

        The solution is the real part of what the backward map gives.
        """
        count = len(self.shifts) - self.pairs
        backward = self.backward[:, :count] * np.where(np.arange(count) < self.pairs, 2, 1)
        return self.shifts[:count], self.forward[:count], backward


@dataclass(frozen=True, eq=False)
class Tableau:
    """Everything a step needs to know about a scheme with k <= r."""

    r: int
    k: int
    left: int  # conditions at x = 0
    right: int  # conditions at x = 1
    stages: int  # unknown vectors
    end: int  # the unknown that holds p(1), and the number of interior nodes
    nodes: Array  # the interior nodes and 1
    slopes: Array  # data -> L[p']
    series: Array  # data -> Chebyshev series of p
    inherit: Array  # data -> Taylor coefficients 1..left at x = 1
    node_series: Array  # see `node_series`
    # The rest only steers the iteration and is always in double precision.
    error_constant: float  # max |U - postprocessed U| per unit of the leading coefficient
    blind: float  # the first node, unless the left end is one
    weights: Array  # how far a unit change in each unknown moves p
    probes: Array  # where the predictor is sampled
    from_probes: Array  # those samples -> unknowns
    times_x: Array  # L[p] -> L[x p]
    decoupling: Decoupling


@cache
def node_series(r: int, k: int, arithmetic: Arithmetic = DOUBLE) -> Array:
    """Return the Chebyshev series, ending in 1, that vanishes at the points of Q(r, k)."""
    with exact.working_on(arithmetic.digits, r + 1):
        series = exact.to_chebyshev(exact.node_polynomial(exact.quadrature_conditions(r, k)))
        return arithmetic.round(series / series[-1])


def data_basis(conditions: list[exact.Condition], left: int) -> Array:
    """Return the polynomials (columns) that belong to the data of a step."""
    start = exact.taylor_conditions(exact.ZERO, left + 1)
    return exact.hermite_basis(conditions[left:] + start[1:] + start[:1])[:, :-1]


def derivative(polynomials: Array) -> Array:
    """Differentiate polynomials (columns) in the monomial basis."""
    return polynomials[1:] * np.arange(1, len(polynomials), dtype=object)[:, None]


@cache
def tableau(r: int, k: int, arithmetic: Arithmetic = DOUBLE) -> Tableau:
    """Generate the tableau of collocation at the points of Q(r, k)."""
    left, right = exact.multiplicities(k)
    end, stages = r - k, r - k + right
    with exact.working_on(arithmetic.digits, r + 1):
        conditions = exact.quadrature_conditions(r, k)
        basis = data_basis(conditions, left)
        slopes = arithmetic.round(exact.tabulate(conditions[left:], r) @ derivative(basis))
        series = arithmetic.round(exact.to_chebyshev(basis))
        handed_on = exact.tabulate(exact.taylor_conditions(exact.ONE, left + 1)[1:], r + 1)
        inherit = arithmetic.round(handed_on @ basis)
        points = arithmetic.round([x for x, _ in conditions[left:]])
    defect = node_series(r, k, arithmetic)

    weights = np.ones(stages)
    weights[end + 1 :] = [chebyshev.height(column) for column in series.T[end + 1 : stages]]
    times_x = np.diag(points.astype(float)) + np.diag(np.arange(stages - 1) >= end, -1)
    nodes = points[: end + 1]
    probes, from_probes = _predictor(nodes.astype(float), r, right)
    return Tableau(
        r=r,
        k=k,
        left=left,
        right=right,
        stages=stages,
        end=end,
        nodes=nodes,
        slopes=slopes,
        series=series,
        inherit=inherit,
        node_series=defect,
        error_constant=chebyshev.height(defect),
        blind=0.0 if left else float(nodes[0]),
        weights=weights,
        probes=probes,
        from_probes=from_probes,
        times_x=times_x,
        decoupling=Decoupling.of(slopes[:, :stages].astype(float)),
    )


def _predictor(nodes: Array, r: int, right: int) -> tuple[Array, Array]:
    if right == 1:
        return nodes, np.eye(len(nodes))
    # Derivatives come from the interpolant at Chebyshev points; p(0) = 0 needs no sample.
    points = np.sin(np.linspace(0, np.pi / 2, r + 2)) ** 2
    series = np.linalg.inv(chebyshev.basis(points, r + 2))[:, 1:]
    interior = chebyshev.basis(nodes[:-1], r + 2) @ series
    return points[1:], np.vstack([interior, chebyshev.taylor_at(1, series, right)])
