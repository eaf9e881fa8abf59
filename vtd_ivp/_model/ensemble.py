"""Many solves, in chunks that an executor may run anywhere."""

from __future__ import annotations

import os
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._common import Array
from .._run.monitor import progress_bar
from .._scales import SPARE_NUMBERS
from .result import REACHED, derivatives_of, message_of, moments_of
from .solver import Solver
from .task import Task

# An executor gets about this many chunks for each core here, or at least so many in all, since it
# may be a cluster. Each chunk records `fun` anew, so none is smaller than need be.
CHUNKS_PER_CORE, FEWEST_CHUNKS = 4, 64
LARGEST_CHUNK = 2000  # members
# No more chunks than this are under way, so that their results do not pile up.
UNDER_WAY = 512


def _blank(task: Task, members: int) -> dict[str, Array]:
    """Return the fields that have an axis of members."""
    assert task.times is not None
    n, count = task.y0.shape[-1], len(task.times)
    shapes: dict[str, tuple[int, ...]] = {"y": (n, count)}
    if task.kinds[0]:
        shapes["dy_dp"] = n, len(task.wrt), count
    if task.kinds[1]:
        shapes["dy_dy0"] = n, n, count
    fields = {
        name: np.full((members, *shape), np.nan, task.y0.dtype) for name, shape in shapes.items()
    }
    lists = ["t_resets"] * bool(task.resets)
    if task.events is not None:
        lists += ["t_events", "y_events"] + ["dt_events_dp"] * task.kinds[0]
    fields |= {name: np.full(members, None) for name in ["message", *lists]}
    return fields | {"success": np.zeros(members, bool)}


def member(task: Task, index: Any) -> Task:
    """Return the task of one member, or of a slice of them."""
    y0, p = task.y0, task.p
    y0, p = y0[index] if y0.ndim == 2 else y0, p[index] if p is not None and p.ndim == 2 else p
    return Task(task.t0, task.bound, y0, p, *task[4:])


def solve_chunk(
    solver: Solver, task: Task, members: int, options: dict[str, Any]
) -> tuple[dict[str, Array], str | None]:
    """Return the fields of some members, and why `fun` was not recorded."""
    fields, settings = _blank(task, members), solver.settings(member(task, 0), options)
    for index in range(members):
        own = member(task, index)
        outcome = solver.solve(own, settings)
        for name, values in {
            "y": outcome.driver.states.rows().T,
            **derivatives_of(own, outcome),
        }.items():
            fields[name][index, ..., : values.shape[-1]] = values
        for name, arrays in moments_of(own, outcome).items():
            if name in fields:
                fields[name][index] = arrays
        fields["success"][index], fields["message"][index] = (
            outcome.error is None,
            message_of(outcome),
        )
    return fields, solver.notice.reason


def _slices(members: int, numbers: int) -> list[slice]:
    chunks = max(CHUNKS_PER_CORE * (os.cpu_count() or 1), FEWEST_CHUNKS)
    size = max(min(-(-members // chunks), LARGEST_CHUNK, SPARE_NUMBERS // max(numbers, 1)), 1)
    return [slice(first, min(first + size, members)) for first in range(0, members, size)]


def _completed(
    executor: Executor | None, jobs: Iterator[tuple[slice, tuple[Any, ...]]]
) -> Iterator[tuple[slice, Any]]:
    """Yield each chunk with its result, in any order."""
    if executor is None:
        yield from ((part, solve_chunk(*arguments)) for part, arguments in jobs)
        return
    pending: dict[Any, slice] = {}
    try:
        while True:
            for part, arguments in jobs:
                pending[executor.submit(solve_chunk, *arguments)] = part
                if len(pending) >= UNDER_WAY:
                    break
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def solve_many(
    solver: Solver,
    task: Task,
    members: int,
    options: dict[str, Any],
    executor: Executor | None,
    progress: bool,
) -> OptimizeResult:
    """Solve all members of a task whose `y0` or `p` has a leading axis."""
    fields = _blank(task, members)
    parts = _slices(members, sum(field[:1].size for field in fields.values()))
    jobs = ((part, (solver, member(task, part), part.stop - part.start, options)) for part in parts)
    bar = progress_bar()(total=members) if progress else None
    try:
        for part, (values, reason) in _completed(executor, jobs):
            values["message"][values["message"] == REACHED] = REACHED  # one string for all
            for name, field in fields.items():
                field[part] = values[name]
            if reason is not None:
                solver.notice(reason)
            if bar is not None:
                bar.update(part.stop - part.start)
    finally:
        if bar is not None:
            bar.close()
    return OptimizeResult(t=task.times, **fields)
