"""Polynomials on [0, 1] in decimal arithmetic with guard digits.

Every coefficient of a scheme is generated here and rounded once, so one piece of code gives
correctly rounded matrices for float64 and for any higher precision. The guard digits pay for
the poor conditioning of the monomial basis, in which polynomials are held (lowest power first).
"""

from __future__ import annotations

import decimal
from collections.abc import Sequence
from contextlib import AbstractContextManager
from decimal import Decimal
from math import comb
from typing import Any

import numpy as np
from scipy.special import roots_jacobi

from .._common import Array

GUARD_DIGITS = 12
# Monomials on [0, 1] lose up to log10((3 + sqrt 8)^2) = 1.53 digits per degree.
GUARD_DIGITS_PER_DEGREE = 2
# Newton's method starts from float64 roots with at least this many correct digits.
START_DIGITS = 11

ZERO, ONE = Decimal(0), Decimal(1)

# The Taylor coefficient of some order at some point.
Condition = tuple[Decimal, int]


def working_on(digits: int, degree: int) -> AbstractContextManager[decimal.Context]:
    """Set the precision that leaves `digits` digits of polynomials of this degree."""
    precision = digits + GUARD_DIGITS + GUARD_DIGITS_PER_DEGREE * degree
    context = decimal.Context(precision, decimal.ROUND_HALF_EVEN, traps=[decimal.InvalidOperation])
    return decimal.localcontext(context)


def jacobi_roots(count: int, left: int, right: int) -> list[Decimal]:
    """Return the Gauss points for the weight x^left (1 - x)^right."""
    if count == 0:
        return []
    series = [ONE]
    for j in range(count):
        ratio = Decimal((j - count) * (count + left + right + 1 + j)) / ((j + 1) * (left + 1 + j))
        series.append(series[-1] * ratio)
    iterations = (decimal.getcontext().prec // START_DIGITS).bit_length()
    roots = []
    for guess in roots_jacobi(count, right, left)[0].tolist():
        x = Decimal((guess + 1) / 2)
        for _ in range(iterations):
            value = slope = ZERO
            for coefficient in reversed(series):
                value, slope = value * x + coefficient, slope * x + value
            x -= value / slope
        roots.append(x)
    return roots


def multiplicities(k: int) -> tuple[int, int]:
    """Return the number of conditions of Q(r, k) at the left and at the right end."""
    return (k + 1) // 2, k // 2 + 1


def taylor_conditions(x: Decimal, count: int) -> list[Condition]:
    """Return the conditions for the first `count` Taylor coefficients at `x`."""
    return [(x, order) for order in range(count)]


def quadrature_conditions(r: int, k: int) -> list[Condition]:
    """Return the r + 1 conditions of Q(r, k): left end, interior nodes, right end."""
    left, right = multiplicities(k)
    interior = [(x, 0) for x in jacobi_roots(r - k, left, right)]
    return taylor_conditions(ZERO, left) + interior + taylor_conditions(ONE, right)


def tabulate(conditions: Sequence[Condition], degree: int) -> Array:
    """Apply each condition (rows) to each monomial up to `degree` (columns)."""
    table = np.full((len(conditions), degree + 1), ZERO, dtype=object)
    for row, (x, order) in zip(table, conditions, strict=True):
        power = ONE
        for j in range(order, degree + 1):
            row[j] = comb(j, order) * power
            power *= x
    return table


def inverse(matrix: Array) -> Array:
    """Invert by Gauss-Jordan elimination; NumPy and SciPy do not take Decimals."""
    size = len(matrix)
    work = np.hstack([matrix, np.eye(size, dtype=int).astype(object)])
    for j in range(size):
        pivot = j + int(np.argmax(abs(work[j:, j])))
        row = work[pivot, j:] / work[pivot, j]
        work[pivot] = work[j]
        work[:, j:] -= np.outer(work[:, j], row)
        work[j, j:] = row
    return work[:, size:]


def hermite_basis(conditions: Sequence[Condition]) -> Array:
    """Return the polynomials (columns) that meet one condition each and annul the others."""
    return inverse(tabulate(conditions, len(conditions) - 1))


def node_polynomial(conditions: Sequence[Condition]) -> Array:
    """Return the monic polynomial of lowest degree that all conditions annul."""
    product: Any = [ONE]
    for x, _ in conditions:
        product = [
            low - x * high for low, high in zip([ZERO, *product], [*product, ZERO], strict=True)
        ]
    return np.array(product, dtype=object)


def moments(basis: Array) -> Array:
    """Integrate polynomials (columns) over [0, 1]."""
    return np.array([ONE / (j + 1) for j in range(len(basis))], dtype=object) @ basis


def to_chebyshev(polynomials: Array) -> Array:
    """Rewrite polynomials (columns) in the basis T_j(2x - 1)."""
    size = len(polynomials)
    series = np.empty_like(polynomials)
    for j in range(size):
        shares = [Decimal(comb(2 * power, power - j)) / 4**power for power in range(j, size)]
        series[j] = (2 if j else 1) * (np.array(shares, dtype=object) @ polynomials[j:])
    return series
