"""The share of a solve's time that is spent inside the user's `fun` and `jac`.

A timer around each call would cost a good part of what a small `fun` does. So the calls of one
solve are recorded, and their replay is timed in turn with an undisturbed solve.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import starmap
from time import perf_counter
from typing import NamedTuple

import numpy as np
from cases import Case
from solvers import solve

# Rounds go on until either is reached, and the median share counts.
ROUNDS, ENOUGH_SECONDS = 25, 1.0


class Share(NamedTuple):
    calls: int
    of_time: float


class _Recorder:
    def __init__(self, function: Callable | None) -> None:
        self.function = function
        self.calls: list[tuple[float, np.ndarray]] = []

    def __call__(self, t: float, y: np.ndarray) -> np.ndarray:
        self.calls.append((t, y.copy()))
        return self.function(t, y)

    def replay(self) -> None:
        deque(starmap(self.function, self.calls), maxlen=0)  # a loop without bytecode


def shares(case: Case, rtol: float) -> tuple[Share, Share]:
    """Return the calls and the share of time for `fun` and for `jac`."""
    problem = case.problem
    fun, jac = _Recorder(problem.fun), _Recorder(problem.jac)
    solve(replace(case, problem=replace(problem, fun=fun, jac=problem.jac and jac)), rtol)
    rounds: list[list[float]] = []
    while len(rounds) < ROUNDS and np.sum(rounds) < ENOUGH_SECONDS:
        rounds.append([_time(job) for job in (lambda: solve(case, rtol), fun.replay, jac.replay)])
    whole, in_fun, in_jac = np.transpose(rounds)
    return (
        Share(len(fun.calls), np.median(in_fun / whole)),
        Share(len(jac.calls), np.median(in_jac / whole)),
    )


def _time(job: Callable[[], object]) -> float:
    start = perf_counter()
    job()
    return perf_counter() - start
