"""What the searches for a state of rest and for a periodic one share."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array, StepFailure, warn
from .._scales import FINEST, NEGLIGIBLE
from .._setup.setup import Setup
from .._stats import Stats
from .result import message_of
from .solver import Outcome, Solver
from .task import SteadyState, Task

COUNTERS = tuple(name for name, value in Stats().as_dict().items() if type(value) is int)


class NotFound(Exception):
    """Ends a search."""


class Search:
    """Makes the runs, and counts their work.

    Attributes
    ----------
    y : ndarray
        The state that has been reached.
    """

    def __init__(self, solver: Solver, task: Task, options: dict[str, Any]) -> None:
        given = solver.settings(task, options)
        if given.mesh is not None:
            raise ValueError("`steady_state` is not supported with `fixed_step` or `mesh`.")
        self.rtol, self.atol = given.tolerance.rtol, given.tolerance.atol
        # The errors of many steps add up in the limit, so the runs are tighter.
        gain = np.clip(FINEST / self.rtol, NEGLIGIBLE, 1)
        tight = {"rtol": _plain(gain * self.rtol), "atol": _plain(gain * self.atol)}
        settings = solver.settings(task, options | tight)
        limits = settings.limits._replace(first_step=None)
        self.settings = settings._replace(limits=limits, guessed=True)
        self.solver, self.task, self.y = solver, task, task.y0
        self.stats = Stats().as_dict()

    def setup(self) -> Setup:
        """Return the problem and its agenda, with no run."""
        return self.solver.prepare(self.task, self.settings, Stats())

    def run(self, **changes: Any) -> Outcome:
        """Solve the task with some changes, or raise `NotFound`."""
        outcome = self.solver.solve(self.task._replace(**changes), self.settings)
        sums = {name: self.stats[name] + outcome.stats[name] for name in COUNTERS}
        self.stats = outcome.stats | sums
        if isinstance(outcome.error, StepFailure):
            raise NotFound(message_of(outcome))
        if outcome.error is not None:
            raise outcome.error
        return outcome

    def scale(self, size: Array) -> Array:
        """Return the tolerances of values of this size."""
        return np.maximum(self.atol + self.rtol * abs(size), np.finfo(float).tiny ** 0.5)

    def result(self, failure: str | None, derivatives: Array | None = None) -> SteadyState:
        """Put the fields together; `derivatives` has a column for each tangent."""
        task, n, m = self.task, len(self.y), len(self.task.wrt)
        message = f"No steady state was found. {failure}" if failure else "The state is steady."
        result = SteadyState(
            y=self.y.copy(), success=not failure, message=message, stats=self.stats
        )
        if derivatives is None:
            derivatives = np.full((n, m + n * task.kinds[1]), np.nan)
        elif (lost := np.flatnonzero(np.isnan(derivatives).any(axis=0))).size:
            derivatives[:, lost] = np.nan
            warn(
                f"The sensitivities do not settle in the columns {lost.tolist()}, which are NaN. "
                "The least change of these values moves the steady state far, or removes it."
            )
        for name, part, wanted in zip(
            ("dy_dp", "dy_dy0"), np.hsplit(derivatives, [m]), task.kinds, strict=True
        ):
            if wanted:
                result[name] = part
        result.note(task.form, task.wrt)
        return result


def _plain(values: Array) -> Any:
    """Return one number if it stands for all, since options that are numbers are kept."""
    return float(values[0]) if len(values) and (values == values[0]).all() else values
