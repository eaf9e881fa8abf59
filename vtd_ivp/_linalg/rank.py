"""Telling a singular matrix from a badly scaled one, without densifying it."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import bicgstab

from .._common import Array, quiet
from .._scales import EPS, LARGE_SYSTEM, MANY_ULPS, SQRT_EPS
from .choice import choose_layout
from .layout import LinearSolverError
from .pattern import Pattern

ITERATIONS = 75  # of BiCGStab


def is_singular(pattern: Pattern, values: Array) -> bool:
    """Decide whether the matrix is singular to working precision."""
    n = pattern.n
    with quiet():
        for lines in (pattern.rows, pattern.columns):
            sizes = np.bincount(lines, abs(values), minlength=n)
            if not sizes.all():
                return True
            values = values / sizes[lines]
        if np.count_nonzero(values) == n:
            return False
        probe = np.random.default_rng(0).standard_normal(n).astype(values.dtype)
        # Iterations settle finite element mass matrices for a fraction of the cost of factors.
        if n >= LARGE_SYSTEM and not pattern.dense:
            matrix = pattern.matrix(values)
            left = probe
            for _ in range(2):  # each gains five digits, in every version of SciPy
                left = left - matrix @ bicgstab(matrix, left, atol=0, maxiter=ITERATIONS)[0]
            # A random vector has the share 1 / sqrt(n) outside a singular matrix's range.
            if np.linalg.norm(left) < SQRT_EPS * np.linalg.norm(probe):
                return False
        try:
            solve = choose_layout([pattern]).solver([1.0], [values])
        except LinearSolverError:
            return True
        # The second solve starts close to the null vector, if there is one.
        growth = 0.0
        for _ in range(2):
            probe = solve(probe / abs(probe).max())
            growth = np.maximum(growth, abs(probe).max())
        return not growth < 1 / (MANY_ULPS * EPS)
