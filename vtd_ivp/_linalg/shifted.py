"""The independent systems (shift M - h J) x = b, optionally in threads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import Array
from .blas import one_blas_thread
from .workers import Solve, Worker, available_cores, run_all

if TYPE_CHECKING:
    from .layout import Storage

# Entries in the factors from which a solve outlasts the hand-over to a thread.
THREADED_FILL = 100_000


class ShiftedSystems:
    """Factors of one matrix per shift. No result depends on the number of workers."""

    def __init__(self, layout: Storage, workers: int | None) -> None:
        self.layout = layout
        self._requested = workers
        self._solvers: list[Solve] = []
        self._workers: list[Worker] = []
        self._threads: list[Worker | None] = []  # of each shift; None is the caller's
        self._real: list[bool] = []

    def _thread_count(self, systems: int) -> int:
        layout = self.layout
        if self._requested is None:
            large = layout.threadable and layout.work()[1] >= THREADED_FILL
            return min(available_cores(), systems) if large else 1
        # LAPACK's dense LU has threads of its own, and its band LU holds the GIL.
        return min(self._requested, systems) if layout.threadable or not layout.direct else 1

    def factor(self, shifts: Array, h: float, mass: Array, jacobian: Array, start: object) -> None:
        """Factorise ``shift * mass - h * jacobian`` for each shift; complex shifts come first.

        Only iterations need the time and state at the `start` of the step.
        """
        layout, values = self.layout, (mass, jacobian)
        real_problem = not (np.iscomplexobj(mass) or np.iscomplexobj(jacobian))
        self._real = [real_problem and shift.imag == 0 for shift in shifts]
        factors = [(s.real if real else s, -h) for s, real in zip(shifts, self._real, strict=True)]
        self._solvers = []
        # The first factorisation of a layout may arrange it for the others.
        last = [] if layout.arranged else [layout.solver(factors.pop(), values)]

        count = self._thread_count(len(shifts))
        self._workers += [Worker() for _ in range(count - 1 - len(self._workers))]
        threads = [None, *self._workers[: count - 1]]
        self._threads = [threads[index % count] for index in range(len(shifts))]
        owners = [thread or layout.home for thread in self._threads[: len(factors)]]
        tasks = [
            partial(layout.factor_in, owner, each, values)
            for owner, each in zip(owners, factors, strict=True)
        ]
        self._solvers = self._run(tasks, owners) + last

    def solve(self, right_sides: Array, scale: Array, backward: Array) -> Array:
        """Solve with each shift's matrix for the complex row that belongs to it.

        Only iterations need the tolerances `scale` of the increment ``backward @ result``.
        """
        return self._solve(right_sides, False)

    def solve_transposed(self, right_sides: Array) -> Array:
        """Do the same with the transposed matrices, which are not conjugated."""
        return self._solve(right_sides, True)

    def _solve(self, right_sides: Array, transposed: bool) -> Array:
        tasks = [
            partial(solve, b.real.copy() if real else b, transposed)
            for solve, b, real in zip(self._solvers, right_sides, self._real, strict=True)
        ]
        return np.array(self._run(tasks, self._threads), dtype=right_sides.dtype)

    def _run(self, tasks: Sequence[Callable[[], Any]], threads: Sequence[Any]) -> list[Any]:
        # Whatever the number of workers, since BLAS may round differently with threads.
        with one_blas_thread if self.layout.threadable else nullcontext():
            return run_all(tasks, threads)
