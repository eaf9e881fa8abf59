"""The gradients of a solve, from its journal or from runs between its checkpoints."""

from __future__ import annotations

import threading
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array
from .._sensitivity.maps import Carried
from .._setup.settings import Settings
from .request import read_vectors
from .result import message_of
from .solver import Outcome, Solver
from .task import Task

BUDGET = 256e6  # bytes of steps and jumps that are kept at a time
# A run from a checkpoint may miss the next one by this many tolerances of its largest values.
STRAYED = 1000.0


class Pullback:
    """The method `pullback` of a result. While it lives, it has the engine of that solve."""

    def __init__(self, solver: Solver, task: Task, settings: Settings, outcome: Outcome) -> None:
        self._solver, self._task, self._settings, self._outcome = solver, task, settings, outcome
        driver, self._lock = outcome.driver, threading.Lock()
        count = len(driver.states.rows())
        self._times = np.array(driver.ends) if task.times is None else task.times[:count].copy()

    def __del__(self) -> None:
        self._solver.release(self._outcome)

    def __repr__(self) -> str:
        return "<function pullback(w)>"

    def __reduce__(self) -> Any:
        raise TypeError(
            "A result with a `pullback` cannot be pickled or copied. Delete that field."
        )

    def __call__(self, w: ArrayLike) -> tuple[Array, Array]:
        """Return the gradients of ``(w * res.y).sum()``.

        Parameters
        ----------
        w : array_like, of the shape of ``res.y``
            Real weights.

        Returns
        -------
        dp, dy0 : ndarray
            The gradients by the parameters, in the order of `wrt`, and by the initial state.
        """
        task, outcome = self._task, self._outcome
        if outcome.error is not None:
            raise ValueError(f"A solve that has failed has no gradient. {message_of(outcome)}")
        weights, shape = read_vectors("`w`", w, 2, False), (len(task.y0), len(self._times))
        if weights.shape != shape:
            raise ValueError(f"`w` must have the shape {shape} of `y`, but has {weights.shape}.")
        weights = np.ascontiguousarray(weights.T)
        carried = Carried(np.zeros(shape[0]), np.zeros(len(task.wrt)))
        journal = outcome.driver.journal
        if journal is not None and journal.checkpoints:
            self._replay(journal.checkpoints, weights, carried)
        else:
            with self._lock:
                _sweep(outcome, self._times, weights, carried)
        origin = outcome.driver.origin
        dp = carried.p if origin is None else carried.p + origin.T @ carried.y
        if journal is not None and journal.singular:
            zeros = task.y0 == 0
            carried.y[zeros] = np.nan
            if origin is not None:
                dp[abs(origin).T @ zeros > 0] = np.nan
        return dp, carried.y

    def _replay(self, checkpoints: list[Any], weights: Array, carried: Carried) -> None:
        """Run each stretch again, the last first. Each is a solve with steps of its own."""
        driver, times = self._outcome.driver, self._times
        assert driver.columns is not None
        seeds, direction = driver.columns.seeds, np.sign(self._task.bound - self._task.t0)
        end, goal, last = times[-1] if len(times) else self._task.t0, None, len(times)
        whole = self._task._replace(events=None, dense=False, budget=inf)
        settings = self._settings._replace(monitor=None, guessed=True)
        settings = settings._replace(limits=settings.limits._replace(first_step=None))
        for t, y, probes in reversed([(whole.t0, whole.y0, driver.columns.start), *checkpoints]):
            if (end - t) * direction <= 0 and t != whole.t0:
                continue
            first = 0 if t == whole.t0 else int(np.count_nonzero((times - t) * direction <= 0))
            tangents = seeds, probes.reshape(len(seeds), -1), driver.sizes
            task = whole._replace(t0=t, bound=end, y0=y, times=np.array([end]), tangents=tangents)
            outcome = self._solver.solve(task, settings)
            self._require_same(outcome, goal)
            carried.inflow.fill(0.0)
            _sweep(
                outcome, self._moved(times[first:last], task, outcome), weights[first:last], carried
            )
            self._solver.release(outcome)
            end, goal, last = t, y, first

    def _moved(self, times: Array, task: Task, again: Outcome) -> Array:
        """Keep each output on its side of the resets, whose times differ a little in each run."""
        sign, old, new = np.sign(task.bound - task.t0), [task.t0, task.bound], [task.t0, task.bound]
        for first, second in zip(
            self._outcome.driver.fired or (), again.driver.fired or (), strict=True
        ):
            inside = [t for t in first if sign * task.t0 <= sign * t < sign * task.bound]
            count = min(len(inside), len(second))
            old, new = old + inside[:count], new + second[:count]
        old, new = np.sort(sign * np.array([old, new]))
        return times + sign * np.interp(sign * times, old, new - old)

    def _require_same(self, outcome: Outcome, goal: Array | None) -> None:
        if outcome.error is not None:
            raise RuntimeError(f"A run from a checkpoint has failed. {message_of(outcome)}")
        if goal is not None:
            size = np.full(len(goal), abs(goal).max())
            miss = abs(outcome.driver.states.rows()[-1] - goal)
            if (miss > STRAYED * self._settings.tolerance.scale(size, size)).any():
                raise RuntimeError(
                    "A run from a checkpoint differs from the solve. `fun` has changed since, or "
                    "the solution is too sensitive to have a gradient at these tolerances."
                )


def _sweep(outcome: Outcome, times: Array, weights: Array, carried: Carried) -> None:
    journal, tangents = outcome.driver.journal, outcome.driver.follower
    if journal is None:  # there was nothing to integrate
        carried.y += weights.sum(axis=0)
    else:
        tangents.adjoint().sweep(journal, times, weights, carried)
