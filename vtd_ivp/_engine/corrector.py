"""Newton's iteration on NumPy arrays of any number type."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import inf, nan
from typing import Any

import numpy as np

from .._common import Array, quiet
from .._linalg.blas import mix
from .._linalg.layout import LinearSolverError
from .._problem.problem import Problem
from .._scales import MANY_ULPS
from . import constants
from .equations import Equations, at_nodes
from .interface import Corrector
from .linear import LinearStage
from .polynomial import ArrayPolynomial, as_float


class ArrayCorrector(Corrector):
    """See `Corrector`."""

    # What `iterate` last measured, in working numbers: increment, remainder, relative increment.
    exact: tuple[Any, Any, Any]
    _weighted: Array
    _size: Array

    def __init__(self, problem: Problem, polynomial: ArrayPolynomial, linear: LinearStage) -> None:
        self._problem, self._arithmetic = problem, problem.arithmetic
        self.polynomial, self.linear, self._ranks = polynomial, linear, problem.rhs.ranks
        self._anchor: Array | None = None  # the Jacobian at the left end
        self._at_end = False  # whether the latest one is from the right end
        self.sweep_share = self.sweep_floor = 0.0
        self.failure = ""

    def use(self, equations: Equations) -> None:
        self._table, self._has_end = equations.tableau, equations.has_end
        self._load = equations.load or partial(at_nodes, self._problem, self._table)

    def adopt(self, entries: Array | None) -> None:
        self._anchor, self._at_end = entries, False
        self._latest: Any = nan, None, entries
        self.linear.take([] if entries is None else [entries], [0.0])

    def move_on(self, accepted: bool) -> None:
        self._anchor = self.linear.samples[-1] if accepted and self._at_end else None
        self._at_end = False
        self.linear.take(self.linear.samples[-1:], [0.0])

    def linearize(self, points: Sequence[float]) -> bool:
        problem, polynomial = self._problem, self.polynomial
        step, middle = polynomial.step, points[len(points) // 2]
        if problem.mass.function is not None:
            problem.mass.update(step.time(middle), polynomial.at(middle))
        samples = []
        for x in points:
            if x == 0 and self._anchor is not None:
                samples.append(self._anchor)
                continue
            time, y = step.time(x), polynomial.at(x)
            samples.append(problem.jacobian.values(time, y, polynomial.data[self._table.end]))
            self._latest = time, y, samples[-1]
            if not self._ranks.all(np.isfinite(samples[-1]).all()):
                return False
        self.linear.take(samples, [x * polynomial.h for x in points])
        self._at_end = points[-1] == 1
        if points[0] == 0:
            self._anchor = samples[0]
        return True

    def linearization(self) -> tuple[float, Array, Array]:
        return self._latest

    def factor(self) -> bool:
        self._at_end = self._at_end and self.linear.offsets[-1] == self.polynomial.h
        try:
            with quiet():
                self.linear.factor()
        except LinearSolverError as error:
            self.failure = str(error)
            return False
        return True

    def solve(self, residual: Array, transposed: bool) -> Array:
        """See `Corrector`."""
        try:
            with quiet():
                return self.linear.precondition(residual, transposed)
        except LinearSolverError:
            return residual + inf

    def spread(self, errors: Array) -> Array:
        with quiet():
            try:
                response = self.linear.precondition(self.polynomial.h * errors)
                return abs(response * self._table.weights[:, None]).max(axis=0)
            except LinearSolverError:
                return np.zeros(errors.shape[1])

    def iterate(self, first: bool) -> float:
        problem, polynomial, table = self._problem, self.polynomial, self._table
        problem.stats.newton_iterations += 1
        self._latest_load = load = self._load(polynomial.step, polynomial.y, polynomial.data)
        if not self._ranks.all(self._arithmetic.all_finite(load)):
            return nan
        with quiet():
            inertia = problem.mass.times(mix(table.slopes, polynomial.data))
            residual = load * polynomial.step.h - inertia
            self._end_residual = residual[table.end]
            if first:
                weighted = residual * table.weights[:, None] if table.right > 1 else residual
                self.residual = polynomial.norm(weighted) if problem.mass.identity else inf
            try:
                increment = self._arithmetic.correction(self._solve, residual)
            except LinearSolverError as error:
                self.failure = str(error)
                return inf
            polynomial.data[: table.stages] += increment
            polynomial.rescale()
            finite = all(map(self._arithmetic.all_finite, (increment, polynomial.y_new)))
            return self._measure(increment, first) if self._ranks.all(finite) else inf

    def _solve(self, residual: Array) -> Array:
        return self.linear.solve(residual, self.sweep_share, self.sweep_floor)

    def _measure(self, increment: Array, first: bool) -> float:
        arithmetic, polynomial = self._arithmetic, self.polynomial
        weighted = increment * self._table.weights[:, None] if self._table.right > 1 else increment
        size = np.maximum(abs(weighted).max(axis=0) - polynomial.noise, 0)
        scaled, remainder, rate = size / polynomial.scale, inf, inf
        lenient = size / polynomial.leniency
        state = max(abs(polynomial.y).max(), abs(polynomial.y_new).max()) + arithmetic.tiny
        norm, top, largest = self._ranks.max((scaled.max(), lenient.max(), state))
        relative = top / largest
        if not first:
            # Aitken's estimate for each component: a slow one cannot hide behind fast ones.
            turn = abs(weighted - self._weighted).max(axis=0)
            least = size / constants.LARGEST_EXTRAPOLATION + arithmetic.tiny
            remainder, before = self._ranks.max(
                (
                    (scaled * (size / np.maximum(turn, least))).max(),
                    (self._size / polynomial.scale).max(),
                )
            )
            rate = norm / (before + arithmetic.tiny)
        self._increment, self._weighted, self._size = increment, weighted, size
        self.exact = norm, remainder, relative
        self.remainder, self.rate = as_float(remainder), as_float(rate)
        self.roundings = as_float(relative / arithmetic.eps)
        return as_float(norm)

    def _end_inertia(self) -> Array:
        """Return what the last increment added to M p' at the end."""
        table = self._table
        slope = mix(table.slopes[table.end, None, : table.stages], self._increment)
        return self._problem.mass.times(slope)[0]

    def confirmed(self, allowed: float, share: float, slack: float) -> bool:
        problem, polynomial = self._problem, self.polynomial
        after = problem.rhs(polynomial.step.time(1), polynomial.y_new)
        with quiet():
            response = polynomial.h * (after - self._latest_load[self._table.end])
            left = self._end_residual - self._end_inertia() + response
            bound = problem.mass.bound(polynomial.scale)
            if slack:
                terms = bound + abs(polynomial.h) * self.linear.bound(polynomial.scale)
                if self._ranks.all((abs(left) <= slack * terms).all()):
                    return True
            bound = allowed * bound
            fallen = abs(left) <= np.maximum(bound, share * abs(self._end_residual))
            if not self._ranks.all(fallen.all()):
                return False
            small = problem.mass.identity and self._ranks.all((abs(left) <= bound).all())
            return bool(small or self._filtered(left) <= allowed)

    def unresponsive(self, significant: float, slack: float) -> bool:
        problem, polynomial, table = self._problem, self.polynomial, self._table
        noise, felt = problem.state.precision, problem.state.precision**0.5
        with quiet():
            inertia = self._end_inertia()
            promised = abs(self._end_residual - inertia)
            harmless = significant * problem.mass.bound(polynomial.scale) + abs(inertia)
            if slack:
                harmless = harmless + slack * abs(polynomial.h) * self.linear.bound(
                    polynomial.scale
                )
            rows = promised > harmless + self._arithmetic.tiny  # below that, digits are lost
            move = self._increment[table.end]
            relative = (abs(move) / (abs(polynomial.y_new) + polynomial.scale)).max()
            suspect, relative = self._ranks.max((rows.any(), relative))
            if not suspect or relative == 0:
                return False
            gain = max(felt / relative, 1)
            base = polynomial.y_new - move
            moved = base + gain * move
        time = polynomial.step.time(1)
        before = self._latest_load[table.end] if self._has_end else problem.rhs(time, base)
        after = problem.rhs(time, moved)
        with quiet():
            promised /= abs(polynomial.h)
            rows &= abs(after - before) < constants.RESPONSE * gain * promised
            if not self._ranks.any(rows.any()):
                return False
            moved = base * (1 + felt * np.sin(np.arange(1, len(base) + 1) ** 2.0))
        # The size of the terms in `fun`, and so of its rounding, which the Jacobian may misstate.
        after = problem.rhs(time, moved)
        with quiet():
            terms = abs(after - before) / felt + abs(before)
            clear = promised > MANY_ULPS * noise * terms
            return self._ranks.any(clear[rows].any())

    def _respond(self, vector: Array) -> Array:
        """Return the response at the end to the same residual at all nodes."""
        residual = np.zeros((self._table.stages, len(vector)), vector.dtype)
        residual[: self._table.end + 1] = vector
        try:
            return self.linear.precondition(residual)[self._table.end]
        except LinearSolverError:
            return np.full(len(vector), inf)

    def _filtered(self, vector: Array) -> float:
        return self.polynomial.norm(self._respond(vector))

    def response(self, change: Array) -> Array:
        with quiet():
            return self._respond(self._problem.mass.times(change))

    def defect(self, x: float) -> float:
        problem, polynomial = self._problem, self.polynomial
        time, y, slope = polynomial.step.time(x), polynomial.at(x), polynomial.slope_at(x)
        load = problem.rhs(time, y)
        mass = problem.mass.at(time, y) if problem.mass.function else None
        with quiet():
            inertia = problem.mass.times(slope) if mass is None else mass @ slope
            return self._filtered(polynomial.h * load - inertia)

    def calm(self, growth: float, reach: float) -> bool:
        """See `Corrector`. Gershgorin's discs decide."""
        mass, pattern = self._problem.mass, self._problem.jacobian.pattern
        if not self.linear.samples:
            return True
        with quiet():
            weights = np.where(mass.diagonal == 0, nan, self.polynomial.h / mass.diagonal)
            if mass.singular and mass.only_prescribes(pattern, self.linear.samples[-1]):
                weights[mass.row_sizes == 0] = 0  # such rows have no part in any mode
            matrix = pattern.matrix(pattern.scale_rows(self.linear.samples[-1], weights))
            centres = matrix.diagonal()
            for axis in (0, 1):
                sums = np.ravel(abs(matrix).sum(axis=axis))
                inside = (sums - abs(centres) + centres.real <= growth) | (sums <= reach)
                if self._ranks.all(inside.all()):
                    return True
        return False
