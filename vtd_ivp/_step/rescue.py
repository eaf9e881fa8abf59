"""A stronger Newton method, for a step whose size may not change."""

from __future__ import annotations

from math import inf
from typing import Any

from scipy.sparse.linalg import LinearOperator, gmres

from .._common import Array
from .._problem.problem import Problem
from .engine import Engine
from .equations import Equations
from .newton import STALLED_RATE, Goal, Trouble, rounding_noise

MAX_ITERATIONS = 12
# Increments may grow this much before an attempt is given up.
GROWTH = 2.0
# The shorter steps that lead up to the full one are solved to this relative increment.
ON_THE_WAY = 1e-6
MAX_ATTEMPTS = 100
STRIDE_GROWTH, STRIDE_SHRINK = 2.0, 0.25
KRYLOV_DIMENSION = 40
SHORTEST_STRIDE = 1e-16


class KrylovEngine(Engine):
    """Solves Newton's exact linear system by GMRES, on differences of the load.

    The shifted systems only precondition it, so neither a Jacobian that varies wildly over the
    step nor an inexact one slows Newton's method.
    """

    def _solve(self, residual: Array) -> Array:
        table, arithmetic, mass = self._table, self._arithmetic, self._problem.mass
        first, stages = self._precondition(residual), table.stages
        typical = self._problem.tolerance.typical(
            abs(self._y) + abs(self.data[:stages]).max(axis=0)
        )
        unit = arithmetic.lower(typical / typical.max())
        probe = arithmetic.eps**0.5 * typical.max()

        def apply(flat: Array) -> Array:
            size = abs(flat).max()
            if not size > 0:
                return flat
            move = flat.reshape(first.shape) / size * unit * probe
            data = self.data.copy()
            data[:stages] += move
            response = (self._load(self._step, self._y, data) - self._latest_load) * self._step.h
            image = (mass.times(table.slopes[:, :stages] @ move) - response) / probe
            return (self._precondition(arithmetic.lower(image)) * size / unit).ravel()

        target = (first / unit).ravel()
        size = abs(target).max()
        if not 0 < size < inf:
            return first
        operator = LinearOperator((first.size, first.size), apply, dtype=first.dtype)
        flat, _ = gmres(operator, target / size, atol=0.0, restart=KRYLOV_DIMENSION, maxiter=2)
        return flat.reshape(first.shape) * size * unit


class Rescue:
    """Full Newton, with continuation in h.

    Growing the step from a short one keeps to the branch of solutions that starts at the
    current state. Only the step of full size is kept.
    """

    def __init__(self, problem: Problem, equations: Equations, goal: Goal) -> None:
        self._engine = KrylovEngine(problem, problem.layout())
        self._engine.noise = rounding_noise(problem)
        self._engine.use(equations)
        self._stages = equations.tableau.stages
        self._goal, self._noise = goal, problem.arithmetic.eps**0.5
        self._limit = MAX_ITERATIONS + problem.arithmetic.digits // 4

    @property
    def failure(self) -> str:
        """What the linear solver last reported."""
        return self._engine.failure

    def solve(
        self, t: Any, end: Any, y: Array, inherited: tuple[Array, Any], window: tuple[Any, Any]
    ) -> Array | Trouble:
        """Return the unknowns of the step, or why there are none."""
        engine = self._engine
        engine.confine(*window)
        engine.start(y, None, None)
        engine.inherit(*inherited)
        reached, stride, trouble = 0.0, 1.0, Trouble.DIVERGED
        for _ in range(MAX_ATTEMPTS):
            share = min(reached + stride, 1.0)
            h = (end - t) * share
            engine.predict(t, h, end if share == 1 else t + h)
            outcome = self._newton(final=share == 1)
            if outcome is None and share == 1:
                return engine.data[: self._stages]
            if outcome is None:
                engine.estimate()
                reached, stride = share, STRIDE_GROWTH * stride
            else:
                trouble, stride = outcome, (share - reached) * STRIDE_SHRINK
                if stride < max(SHORTEST_STRIDE, ON_THE_WAY * reached):
                    break
        return trouble

    def _newton(self, final: bool) -> Trouble | None:
        engine, before = self._engine, inf
        for _ in range(self._limit):
            if not engine.linearize((1.0,)):
                return Trouble.JACOBIAN
            if not engine.factor():
                return Trouble.LINEAR
            size = engine.iterate()
            if not size < inf:
                return Trouble.of(size)
            relative = engine.relative
            if size == 0 or (engine.remainder <= self._goal.tolerance and relative < before):
                return None
            left = relative * max(engine.remainder / size, 1)
            if not final and left <= ON_THE_WAY:
                return None
            if relative > STALLED_RATE * before and left <= self._noise:
                return None
            if relative > GROWTH * before:
                break
            before = relative
        return Trouble.DIVERGED
