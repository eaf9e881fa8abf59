"""Finding out early that dense matrices do not fit into memory."""

from __future__ import annotations

import mmap
import os
from math import inf

from .._scales import SPARE_NUMBERS

# Beside the factors: the Jacobian in use, the next one, and one that is being assembled.
OTHER_MATRICES = 3


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):  # Windows refuses the allocation itself
        return inf


def require_dense_room(n: int, itemsize: int, stages: int) -> None:
    """Raise a MemoryError that names the remedies, unless a dense n x n Jacobian can be used."""
    size = n * n * itemsize * (stages + OTHER_MATRICES)
    try:
        if size > SPARE_NUMBERS * itemsize:
            if size > _physical_memory():
                raise MemoryError
            mmap.mmap(-1, size).close()  # never touched, so this costs no time
    except (MemoryError, OSError):
        raise MemoryError(
            f"A dense Jacobian of {n} x {n} and its factors need {size / 2**30:.3g} GiB, which "
            "are not available. Pass a sparse `jac` and `mass`, `jac_sparsity`, or `lband` and "
            '`uband`; or `linear_solver="krylov"`, which needs no matrix.'
        ) from None
