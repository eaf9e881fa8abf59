"""The iteration for the tangents, on NumPy arrays."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from .._common import Array, quiet
from .._linalg.blas import mix
from .._linalg.layout import LinearSolverError
from .._problem.problem import Problem
from .interface import Follower
from .polynomial import ArrayPolynomial


class ArrayFollower(Follower):
    """See `Follower`."""

    polynomial: ArrayPolynomial

    def __init__(self, problem: Problem, directions: Any, inflow: Array) -> None:
        self.polynomial, self._mass = ArrayPolynomial(problem), problem.mass
        self._directions, self._inflow = directions, inflow

    def follow(self, corrector: Any, recorded: Any, columns: Any) -> None:
        self._state, self._linear, self._seeds = (
            corrector.polynomial,
            corrector.linear,
            columns.seeds,
        )

    def prepare(self) -> None:
        """See `Follower`."""

    def iterate(self, floor: float) -> float:
        own, state = self.polynomial, self._state
        table, n = state.table, len(state.y)
        loads = [
            self._directions.at(
                state.step.time(x), state.y + change, (own.y + moves).reshape(-1, n), self._seeds
            )
            for x, change, moves in zip(table.nodes, state.data, own.data, strict=True)
        ]
        with quiet():
            inertia = self._mass.times(mix(table.slopes, own.data).reshape(-1, n))
            residuals = state.h * (np.array(loads) + self._inflow) - inertia.reshape(
                table.stages, -1, n
            )
            if not np.isfinite(residuals).all():
                return inf
            try:
                increment = np.hstack([*map(self._linear.precondition, residuals.swapaxes(0, 1))])
            except LinearSolverError:
                return inf
            own.data += increment
            own.rescale()
        return own.norm(increment)
