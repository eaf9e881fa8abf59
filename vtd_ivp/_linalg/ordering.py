"""Orders of the unknowns in which elimination makes little fill, found from patterns alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from .._common import Array
from .pattern import Pattern

# Unknowns with more neighbours than this times sqrt(n) come last, as in AMD.
HUB = 10


def by_counts(patterns: Sequence[Pattern]) -> Array:
    """Sort by Markowitz's product of the entries in row and column, as they are at the start."""
    pattern = patterns[-1]
    starts, columns = pattern.starts, np.bincount(pattern.columns, minlength=pattern.n)
    return ((starts[1:] - starts[:-1]) * columns).argsort(kind="stable")


def minimum_degree(patterns: Sequence[Pattern], constraints: Array) -> Array:
    """Return Liu's multiple minimum degree order of A + A', with late places for constraints."""
    n = patterns[0].n
    rows = np.concatenate([pattern.rows for pattern in patterns])
    columns = np.concatenate([pattern.columns for pattern in patterns])
    pivotal = np.zeros(n, bool)
    pivotal[rows[rows == columns]] = True
    pivotal[constraints] = False
    every = np.arange(n)
    edges = np.r_[np.maximum(rows, columns), every], np.r_[np.minimum(rows, columns), every]
    graph = sparse.csc_matrix((np.ones(len(edges[0])), edges), (n, n))
    hubs = np.diff(graph.indptr) + np.bincount(graph.indices) > HUB * n**0.5
    known = np.bincount(rows, rows != columns, minlength=n) == 0  # as in Dirichlet rows
    if hubs.any() or known.any():
        others = sparse.diags(1.0 - (hubs | known))
        graph = (others @ graph @ others + sparse.identity(n)).tocsc()
    # SciPy gives the order only with factors, so these are made to drop all but the diagonal.
    graph.data[:] = 0
    graph.data[graph.indptr[:-1]] = 1
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    lu = spilu(graph, 1, 1, "basic", "MMD_AT_PLUS_A", 0, 1, 1, options)
    places = np.where(known, -1, lu.perm_c + n * hubs)
    return np.argsort(_delayed(places, pivotal & ~known, rows, columns), kind="stable")


def _delayed(places: Array, pivotal: Array, rows: Array, columns: Array) -> Array:
    """Put each row without a diagonal behind most of the unknowns in it, which give it a pivot.

    Waiting for all of them is safe for any saddle point, but took half as many operations again.
    """
    waits = ~pivotal[rows] & pivotal[columns]
    if not waits.any():
        return places
    rows, awaited, places = rows[waits], places[columns[waits]], places.astype(float)
    order = np.lexsort((awaited, rows))
    late, first, count = np.unique(rows[order], return_index=True, return_counts=True)
    places[late] = np.maximum(places[late], awaited[order[first + count // 2]] + 0.5)
    return places
