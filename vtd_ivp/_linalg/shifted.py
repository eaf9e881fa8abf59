"""The independent systems (shift M - h J) x = b, optionally in threads."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._common import Array, quiet
from .blas import one_blas_thread
from .layout import Layout, Solve

# Entries in the factors from which a solve outlasts the hand-over to a thread.
THREADED_FILL = 100_000


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Worker:
    """A thread and the factors it made; SuperLU leaks those dropped in another thread."""

    def __init__(self) -> None:
        self.solvers: dict[int, Solve] = {}
        self.executor = ThreadPoolExecutor(1, thread_name_prefix="vtd_ivp")
        # The process is ending anyway at exit, and the executor takes no more work then.
        weakref.finalize(self, _retire, self.executor, self.solvers).atexit = False


def _retire(executor: ThreadPoolExecutor, solvers: dict[int, Solve]) -> None:
    try:
        executor.submit(solvers.clear)
    except RuntimeError:  # the interpreter is shutting down
        return
    executor.shutdown(wait=False)


class ShiftedSystems:
    """Factors of one matrix per shift. No result depends on the number of workers."""

    def __init__(self, layout: Layout, workers: int | None) -> None:
        self.layout = layout
        self._requested = workers
        self._solvers: dict[int, Solve] = {}
        self._workers: list[_Worker] = []
        self._shares: list[list[int]] = []
        self._real: list[bool] = []

    def _thread_count(self, systems: int) -> int:
        layout = self.layout
        if self._requested is None:
            large = layout.threadable and layout.work()[1] >= THREADED_FILL
            return min(available_cores(), systems) if large else 1
        # LAPACK's dense LU has threads of its own, and its band LU holds the GIL.
        return min(self._requested, systems) if layout.threadable or not layout.direct else 1

    def factor(self, shifts: Array, h: float, mass: Array, jacobian: Array) -> None:
        """Factorise ``shift * mass - h * jacobian`` for each shift; complex shifts come first."""
        layout, values = self.layout, (mass, jacobian)
        real_problem = not (np.iscomplexobj(mass) or np.iscomplexobj(jacobian))
        self._real = [real_problem and shift.imag == 0 for shift in shifts]
        factors = [(s.real if real else s, -h) for s, real in zip(shifts, self._real, strict=True)]
        self._run(lambda solvers, share: solvers.clear())

        pending = list(range(len(shifts)))
        first = layout.prepare(factors[-1], values)
        if first is not None:
            self._solvers[pending.pop()] = first
        count = self._thread_count(max(len(pending), 1))
        self._workers += [_Worker() for _ in range(count - 1 - len(self._workers))]
        self._shares = [pending[each::count] for each in range(count)]

        def factor_share(solvers: dict[int, Solve], share: Sequence[int]) -> None:
            for index in share:
                solvers[index] = layout.factor(layout.assemble(factors[index], values))

        self._run(factor_share)

    def solve(self, right_sides: Array) -> Array:
        """Solve with each shift's matrix for the complex row that belongs to it."""
        solutions = np.empty_like(right_sides)

        def solve_share(solvers: dict[int, Solve], share: Sequence[int]) -> None:
            for index, solve in solvers.items():
                b = right_sides[index]
                solutions[index] = solve(b.real.copy() if self._real[index] else b)

        self._run(solve_share)
        return solutions

    def _run(self, task: Callable[[dict[int, Solve], Sequence[int]], Any]) -> None:
        """Run a task once in each thread, this one included, on its own factors and shifts."""
        # Whatever the number of workers, since BLAS may round differently with threads.
        with one_blas_thread() if self.layout.threadable else nullcontext():
            self._spread(task)

    def _spread(self, task: Callable[[dict[int, Solve], Sequence[int]], Any]) -> None:
        own, *others = self._shares or [[]]
        futures = [
            worker.executor.submit(_quietly, task, worker.solvers, share)
            for worker, share in zip(self._workers, others, strict=False)
        ]
        try:
            task(self._solvers, own)
        finally:
            if futures:
                wait(futures)
        for future in futures:
            future.result()


def _quietly(task: Callable[..., Any], *arguments: Any) -> None:
    with quiet():  # NumPy's error state belongs to a thread
        task(*arguments)
