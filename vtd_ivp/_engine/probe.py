"""Calls of `fun` beside those of Newton's method, on NumPy arrays."""

from __future__ import annotations

from math import nan

import numpy as np

from .._common import Array, quiet
from .._problem.problem import Problem
from .._scales import FINEST, NOTICEABLE
from .constants import PULL
from .interface import Probe
from .linear import LinearStage
from .polynomial import ArrayPolynomial


class ArrayProbe(Probe):
    """See `Probe`."""

    def __init__(self, problem: Problem, polynomial: ArrayPolynomial, linear: LinearStage) -> None:
        self._problem, self._polynomial, self._linear = problem, polynomial, linear
        self._ranks = problem.rhs.ranks
        self._slots: dict[int, Array] = {}

    def _norm(self, values: Array) -> float:
        return float(self._ranks.max((abs(values) * self._weights).max()))

    def speed(self, time: float) -> float:
        problem, y = self._problem, self._polynomial.y
        tolerance, rows = problem.tolerance, problem.mass.row_sizes
        self._slope = problem.rhs(time, y)
        if not self._ranks.all(np.isfinite(self._slope).all()):
            return nan
        with quiet():
            size = tolerance.moduli(y)
            scale = tolerance.atol + tolerance.rtol * size
            if not scale.all():
                scale = tolerance.rtol * tolerance.typical(y)
            # The row sums stand in for M, which may be singular and is not worth a solve here.
            self._inverse = np.where(rows > 0, 1 / rows, 0.0)
            self._weights = self._inverse / scale
            self.size = float(self._ranks.max((size / scale).max()))
            return self._norm(self._slope)

    def change(self, time: float, h: float) -> float:
        with quiet():
            moved = self._polynomial.y + h * self._inverse * self._slope
        later = self._problem.rhs(time, moved)
        with quiet():
            return self._norm(later - self._slope)

    def weigh(self) -> None:
        h = abs(self._polynomial.h)
        with quiet():
            scale = self._polynomial.scale / self._polynomial.leniency
            rows = self._problem.mass.bound(scale) + h * self._linear.bound(scale)
            self._weights = np.where(rows > 0, h / rows, 0.0)

    def sample(self, slot: int, time: float, x: float) -> None:
        self._slots[slot] = self._problem.rhs(time, self._polynomial.at(x))

    def distance(self, slot: int, near: int, far: int, place: float) -> float:
        slots = self._slots
        with quiet():
            return self._norm(slots[slot] - slots[near] - place * (slots[far] - slots[near]))

    def release(self, x: float) -> int:
        problem, polynomial = self._problem, self._polynomial
        sides, y = problem.state.sides, polynomial.at(x)
        suspects = polynomial.past_zero(y) & polynomial.past_zero(polynomial.y_new)
        if not self._ranks.any(suspects.any()):
            return -1
        with quiet():
            # Not zero itself, where x / abs(x) is not defined.
            near = sides * FINEST * NOTICEABLE * np.minimum(problem.tolerance.atol, abs(y))
        load = problem.rhs(polynomial.step.time(x), np.where(suspects, near, y))
        with quiet():
            slope = polynomial.slope_at(x)
            pull = slope + (polynomial.h * load - problem.mass.times(slope)) / problem.mass.diagonal
            freed = suspects & ~(-sides * pull <= PULL * abs(slope))
        sides[freed] = 0
        return int(self._ranks.sum(freed.sum()))
