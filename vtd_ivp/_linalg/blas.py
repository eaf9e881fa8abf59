"""Keeping BLAS to one thread while ours run.

OpenBLAS's threads spin between calls. Beside SuperLU, whose BLAS calls are small, they gain
nothing and take the cores from the shifted systems.
"""

from __future__ import annotations

import os
import threading
from typing import Any

import numpy as np

from .._common import Array

# OpenBLAS starts its threads on complex products of about this many multiplications.
THREADED_PRODUCT = 30_000


class _SharedLimit:
    """The limit is the whole process's, so of overlapping runs the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._libraries: Any = None
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forked)

    def _forked(self) -> None:
        """Lift the limit of threads that a child does not have."""
        self._lock = threading.Lock()
        if self._users:
            self._users = 0
            self._set(self._counts)

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                from threadpoolctl import ThreadpoolController  # most runs never need it

                # Other libraries do not spin, and may keep a limit for each thread.
                found = ThreadpoolController().select(internal_api="openblas").lib_controllers
                self._libraries = [each for each in found if each.threading_layer == "pthreads"]
            if self._users == 0:
                self._counts = [library.get_num_threads() for library in self._libraries]
                self._set([1] * len(self._counts))
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users = max(self._users - 1, 0)
            if self._users == 0:
                self._set(self._counts)

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            library.set_num_threads(count)
            # From threadpoolctl 3.8 on, no other thread could otherwise change it back.
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()


one_blas_thread = _SharedLimit()


def mix(matrix: Array, rows: Array) -> Array:
    """Combine a few long rows, without waking NumPy's BLAS threads."""
    if matrix.size * rows.shape[1] < THREADED_PRODUCT or rows.dtype == object:
        return matrix @ rows
    result = np.empty((len(matrix), rows.shape[1]), dtype=np.result_type(matrix, rows))
    width = THREADED_PRODUCT // matrix.size
    for start in range(0, rows.shape[1], width):
        np.matmul(matrix, rows[:, start : start + width], out=result[:, start : start + width])
    return result
