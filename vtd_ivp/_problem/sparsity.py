"""The Jacobian's pattern, as given or found by group testing."""

from __future__ import annotations

from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array
from .._linalg.pattern import Pattern
from .matrices import DENSE_SHARE, check_shape, numbers
from .rhs import RightHandSide

# The search ends after this many random rounds in a row have ruled nothing out.
QUIET_ROUNDS = 2
# It gives up if one of its first two rounds leaves this share of all entries, or this many.
HOPELESS_SHARE = 0.8
MOST_CANDIDATES = 30_000_000


def read_sparsity(value: Any, n: int) -> Pattern:
    """Read the option `jac_sparsity`."""
    if not sparse.issparse(value):
        value = numbers("`jac_sparsity`", value, complex if np.iscomplexobj(value) else float)
    check_shape("`jac_sparsity`", value.shape, (n, n))
    if sparse.issparse(value):
        # Stored zeros count: a Jacobian at y0 passed as the pattern is full of them.
        value = value if value.format == "csc" else value.tocsr()
        places = np.repeat(np.arange(n), np.diff(value.indptr)), value.indices
        return Pattern.of(n, *(places[::-1] if value.format == "csc" else places))
    return Pattern.of(n, *value.nonzero())


def find_pattern(rhs: RightHandSide, t: float, state: Array, moved: Array) -> Pattern:
    """Find the entries that show between two states, in a few times sqrt(n) calls of `fun`.

    Each round sorts the columns into groups and moves one group per call. A row that does not
    respond has no entry in that group, so only entries that no round rules out remain.
    """
    n, rng = len(state), np.random.default_rng(0)
    base, count = rhs.uncounted(t, state), isqrt(n) + 1

    def responses(groups: Array) -> tuple[Array, Array]:
        """Return each responding row with its group, sorted by row and group."""
        calls = (rhs.uncounted(t, np.where(groups == g, moved, state)) for g in range(count))
        keys = np.concatenate([np.flatnonzero(f != base) * count + g for g, f in enumerate(calls)])
        return np.divmod(np.sort(keys), count)

    # A column is known by its block and its place in the block.
    rows, blocks = responses(np.arange(n) // count)
    if len(rows) > HOPELESS_SHARE * n * count:
        return Pattern(n)
    place_rows, places = responses(np.arange(n) % count)
    starts = np.searchsorted(place_rows, np.arange(n + 1))
    sizes = np.diff(starts)[rows]
    if sizes.sum() > min(HOPELESS_SHARE * n * n, MOST_CANDIDATES):
        return Pattern(n)
    within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    rows = np.repeat(rows, sizes)
    columns = np.repeat(blocks, sizes) * count + places[starts[rows] + within]
    rows, columns = rows[columns < n], columns[columns < n]

    idle = 0
    for _ in range(count):  # by then, single columns would have been as cheap
        groups = rng.permutation(n) % count
        seen_rows, seen_groups = responses(groups)
        kept = np.isin(rows * count + groups[columns], seen_rows * count + seen_groups)
        rows, columns = rows[kept], columns[kept]
        idle = idle + 1 if kept.all() else 0
        if idle == QUIET_ROUNDS:
            break
    if len(rows) > DENSE_SHARE * n * n:
        return Pattern(n)
    return Pattern.of(n, np.r_[rows, :n], np.r_[columns, :n])
