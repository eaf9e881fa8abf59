"""The wall time that each solver needs to reach an achieved error.

rtol is swept by decades, and the time to a target error is interpolated log-log between the runs
around it. The solvers take turns, so that a drift in the machine's speed reaches them all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import solvers
from cases import Case

TOLERANCES = 10.0 ** -np.arange(2, 14)
# A run is repeated until either is reached, and its shortest time counts.
REPEATS, ENOUGH_SECONDS = 30, 0.15
# After a run this long a solver gets no tighter tolerance, unless it has stalled on a loose one.
GIVE_UP_SECONDS, LOOSE = 5, 1e-5


class Run(NamedTuple):
    rtol: float
    seconds: float
    error: float


def sweep(case: Case, names: Sequence[str], tightest: float) -> dict[str, list[Run]]:
    """Return each solver's successful runs, up to the first with an error below `tightest`."""
    runs: dict[str, list[Run]] = {name: [] for name in names}
    active = [name for name in names if solvers.takes(name, case)]
    # Work these out now, or the first solver to ask would pay for them.
    _ = case.band, case.problem.mass is None or case.initial_slope
    with solvers.silence():
        for name in set(active) & {solvers.MODEL, *solvers.COMPILED_PEERS}:
            solvers.run(name, case, TOLERANCES[1])
    for rtol in TOLERANCES:
        calls = {name: partial(solvers.run, name, case, rtol) for name in active}
        for name, (seconds, y) in take_turns(calls).items():
            error = np.inf if y is None else case.error(y)
            if np.isfinite(error):
                runs[name].append(Run(rtol, seconds, error))
            if error <= tightest or (seconds > GIVE_UP_SECONDS and (y is not None or rtol < LOOSE)):
                active.remove(name)
    return runs


def time_to(runs: Sequence[Run], target: float) -> float:
    """Return the seconds to an error of `target`, or infinity if no run reached it."""
    for before, run in pairwise([None, *runs]):
        if run.error <= target:
            if before is None or before.seconds >= run.seconds:
                return run.seconds
            share = np.log(before.error / target) / np.log(before.error / run.error)
            return before.seconds * (run.seconds / before.seconds) ** share
    return np.inf


def take_turns(calls: dict[str, Callable[[], Any]]) -> dict[str, tuple[float, Any]]:
    """Return the shortest time and the result of each call."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    answers = {}
    with solvers.silence():
        for _ in range(REPEATS):
            for name, call in calls.items():
                if sum(seconds[name]) < ENOUGH_SECONDS:
                    start = perf_counter()
                    answers[name] = call()
                    seconds[name].append(perf_counter() - start)
    return {name: (min(seconds[name]), answers[name]) for name in calls}


def geometric_mean(values: Sequence[float]) -> float:
    with np.errstate(divide="ignore"):
        return float(np.exp(np.mean(np.log(values))))
