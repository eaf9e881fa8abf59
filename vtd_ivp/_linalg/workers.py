"""Threads that make factors, and drop them again.

SuperLU keeps its books per thread and never frees a factor that is dropped in another. A solver
may be dropped anywhere, so its factors belong to threads of its own. `concurrent.futures` would
not do for these: its pools refuse work once the main thread has ended.
"""

from __future__ import annotations

import atexit
import ctypes
import os
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from queue import SimpleQueue
from typing import Any

from .._common import Array, quiet

# It takes a right side. That of a `Storage` also takes whether to solve with the transpose.
Solve = Callable[..., Array]


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Thread(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="vtd_ivp", daemon=True)
        self.jobs: SimpleQueue[Callable[[], Any] | None] = SimpleQueue()
        self.boxes: dict[int, list[Solve]] = {}  # of the factors that it has made

    def run(self) -> None:
        # A forked child clears this thread's state, and SciPy up to 1.17 raises on closing books
        # that have entries. The child never clears this frame.
        address = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
        _books = ctypes.cast(address, ctypes.py_object).value
        with quiet():  # NumPy's error state belongs to a thread
            while (job := self.jobs.get()) is not None:
                job()
                del job
        for key in list(self.boxes):
            self.drop(key)

    def drop(self, key: int) -> None:
        self.boxes.pop(key).clear()


@atexit.register
def _end_threads() -> None:
    """Have all factors dropped, or SuperLU's own clean-up would make the process fail."""
    for thread in threading.enumerate():
        if isinstance(thread, _Thread):
            thread.jobs.put(None)
            thread.join()


class Worker:
    """A thread that lives as long as this object and the factors that it has made."""

    def __init__(self) -> None:
        self.thread = _Thread()
        self.jobs = self.thread.jobs
        try:
            self.thread.start()
        except RuntimeError:  # at shutdown, or at the limit of threads: the caller does the work
            return
        weakref.finalize(self, self.jobs.put, None).atexit = False

    @property
    def alive(self) -> bool:
        """Whether the thread has started, and in this process."""
        return self.thread.is_alive()

    def own(self, make: Callable[[], Solve]) -> Solve:
        """Call `make`, in this worker's thread, for a solve that the same thread will drop."""
        return _Owned(make(), self) if self.alive else make()


class _Owned:
    def __init__(self, solve: Solve, worker: Worker) -> None:
        self._box, self._worker = [solve], worker
        worker.thread.boxes[id(self._box)] = self._box

    def __call__(self, b: Array, transposed: bool = False) -> Array:
        return self._box[0](b, transposed)

    def __del__(self) -> None:
        self._worker.jobs.put(partial(self._worker.thread.drop, id(self._box)))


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
