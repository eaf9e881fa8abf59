"""The result of a solve, in the form that `solve_ivp` gives."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import OdeSolution
from scipy.optimize import OptimizeResult

from .._common import StepFailure, stopped
from .._output.solution import VTDSolution, resting
from .solver import Outcome
from .task import Task

REACHED = "The solver successfully reached the end of the integration interval."
TERMINATED = "A termination event occurred."


def message_of(outcome: Outcome) -> str:
    """Say how a run has ended."""
    error = outcome.error
    if error is None:
        return TERMINATED if outcome.driver.terminated() else REACHED
    reason = error if isinstance(error, StepFailure) else f"{type(error).__name__}: {error}"
    return stopped(outcome.t, reason)


def result_of(task: Task, outcome: Outcome) -> OptimizeResult:
    """Put the fields together."""
    driver, stats, failed = outcome.driver, outcome.stats, outcome.error is not None
    y, sol = driver.states.rows(), None
    if driver.pieces is not None:
        # An event may end the run just where a step begins.
        pieces = [piece for piece in driver.pieces if piece.t != piece.t_old]
        pieces = pieces or [resting(task.t0, task.y0)]
        sol = VTDSolution(OdeSolution([task.t0, *(piece.t for piece in pieces)], pieces))
    result = OptimizeResult(
        t=np.array(driver.ends) if task.times is None else task.times[: len(y)],
        y=y.T,
        sol=sol,
        t_events=None,
        y_events=None,
        t_resets=[],
        nfev=stats["nfev"],
        njev=stats["njev"],
        nlu=stats["nlu"],
        status=-1 if failed else int(driver.terminated()),
        message=message_of(outcome),
        success=not failed,
        stats=stats,
    )
    if driver.events is not None or task.resets:
        result.update(moments_of(task, outcome))
    if driver.tangents is not None:
        result.update(derivatives_of(task, outcome))
    return result


def moments_of(task: Task, outcome: Outcome) -> dict[str, list[Any]]:
    """Return the fields that have an array for each event or each reset."""
    driver, events = outcome.driver, outcome.driver.events
    fired = driver.fired or [[] for _ in task.resets]
    fields = {"t_resets": [np.array(times) for times in fired]}
    if events is not None:
        fields["t_events"] = [np.array(times) for times in events.times]
        fields["y_events"] = [np.array(states) for states in events.states]
        if task.kinds[0] and driver.columns is not None:
            m = len(task.wrt)
            fields["dt_events_dp"] = [
                np.array(delays)[:, :m] if delays else np.full((len(times), m), np.nan)
                for times, delays in zip(events.times, driver.delays, strict=True)
            ]
    return fields


def derivatives_of(task: Task, outcome: Outcome) -> dict[str, np.ndarray]:
    """Return the sensitivities that were asked for, by name."""
    if outcome.driver.columns is None:
        return {}
    values, m = outcome.driver.derivatives(), len(task.wrt)
    both = zip(("dy_dp", "dy_dy0"), (values[:, :m], values[:, m:]), task.kinds, strict=True)
    return {name: part for name, part, wanted in both if wanted}
