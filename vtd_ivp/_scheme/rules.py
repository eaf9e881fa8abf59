"""Rules that sample the right-hand side elsewhere than at the points of Q(r, k)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._common import Array
from . import exact
from .arithmetic import Arithmetic
from .tableau import data_basis, derivative


@dataclass(frozen=True)
class GaussRule:
    """VTD(r, k) with a Gauss rule as integrator, written as a step of collocation.

    The variational equations say that M p' = h g, where g is the polynomial of degree r that
    shares with F(., U) its discrete moments up to degree r - k, its first `left` Taylor
    coefficients at x = 0 and its first `right - 1` at x = 1. Those at x = 0 are inherited, so

        M (slopes @ data) = h (from_values @ F(points) + from_taylor @ F's coefficients at 1).
    """

    points: Array
    states: Array  # data -> U - y at the points
    slopes: Array
    from_values: Array
    from_taylor: Array


def fewest_gauss_points(r: int, k: int) -> int:
    """Return the size of the smallest Gauss rule that is exact to degree 2r - k."""
    return (2 * r - k) // 2 + 1


@cache
def gauss_rule(r: int, k: int, count: int, arithmetic: Arithmetic) -> GaussRule:
    """Generate the rule with `count` points."""
    left, right = exact.multiplicities(k)
    with exact.working_on(arithmetic.digits, max(r + 1, count)):
        conditions = exact.quadrature_conditions(r, k)
        basis = data_basis(conditions, left)
        raw = (basis - np.outer(exact.node_polynomial(conditions), basis[-1]))[:-1]
        gauss = [(x, 0) for x in exact.jacobi_roots(count, 0, 0)]
        values = exact.tabulate(gauss, r)
        tested = values[:, : r - k + 1].T * exact.moments(exact.hermite_basis(gauss))
        starts = exact.tabulate(exact.taylor_conditions(exact.ZERO, left), r)
        ends = exact.tabulate(exact.taylor_conditions(exact.ONE, right - 1), r)
        load = exact.tabulate(conditions[left:], r)
        projection = load @ exact.inverse(np.vstack([starts, ends, tested @ values]))
        from_starts, from_ends, from_moments = np.split(projection, [left, k], axis=1)
        return GaussRule(
            points=arithmetic.round([x for x, _ in gauss]),
            states=arithmetic.round(values @ raw),
            slopes=arithmetic.round((load - from_starts @ starts) @ derivative(basis)),
            from_values=arithmetic.round(from_moments @ tested),
            from_taylor=arithmetic.round(from_ends),
        )


@cache
def sampling_rule(degree: int, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """Return Chebyshev points with both ends, and the map from values there to the series."""
    with exact.working_on(arithmetic.digits, degree):
        # Any points near Chebyshev's serve, since the map is exact for the ones chosen.
        guesses = np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
        points = [exact.ONE.from_float(x) for x in guesses.tolist()]
        basis = exact.hermite_basis([(x, 0) for x in points])
        return arithmetic.round(points), arithmetic.round(exact.to_chebyshev(basis))


@cache
def two_point_rule(degree: int, arithmetic: Arithmetic) -> Array:
    """Map Taylor coefficients at x = 0, then at x = 1, to the series of I(degree, degree)."""
    with exact.working_on(arithmetic.digits, degree):
        basis = exact.hermite_basis(exact.quadrature_conditions(degree, degree))
        return arithmetic.round(exact.to_chebyshev(basis))
