"""The knots of a long table that a step must not pass over.

To stop at all of them would cost more than smooth data need. What runs through the whole table,
such as noise, shows at any node of a step. What is rare does not, so that is what is sought.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._common import Array

# A bend stands out if it is this share of the table's range, and this many times the median of
# its block. Wider features stand out in ever coarser samples of the table.
SIZEABLE = 1e-3
OUTLYING = 8
BLOCK = 64
COARSER = 8
# A gap between knots stands out if it is this many times the median and both its neighbours.
WIDE_GAP = 12


def outstanding(profiles: Sequence[Array], places: Array | None) -> list[int]:
    """Return the numbers of the entries at which tables of values do something rare."""
    found = [np.zeros(1, int)]
    with np.errstate(all="ignore"):
        for values in profiles:
            least, stride = SIZEABLE * (np.nanmax(values) - np.nanmin(values)), 1
            while len(values) >= stride * BLOCK:
                found.append(stride * _bends(values[::stride], least))
                stride *= COARSER
        if places is not None:
            found.append(_gaps(np.diff(places)))
    # With their neighbours, since an index may be one off the knot that it belongs to.
    return np.unique(np.concatenate(found)[:, None] + np.arange(-1, 3)).tolist()


def _bends(values: Array, least: float) -> Array:
    bends = abs(np.diff(values, 2))
    sizeable = np.flatnonzero(bends > least)
    if not sizeable.size:
        return sizeable
    blocks = np.pad(bends, (0, -len(bends) % BLOCK), "reflect").reshape(-1, BLOCK)
    medians = np.partition(blocks, BLOCK // 2)[:, BLOCK // 2]
    return 1 + sizeable[bends[sizeable] > OUTLYING * medians[sizeable // BLOCK]]


def _gaps(gaps: Array) -> Array:
    wide = gaps[1:-1] > WIDE_GAP * np.maximum(gaps[:-2], gaps[2:])
    return 1 + np.flatnonzero(
        wide & (gaps[1:-1] > WIDE_GAP * np.median(gaps)) if wide.any() else wide
    )
