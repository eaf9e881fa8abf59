"""Threads that make factors, and drop them again.

SuperLU keeps its books per thread and never frees a factor that is dropped in another. A solver
may be dropped anywhere, so its factors belong to threads of its own. `concurrent.futures` would
not do for these: its pools refuse work once the main thread has ended.
"""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from queue import SimpleQueue
from typing import Any

from .._common import Array, quiet

Solve = Callable[[Array], Array]


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Worker:
    """A thread that lives as long as this object and the factors that it has made."""

    def __init__(self) -> None:
        self.jobs: SimpleQueue[Callable[[], Any] | None] = SimpleQueue()
        self._thread = threading.Thread(
            target=_serve, args=(self.jobs,), name="vtd_ivp", daemon=True
        )
        try:
            self._thread.start()
        except RuntimeError:  # at shutdown, or at the limit of threads: the caller does the work
            return
        weakref.finalize(self, self.jobs.put, None).atexit = False

    @property
    def alive(self) -> bool:
        """Whether the thread has started, and in this process."""
        return self._thread.is_alive()

    def own(self, make: Callable[[], Solve]) -> Solve:
        """Call `make`, in this worker's thread, for a solve that the same thread will drop."""
        return _Owned(make(), self) if self.alive else make()


class _Owned:
    def __init__(self, solve: Solve, worker: Worker) -> None:
        self._box, self._worker = [solve], worker

    def __call__(self, b: Array) -> Array:
        return self._box[0](b)

    def __del__(self) -> None:
        self._worker.jobs.put(self._box.clear)


def _serve(jobs: SimpleQueue[Callable[[], Any] | None]) -> None:
    with quiet():  # NumPy's error state belongs to a thread
        while (job := jobs.get()) is not None:
            job()
            del job


def _settle(future: Future[Any], task: Callable[[], Any]) -> None:
    try:
        future.set_result(task())
    except BaseException as error:
        future.set_exception(error)
        del future, task  # the error's traceback holds this frame


def run_all(tasks: Sequence[Callable[[], Any]], workers: Sequence[Worker | None]) -> list[Any]:
    """Run each task in its worker, or here if that is None, and return the results."""
    futures: dict[int, Future[Any]] = {}
    for index, worker in enumerate(workers):
        if worker is not None and worker.alive:
            futures[index] = Future()
            worker.jobs.put(partial(_settle, futures[index], tasks[index]))
    try:
        own = {index: task() for index, task in enumerate(tasks) if index not in futures}
        return [own[i] if i in own else futures[i].result() for i in range(len(tasks))]
    finally:
        if futures:
            wait(futures.values())
            futures.clear()
