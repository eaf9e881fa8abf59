# compiled
"""The tangents of each step: the derivative of its equations, solved with its factors."""

from __future__ import annotations

from math import inf

import numpy as np

from .._common import EPS, Array
from .._control.estimate import Estimate
from .._engine.backend import make_follower
from .._engine.interface import Follower, Polynomial
from .._events.restart import START, Restart
from .._output.interpolant import Step
from .._problem.rhs import RightHandSide
from .._problem.tolerance import Tolerance
from .._step.stepper import Stepper
from .columns import Columns
from .directions import Directions
from .jumps import Jumps, Side

# The error that the iteration may leave, as a share of the tolerance. Rounding may stall it
# within the second.
ENOUGH, STALLED = 0.02, 0.3
MAX_ITERATIONS = 10
# A step on which it fails is rejected as if for this error.
DIVERGED = 10.0
# No tolerance is below this share of the largest tangent, or below this many times the noise
# of differences.
SHARED = 100 * EPS
NOISE_MARGIN = 100.0


class Tangents(Estimate):
    """Holds the tangents to the tolerance by raising the estimate of the state's step."""

    def __init__(self, stepper: Stepper, columns: Columns) -> None:
        Estimate.__init__(self)
        problem, count = stepper.problem, columns.count
        self._stepper, self._columns, given = stepper, columns, problem.tolerance
        self._directions = Directions(problem, columns)
        rhs = RightHandSide(columns.fun, count * columns.n, problem.rhs.dtype, False, problem.stats)
        rtol, atol = np.tile(given.rtol, count), np.tile(given.atol, count)
        tolerance = Tolerance(rtol, atol, given.tightest, SHARED)
        self._problem = problem._replace(rhs=rhs, tolerance=tolerance, state=rhs.state)
        self._follower: Follower = make_follower(
            self._problem, self._directions.at, columns.sizes[: columns.by_p]
        )
        self._polynomial: Polynomial = self._follower.polynomial
        self._trace = problem.rhs.trace
        self._corrector: object = None
        self._equations: object = None
        self._version = -1
        self._solved, self._fresh, self._h = False, False, 0.0

    def restart(self, restart: Restart, far: Array) -> None:
        """Follow a restart; `far` is the state before the algebraic variables jumped."""
        stepper = self._stepper
        jumps = Jumps(stepper, self._columns, self._directions, self._h)
        if restart.cause == START:
            tangents = self._columns.initial()
        else:
            tangents = self._polynomial.state().reshape(self._columns.count, -1)
        if restart.before == restart.before:
            near = Side(restart.before, far if restart.near is None else restart.near)
            tangents = jumps.across(tangents, near, Side(stepper.nearest(stepper.t), far))
        else:
            tangents = jumps.settled(tangents)
        self._polynomial.start(tangents.ravel(), False)
        self._fresh = True

    def _keep_up(self) -> None:
        """Take the stepper's engine, degree and recording."""
        stepper, version = self._stepper, 0 if self._trace is None else self._trace.version
        if stepper.equations is not self._equations:
            self._equations = stepper.equations
            self._polynomial.use(stepper.equations)
        if stepper.corrector is not self._corrector or version != self._version:
            self._corrector, self._version = stepper.corrector, version
            self._follower.follow(stepper.corrector, self._directions.recorded(), self._columns.p)

    def of(self, stepper: Stepper) -> float:
        self._solved, error = False, Estimate.of(self, stepper)
        if not error <= 1:
            return error
        if not self._solve():
            return DIVERGED
        self._solved = True
        return self.joined(error, self._polynomial, self._fresh)

    def _predict(self, t: float, end: float) -> None:
        self._keep_up()
        self._polynomial.confine(self._stepper.earliest, self._stepper.latest)
        self._polynomial.revert()
        self._polynomial.predict(t, end)

    def _solve(self) -> bool:
        self._predict(self._stepper.t, self._stepper.tried)
        self._follower.prepare()
        before = self._follower.iterate(0.0)
        self._allow_for_noise()
        for _ in range(MAX_ITERATIONS):
            if before == 0:
                return True
            size = self._follower.iterate(ENOUGH)
            rate = size / before
            if not size < inf or rate >= 1:
                return size <= STALLED
            if size * rate <= ENOUGH * (1 - rate) and size <= 1 / ENOUGH:
                return True
            before = size
        return before <= STALLED

    def _allow_for_noise(self) -> None:
        noise = self._directions.noise
        if noise is not None:
            tolerance, stepper = self._stepper.problem.tolerance, self._stepper
            size = np.maximum(abs(stepper.polynomial.state()), abs(stepper.polynomial.at(1.0)))
            self._problem.tolerance.atol[:] = (
                tolerance.atol + NOISE_MARGIN * np.outer(noise, size)
            ).ravel()
            self._directions.noise = None

    def accept(self) -> None:
        """Follow the step that has been accepted."""
        stepper = self._stepper
        if self._solved and self._polynomial.h == stepper.t - stepper.t_old:
            self._h = self._polynomial.h
        else:  # a leap
            self._h = self._h or stepper.t - stepper.t_old
            self._predict(stepper.t_old, stepper.t)
            self._polynomial.estimate()
        self._polynomial.accept()
        self._solved = self._fresh = False
        self._made = stepper.table

    def state(self) -> Array:
        """Return the tangents, flat."""
        return self._polynomial.state()

    def fill(self, times: Array, first: int, last: int, rows: Array) -> None:
        """Like that of the stepper."""
        stepper = self._stepper
        if not self._polynomial.fill(stepper.t_old, stepper.t, times, first, last, rows):
            rows[first:last] = self.output().at(times[first:last])

    def output(self) -> Step:
        """Return the tangents' last step."""
        stepper, record = self._stepper, self._polynomial.record()
        return Step(stepper.t_old, stepper.t, record, self._made, stepper.method, self._problem.rhs)
