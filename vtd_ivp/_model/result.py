"""The result of a solve, in the form that `solve_ivp` gives."""

from __future__ import annotations

import numpy as np
from scipy.integrate import OdeSolution
from scipy.optimize import OptimizeResult

from .._common import StepFailure
from .._output.solution import VTDSolution, resting
from .solver import Outcome, Task

REACHED = "The solver successfully reached the end of the integration interval."
TERMINATED = "A termination event occurred."


def message_of(outcome: Outcome) -> str:
    """Say how a run has ended."""
    error = outcome.error
    if error is None:
        return TERMINATED if outcome.driver.terminated() else REACHED
    reason = error if isinstance(error, StepFailure) else f"{type(error).__name__}: {error}"
    return f"Stopped at t = {outcome.t!r}. {reason}"


def result_of(task: Task, outcome: Outcome) -> OptimizeResult:
    """Put the fields together."""
    driver, stats, failed = outcome.driver, outcome.stats, outcome.error is not None
    y, events, sol = driver.states.rows(), driver.events, None
    if driver.pieces is not None:
        # An event may end the run just where a step begins.
        pieces = [piece for piece in driver.pieces if piece.t != piece.t_old]
        pieces = pieces or [resting(task.t0, task.y0)]
        sol = VTDSolution(OdeSolution([task.t0, *(piece.t for piece in pieces)], pieces))
    result = OptimizeResult(
        t=np.array(driver.ends) if task.times is None else task.times[: len(y)],
        y=y.T,
        sol=sol,
        t_events=events and [np.array(times) for times in events.times],
        y_events=events and [np.array(states) for states in events.states],
        nfev=stats["nfev"],
        njev=stats["njev"],
        nlu=stats["nlu"],
        status=-1 if failed else int(driver.terminated()),
        message=message_of(outcome),
        success=not failed,
        stats=stats,
    )
    if driver.columns is not None:
        result.update(derivatives_of(task, outcome))
    return result


def derivatives_of(task: Task, outcome: Outcome) -> dict[str, np.ndarray]:
    """Return the sensitivities that were asked for, by name."""
    driver, columns = outcome.driver, outcome.driver.columns
    if columns is None or driver.tangents is None:
        return {}
    rows = (
        np.zeros((len(driver.states.rows()), 0)) if columns.count == 0 else driver.tangents.rows()
    )
    both = zip(("dy_dp", "dy_dy0"), columns.derivatives(rows), task.kinds, strict=True)
    return {name: values for name, values, wanted in both if wanted}
