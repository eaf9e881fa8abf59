"""Telling a singular matrix from a badly scaled one, without densifying it."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import bicgstab

from .._common import EPS, Array, quiet
from .choice import choose_layout
from .layout import LinearSolverError
from .pattern import Pattern

# An equilibrated matrix that magnifies a vector this much is singular to rounding.
SINGULAR_GROWTH = 0.01 / EPS
# From this size on an iterative solve is tried first: it settles finite element mass
# matrices in a fraction of the time and memory of a factorisation.
ITERATE_FROM = 500
ITERATIONS = 75
# Far below the share 1 / sqrt(n) that a random vector has outside a singular matrix's range.
SOLVED = 1e-8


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
        if n >= ITERATE_FROM and not pattern.dense:
            matrix = pattern.matrix(values)
            left = probe
            for _ in range(2):  # each gains five digits, in every version of SciPy
                left = left - matrix @ bicgstab(matrix, left, atol=0, maxiter=ITERATIONS)[0]
            if np.linalg.norm(left) < SOLVED * np.linalg.norm(probe):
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
        return not growth < SINGULAR_GROWTH
