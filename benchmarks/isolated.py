"""Solves in a fresh process, where the peak of resident memory is theirs alone."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from cases import Recipe
from solvers import solve

from vtd_ivp import HAS_KERNEL, VTDMethod

STATUS = Path("/proc/self/status")


class Job(NamedTuple):
    recipe: Recipe
    rtol: float
    options: dict[str, Any] | None = None
    repeats: int = 1


class Outcome(NamedTuple):
    y: np.ndarray
    nfev: int
    steps: int
    seconds: float  # the shortest of the repeats
    peak: float  # MiB, with the interpreter and the set-up of the problem
    growth: float  # MiB by which solving raised that peak
    has_kernel: bool


def isolated(jobs: Sequence[Job], kernel: bool = True) -> list[Outcome]:
    """Run the jobs in one new process; only the first one's memory is then meaningful."""
    child = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", "import isolated; isolated.serve()"],
        input=pickle.dumps(jobs),
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parent,
        env=None if kernel else {**os.environ, "VTD_IVP_NO_KERNEL": "1"},
        check=True,
    )
    return pickle.loads(child.stdout)


def serve() -> None:
    """Be that process."""
    pickle.dump([_measure(job) for job in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)


def _peak() -> float:
    """Return Linux's high-water mark in MiB; `ru_maxrss` would inherit the parent's."""
    if not STATUS.exists():
        return np.nan
    return int(STATUS.read_text().partition("VmHWM:")[2].split()[0]) / 1024


def _measure(job: Job) -> Outcome:
    steps = 0

    class Counting(VTDMethod):
        # With `t_eval` the result does not tell the steps, and dense output would take memory.
        def step(self) -> str | None:
            nonlocal steps
            steps += 1
            return super().step()

    case, seconds = job.recipe(), []
    before = _peak()
    for _ in range(job.repeats):
        steps, start = 0, perf_counter()
        result = solve(case, job.rtol, Counting, **job.options or {})
        seconds.append(perf_counter() - start)
    if not result.success:
        raise RuntimeError(f"{case.problem.name}: {result.message}")
    peak = _peak()
    return Outcome(result.y, result.nfev, steps, min(seconds), peak, peak - before, HAS_KERNEL)
