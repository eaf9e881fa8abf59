"""Series in T_j(2x - 1) on [0, 1], with the index j on axis 0, in any arithmetic."""

from __future__ import annotations

from functools import cache
from math import comb

import numpy as np
from numpy.polynomial.chebyshev import chebroots, chebtrim

from .._common import Array
from .._scales import EPS

MAXIMUM_GRID = 201


def basis(x: Array, size: int) -> Array:
    """Tabulate the first `size` polynomials (columns) at the points `x` (rows)."""
    values = np.ones((size, len(x)), dtype=x.dtype)
    if size > 1:
        values[1] = 2 * x - 1
        twice = 2 * values[1]
        for j in range(2, size):
            values[j] = twice * values[j - 1] - values[j - 2]
    return values.T


@cache
def _left_taylor(size: int) -> Array:
    table = np.zeros((size, size), dtype=object)
    table[0, 0] = 1
    for j in range(1, size):
        for order in range(j + 1):
            magnitude = 4**order * j * comb(j + order, 2 * order) // (j + order)
            table[order, j] = (-1) ** (j + order) * magnitude
    return table


def taylor_at(end: int, series: Array, count: int) -> Array:
    """Return the first `count` Taylor coefficients at x = `end`, which is 0 or 1."""
    table = _left_taylor(max(len(series), count))[:count, : len(series)]
    if end:
        table = abs(table)
    return (table if series.dtype == object else table.astype(float)) @ series


def differentiate(series: Array) -> Array:
    """Differentiate with respect to x, keeping the length of the series."""
    result = np.zeros_like(series)
    for j in range(len(series) - 1, 0, -1):
        result[j - 1] = 4 * j * series[j]
        if j + 1 < len(series):
            result[j - 1] += result[j + 1]
    result[0] = result[0] / 2 if len(series) > 1 else 0
    return result


def drop_degree(series: Array, node_series: Array) -> Array:
    """Interpolate at the roots of `node_series`, whose leading coefficient is one."""
    return series[:-1] - np.multiply.outer(node_series[:-1], series[-1])


def pad(series: Array, size: int) -> Array:
    """Extend a series with zeros to `size` terms."""
    padded = np.zeros((size, *series.shape[1:]), dtype=series.dtype)
    padded[: len(series)] = series
    return padded


@cache
def grid(size: int, points: int = MAXIMUM_GRID) -> Array:
    """Tabulate the first `size` polynomials evenly, by default finely enough for a maximum."""
    return basis(np.linspace(0, 1, points), size)


def height(series: Array) -> float:
    """Return the largest magnitude of a scalar series on [0, 1]."""
    return float(abs(grid(len(series)) @ series.astype(float)).max())


def turning_points(series: Array) -> tuple[Array, Array]:
    """Return 0, the places of a real scalar series' extrema and 1, and its values there."""
    slope = differentiate(series)
    slope = chebtrim(slope, EPS * abs(slope).max())
    inner = (chebroots(slope).real + 1) / 2  # a complex root only adds a place
    places = np.r_[0, np.sort(inner[(inner > 0) & (inner < 1)]), 1]
    return places, basis(places, len(series)) @ series
