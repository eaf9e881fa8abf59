"""The transpose of a tangent's step, on NumPy arrays."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from .._common import Array, quiet
from .._linalg.layout import Layout, LinearSolverError
from .._problem.problem import Problem
from .._scheme import chebyshev
from .._scheme.arithmetic import DOUBLE
from .constants import CENTRE, LEAST_RATE, RETRACINGS, ROUNDING_STALL
from .interface import Retracer


class ArrayRetracer(Retracer):
    """See `Retracer`. It serves any engine, with the derivatives that `directions` gives."""

    def __init__(self, problem: Problem, directions: Any, layout: Layout) -> None:
        self._problem, self._directions = problem, directions
        self._pattern, self._systems = layout.patterns[1], layout.systems(problem.workers)

    def retrace(self, page: Any, times: Array, weights: Array, carried: Any, share: float) -> bool:
        table, step, h = page.table, page.step, page.end - page.start
        points = np.append(page.start + h * table.nodes[:-1], page.end)
        states = step.at(points)
        if page.near is not None:
            states[-1] = page.near
        points = points.clip(page.earliest, page.latest)
        pairs = [*map(self._directions.linearized, points.tolist(), states)]
        x = (times - page.start) / h
        shares = chebyshev.basis(x, len(table.series)) @ table.series
        load = shares.T @ weights
        load[-1] += carried.y
        try:
            with quiet():
                multipliers = self._solve(page, pairs, load, share)
        except LinearSolverError:
            return False
        if multipliers is None:
            return False
        carried.y = (1 - shares.sum(axis=1)) @ weights
        carried.y += self._times_mass(table.slopes.sum(axis=1) @ multipliers)
        carried.inflow += h * multipliers.sum(axis=0)
        for (_, by_p), row in zip(pairs, multipliers, strict=True):
            carried.p += h * (by_p.T @ row)
        return True

    def _times_mass(self, rows: Array) -> Array:
        mass = self._problem.mass
        return rows if mass.identity else (mass.matrix.T @ rows.T).T

    def _solve(self, page: Any, pairs: list[Any], load: Array, share: float) -> Array | None:
        problem, table, h = self._problem, page.table, page.end - page.start
        pattern, y = self._pattern, page.step.record[-1]
        jacobian = pairs[np.argmin(abs(table.nodes - CENTRE))][0]
        entries = np.asarray(
            jacobian[pattern.rows, pattern.columns] if pattern.size else []
        ).ravel()
        shifts, forward, backward = table.decoupling.halved()
        self._systems.factor(shifts, h, problem.mass.values, entries, None)
        sizes = abs(page.probes.reshape(-1, len(y))) * problem.tolerance.rtol
        sizes = (sizes + problem.tolerance.scale(y, y)).T
        rows = np.hstack([problem.mass.bound(sizes), pattern.matrix(abs(entries)) @ sizes]).T
        multipliers, before = np.zeros_like(load), inf
        for turn in range(RETRACINGS):
            residual = load - self._times_mass(table.slopes.T @ multipliers)
            residual += h * np.array(
                [j.T @ row for (j, _), row in zip(pairs, multipliers, strict=True)]
            )
            change = (forward.T @ self._systems.solve_transposed(backward.T @ residual)).real
            multipliers += change
            size = (
                rows @ abs(change).max(axis=0) / (rows @ abs(multipliers).max(axis=0) + DOUBLE.tiny)
            )
            size, rate = size.max(), size.max() / before
            if size == 0 or (turn and size * max(rate, LEAST_RATE) <= share * (1 - rate)):
                return multipliers
            if turn > 1 and not rate < 1:
                break
            before = size
        return multipliers if size <= ROUNDING_STALL * share else None
