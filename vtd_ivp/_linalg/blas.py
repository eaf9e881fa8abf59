"""Keeping BLAS to one thread while ours run.

OpenBLAS's threads spin between calls. Beside SuperLU, whose BLAS calls are small, they gain
nothing and take the cores from the shifted systems. threadpoolctl would do this for every
BLAS, but is no requirement of this package, and SciPy's wheels all bring OpenBLAS.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from .._common import Array

# OpenBLAS starts its threads on complex products of about this many multiplications.
THREADED_PRODUCT = 30_000


@cache
def _openblas() -> tuple[Any, Any] | None:
    """Return the functions that get and set the threads of the OpenBLAS behind SciPy."""
    try:
        library = ctypes.CDLL(cython_blas.__file__)
    except OSError:
        return None
    for prefix in ("scipy_openblas", "openblas"):
        names = f"{prefix}_get_num_threads", f"{prefix}_set_num_threads"
        if all(hasattr(library, name) for name in names):
            return getattr(library, names[0]), getattr(library, names[1])
    return None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit SciPy's OpenBLAS for a while; leave any other BLAS alone."""
    functions = _openblas()
    threads = functions[0]() if functions else 1
    if not functions or threads == 1:  # of overlapping runs, only the first restores the count
        yield
        return
    functions[1](1)
    try:
        yield
    finally:
        functions[1](threads)


def mix(matrix: Array, rows: Array) -> Array:
    """Combine a few long rows, without waking NumPy's BLAS threads."""
    if matrix.size * rows.shape[1] < THREADED_PRODUCT or rows.dtype == object:
        return matrix @ rows
    result = np.empty((len(matrix), rows.shape[1]), dtype=np.result_type(matrix, rows))
    width = THREADED_PRODUCT // matrix.size
    for start in range(0, rows.shape[1], width):
        np.matmul(matrix, rows[:, start : start + width], out=result[:, start : start + width])
    return result
