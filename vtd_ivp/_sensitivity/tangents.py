# compiled
"""The tangents of each step: the derivative of its equations, solved with its factors."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from .._common import Array, quiet
from .._control.estimate import Estimate
from .._engine.backend import make_follower
from .._engine.constants import NOISE_ALLOWED
from .._engine.interface import Follower, Polynomial
from .._events.events import Events
from .._events.restart import START, Restart
from .._output.interpolant import Step
from .._problem.rhs import RightHandSide
from .._problem.tolerance import Tolerance
from .._scales import GROSS, MAX_ITERATIONS, NOTICEABLE, SLIGHT, SQRT_EPS
from .._step.diagnosis import LASTING
from .._step.stepper import Stepper
from .._trace.companions import Companion
from .adjoint import Adjoint
from .columns import Columns
from .directions import Directions
from .journal import Journal, page_of
from .jumps import Jumps
from .maps import Carried
from .slopes import Side

# Rounding may stall the iteration within this share of the tolerance.
STALLED = 0.3
# The probes of an adjoint may have so many tolerances: a gradient sums errors of either sign.
SLACK = 10.0
# Rounding errors that do not matter are measured again after so many tries, or with differences
# after so many. Failures in a row count for this many times their cube.
LONG_RUN, SHORT_RUN, FAILURE = 512.0, 24.0, 2.0
# In a DAE no shorter step lessens them, so they count this many times, to stay below what the
# controller aims at.
ALGEBRAIC = 10.0
# Where a square root runs empty, a tangent may be left with so many `atol`.
SPENT = 1e4
# They spoil a tangent if they are this share of it, and of the state, in one step.
SPOILT = 1e-3
NOISY = (
    "Rounding errors in `fun` spoil its sensitivities at t = {:.9g}, which may be wrong from there "
    "on. A `fun` that is recorded has exact derivatives."
)


class Tangents(Estimate):
    """Holds the tangents to the tolerance by raising the estimate of the state's step.

    Attributes
    ----------
    limiting : bool
        Whether they have kept the last try from being accepted.
    journal : Journal or None
        What an adjoint needs, if they are its probes.
    """

    directions: Any
    journal: Journal | None

    def __init__(self, stepper: Stepper, columns: Columns) -> None:
        Estimate.__init__(self)
        problem, count = stepper.problem, columns.count
        self._stepper, self.columns, given = stepper, columns, problem.tolerance
        self.directions = Directions(problem, columns)
        rhs = RightHandSide(columns.fun, count * columns.n, problem.rhs.dtype, False, problem.stats)
        slack = SLACK if columns.budget else 1.0
        rtol, atol = np.tile(slack * given.rtol, count), np.tile(slack * given.atol, count)
        tolerance = Tolerance(rtol, atol, given.tightest)
        self._problem = problem._replace(rhs=rhs, tolerance=tolerance, state=rhs.state)
        self._carried = Carried(columns.start, columns.seeds)
        self._follower: Follower = make_follower(
            self._problem, self.directions, self._carried.inflow
        )
        self._polynomial: Polynomial = self._follower.polynomial
        self._trace, self._floor = problem.rhs.trace, problem.rhs.floor
        self._faint: float = SQRT_EPS * given.atol.min()
        self._adjoint: Adjoint | None = None
        self._corrector: object = None
        self._equations: object = None
        self._version, self._age, self._failures = -1, 0.0, 0
        self._passed = False  # whether a step that is no leap has followed the last restart
        self._fresh = self._noisy = self.limiting = self._opened = self._tied = False

    def _begin(self) -> None:
        columns, carried = self.columns, self._carried
        carried.y, carried.p, carried.delays = columns.start.copy(), columns.seeds, {}
        carried.inflow.fill(0.0)
        self.directions.begin(columns)
        self.journal = Journal(columns.budget) if columns.budget else None
        self._jumps = Jumps(self._stepper, self.directions, carried, self.journal)
        self._version, self._failures, self._noisy, self._opened = -1, 0, False, False
        self._age = 0.0 if self.directions.recorded() else 1.0
        self._polynomial.allow(None)

    def _take(self) -> None:
        self._carried.y = self._polynomial.state().reshape(self.columns.count, -1)

    def _give(self) -> None:
        self._polynomial.start(self._carried.y.ravel(), False)
        self._fresh = True

    def open(self) -> None:
        """Do what comes after the output at the first time, unless that has been done."""
        if not self._opened:
            self._opened = True
            if self.journal is not None:
                self.journal.note(None, 0)
            self._take()
            self._jumps.open()
            self._give()

    def leave(self, restart: Restart, events: Events) -> None:
        """Note that the run is about to restart."""
        if self.journal is not None and restart.near is not None:
            self.journal.pull_back(restart.before, restart.near, not self.directions.recorded())
        self._take()
        if self._passed:
            self._jumps.moved_on()
        self._passed = False
        self._jumps.leave(restart, events)

    def arrive(self, restart: Restart, far: Array, events: Events) -> None:
        """Follow a restart; `far` is the state before the algebraic variables jumped."""
        if restart.cause == START:
            self._begin()
        if self.journal is not None and self._floor is not None:
            self.journal.hold(self._floor.held)
        self._jumps.arrive(restart, far, events)
        self._give()

    def _keep_up(self) -> None:
        """Take the stepper's engine, degree and recording."""
        stepper, version = self._stepper, 0 if self._trace is None else self._trace.version
        if stepper.equations is not self._equations:
            self._equations = stepper.equations
            self._polynomial.use(stepper.equations)
        if stepper.corrector is not self._corrector or version != self._version:
            self._corrector, self._version, self._tied = stepper.corrector, version, True
            self._follower.follow(stepper.corrector, self.directions.recorded(), self.columns)

    def of(self, stepper: Stepper) -> float:
        self.limiting = False
        error = Estimate.of(self, stepper)
        if not error <= 1:
            return error
        self._predict(stepper.t, stepper.tried)
        if self._age >= 1:
            self._measure()
        self._follower.prepare()
        error = self.joined(error, self._polynomial, self._fresh) if self._solve() else GROSS
        self.limiting = not error <= 1
        if self.directions.steep and self.journal is not None and self._forsake_zeros(self.journal):
            return GROSS
        layer = self._fresh and not self.directions.differenced  # which is no sign of rounding
        self._failures = self._failures + 1 if self.limiting and not layer else 0
        usual = SHORT_RUN if self.directions.differenced else LONG_RUN
        self._age += 1 / (LASTING if self._noisy else usual) + FAILURE * self._failures**3 / usual
        return error

    def _forsake_zeros(self, journal: Journal) -> bool:
        """Drop the probe of the components that were zero, if they rest under an infinite slope."""
        self.directions.steep = False
        faint = abs(self._stepper.polynomial.at(1.0)) <= self._faint
        if journal.singular or not (faint & self.columns.zeros).any():
            return False
        self._take()
        self._carried.y[-1], journal.singular = 0, True
        self._give()
        return True

    def spent(self) -> Array:
        """Tell in which components the state and all tangents have come down to zero."""
        stepper, tangents = self._stepper, self.state().reshape(self.columns.count, -1)
        first, last = stepper.output().record[-2:]
        small = abs(tangents).max(axis=0) <= SPENT * stepper.problem.tolerance.atol
        return small & (first > 0) & (last == 0)

    def _predict(self, t: float, end: float) -> None:
        self._keep_up()
        self._polynomial.confine(self._stepper.earliest, self._stepper.latest)
        self._polynomial.revert()
        self._polynomial.predict(t, end)

    def _solve(self) -> bool:
        before = self._follower.iterate(0.0)
        for _ in range(MAX_ITERATIONS):
            if before == 0:
                return True
            size = self._follower.iterate(SLIGHT)
            rate = size / before
            if not size < inf or rate >= 1:
                return size <= STALLED
            if size * rate <= SLIGHT * (1 - rate) and size <= 1 / SLIGHT:
                return True
            before = size
        return before <= STALLED

    def _measure(self) -> None:
        """Find what rounding does to each component of each tangent in this step."""
        stepper, directions, self._age = self._stepper, self.directions, 0.0
        t = stepper.nearest(stepper.t + self._polynomial.h / 2)
        y, tangents = stepper.polynomial.at(0.5), self.state().reshape(self.columns.count, -1)
        if directions.matrices(t, directions.seen(y, tangents)[0]) is None:
            directions.tune(t, y, tangents)
        samples, turns = directions.jitter(t, y, tangents), np.arange(stepper.table.stages) % 2
        noise = np.zeros_like(tangents)
        for j in np.flatnonzero(samples.any(axis=(0, 2))):
            noise[j] = stepper.corrector.spread(samples[turns, j])
        if stepper.problem.mass.singular:
            noise *= ALGEBRAIC
        self._polynomial.allow(None)
        self._polynomial.predict(stepper.t, stepper.tried)
        with quiet():
            share = (noise.ravel() / self._polynomial.tolerances()).max()
            lost = noise.max(axis=1) > SPOILT * np.maximum(abs(tangents).max(axis=1), abs(y).max())
        if share > 1 and lost.any():
            directions.doubt(NOISY.format(t))
        self._noisy = NOISE_ALLOWED * share > NOTICEABLE
        self._polynomial.allow(noise.ravel() if self._noisy else None)

    def accept(self, leap: bool) -> None:
        """Follow the step that has been accepted."""
        stepper, slopes = self._stepper, self._jumps.slopes
        if leap:
            slopes.h = slopes.h or stepper.t - stepper.t_old
            self._predict(stepper.t_old, stepper.t)
            self._polynomial.estimate()
        else:
            slopes.h = self._polynomial.h
            self._passed = True
            if stepper.t != stepper.tried:
                self._polynomial.clip(stepper.t)
        self._polynomial.accept()
        self._fresh = False
        self._made = stepper.table
        self._held = (
            None if self._floor is None or not self._floor.held.any() else self._floor.held.copy()
        )
        if self._tied and self._trace is not None:
            y, tangents = stepper.polynomial.state(), self.state().reshape(self.columns.count, -1)
            self.directions.look_for_ties(
                stepper.nearest(stepper.t), *self.directions.seen(y, tangents)
            )
        self._tied = False
        if self.journal is not None:
            page = page_of(
                stepper.output(), self._made, self.state(), stepper.earliest, stepper.latest
            )
            self.journal.write(page, self)

    def adjoint(self) -> Adjoint:
        """Return what can sweep through the journal, once the run has ended."""
        if self._adjoint is None:
            self._adjoint = Adjoint(self._stepper, self._follower, self.directions)
        return self._adjoint

    def state(self) -> Array:
        """Return the tangents, flat."""
        return self._polynomial.state()

    def fill(self, times: Array, first: int, last: int, rows: Array) -> None:
        """Like that of the stepper."""
        stepper = self._stepper
        if self._held is not None or not self._polynomial.fill(
            stepper.t_old, stepper.t, times, first, last, rows
        ):
            rows[first:last] = self.output().at(times[first:last])

    def output(self) -> Step:
        """Return the tangents' last step."""
        stepper, record = self._stepper, self._polynomial.record()
        if self._held is not None:
            record[:, np.tile(self._held, self.columns.count)] = 0
        return Step(stepper.t_old, stepper.t, record, self._made, stepper.method, self._problem.rhs)

    def delays(self, function: Companion, time: float) -> Array:
        """Return how much later each tangent makes a zero of a function in the last step."""
        stepper, jumps, times = self._stepper, self._jumps, np.array([time])
        if time == stepper.t_old and stepper.was_fresh:  # a jump has carried it across
            return self._carried.delays[jumps.latest] if jumps.latest else 0 * self._carried.y[:, 0]
        point = Side(stepper.nearest(time), stepper.output().at(times)[0])
        carried = Carried(self.output().at(times).reshape(self.columns.count, -1), self._carried.p)
        with quiet():
            return jumps.delay_at(function, point, jumps.slopes.on_step(point), carried).of(carried)
