"""What adaptive and fixed steps share: the engine, restarts at stops, and a step's output."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._common import Array, Interval, StepFailure
from .._derivatives.sources import Derivatives
from .._linalg.layout import Layout
from .._linalg.pattern import PatternGrew
from .._output.interpolant import Interpolant, Piece
from .._output.postprocess import Postprocessor
from .._problem.problem import Problem
from .._scheme import chebyshev
from .._scheme.scheme import collocation_parameters
from .._scheme.tableau import tableau
from .._step import equations
from .._step.backend import make_engine
from .._step.engine import Engine
from .._step.newton import Newton, Trouble
from .algebraic import drowned, restarted_state
from .settings import Method
from .stops import Stop, window


class Stepper(ABC):
    """Makes one accepted step at a time. Subclasses decide where it ends."""

    fixed: bool
    # The last step's series, where it is not the engine's, and its further postprocessing.
    _series: Array | None
    _improved: Array | None

    def __init__(
        self,
        problem: Problem,
        method: Method,
        stops: list[Stop],
        y: Array,
        slope: Array | None = None,
    ) -> None:
        self.problem, self.method, self.stats = problem, method, problem.stats
        self._stops, self._behind = stops, stops.pop()
        self.t, self.y = self._behind.time, y
        self._t0, self._direction = self.t, 1 if stops[-1].time > self.t else -1
        self.reported = y  # the state as the caller knows it
        self.error: Any = 0.0
        self._usual = 0.0  # the last step that was no sliver
        r, k = collocation_parameters(method.r, method.k)
        self._quadrature = method.quadrature if method.k <= method.r else None
        self._derivatives = Derivatives(problem, method.fun_taylor, 2 * r - k + 1)
        self._postprocessor = None
        if method.postprocess > 1:
            self._postprocessor = Postprocessor(
                problem, self._derivatives, method.r, k, method.postprocess, method.correction
            )
        # A Gauss rule leaves the highest inherited coefficient of an odd k uncontrolled.
        self._rederive = self._quadrature is not None and k % 2 == 1
        self._known: dict[int, equations.Equations] = {}
        self.equations = self._equations(r, k)
        self._build()
        self._begin(problem.jacobian.initial, slope if problem.mass.identity else None)

    def _equations(self, r: int, k: int) -> equations.Equations:
        if r not in self._known:
            problem, table = self.problem, tableau(r, k, self.problem.arithmetic)
            if self._quadrature is not None:
                built = equations.gauss(problem, table, self._derivatives, self._quadrature)
            elif self.method.cascade and k < r:
                built = equations.cascade(problem, table, self._derivatives)
            else:
                built = equations.collocation(problem, table, self._derivatives)
            self._known[r] = built
        return self._known[r]

    def _make_engine(self, layout: Layout) -> Engine:
        return make_engine(self.problem, layout)

    def _build(self) -> None:
        layout = self.problem.layout()
        self.engine = self._make_engine(layout)
        self.newton = Newton(self.engine, self.problem, layout, self.fixed)
        self.newton.use(self.equations)

    def _confine(self) -> None:
        self.stop = self._stops[-1].time
        self.window = window(self._behind, self._stops[-1])
        self.engine.confine(*self.window)

    def _begin(self, jacobian: Array | None = None, slope: Array | None = None) -> None:
        """Start from the current state with no memory of earlier steps."""
        if self.problem.jacobian.constant:
            jacobian = self.problem.jacobian.initial
        self._confine()
        self.engine.start(self.y, jacobian, slope)
        self.newton.start(jacobian is not None and self.problem.mass.function is None)
        self._restarted = True

    def _pass_stop(self) -> None:
        """Continue on the far side of the stop that the last step has reached."""
        if len(self._stops) == 1:
            raise StepFailure(
                "The time has run out of floating-point numbers. "
                "Give a finite `t_span` or a terminal event."
            )
        self._behind = self._stops.pop()
        if self.problem.mass.singular:
            self.y = restarted_state(self.problem, self._behind, self._stops[-1], self.y)
            self._build()  # the patterns may have grown
        self._begin()

    def _solve(self, h: Any, end: Any) -> Trouble | None:
        """Solve the equations of the step from the current time to `end`."""
        while True:
            try:
                derive = self.equations.tableau.left and (self._restarted or self._rederive)
                if derive and not self._derive(Interval(self.t, h, end, *self.window)):
                    return Trouble.START
                sampling = self._derivatives.sampling
                trouble = self.newton.solve(self.t, h, end)
                if derive and sampling != self._derivatives.sampling:
                    continue  # Taylor arithmetic has proved wrong, perhaps at the start too
                if trouble is Trouble.DIVERGED:
                    self.problem.jacobian.review(self.window.nearest(self.t), self.y)
                return trouble
            except PatternGrew:
                self._rebuild()

    def _rebuild(self) -> None:
        inherited, restarted = self.engine.inherited(), self._restarted
        self._build()
        self._begin()
        self.engine.inherit(*inherited)
        self._restarted = restarted

    def _derive(self, step: Interval) -> bool:
        """Take the derivatives at the left end from the equation."""
        left = self.equations.tableau.left
        if self._restarted:
            taylor = self._derivatives.at_start(step, self.y, left + 1)
        else:
            known, h = self.engine.inherited()
            scaled = [row * (step.h / h) ** (j + 1) for j, row in enumerate(known[:-1])]
            taylor = self._derivatives.extended(step, 0, np.array([self.y, *scaled]))
        self.engine.inherit(taylor[1:], step.h)
        return self.problem.arithmetic.all_finite(taylor)

    def _accept(self, end: Any) -> None:
        self.t_old, self._y_first = self.t, self.y
        self.t, self.y = end, self.engine.accept()
        self.table = self.equations.tableau
        self._series = self._improved = None
        self.iterations = self.newton.iterations
        self.newton.reuse.accepted(self.iterations)
        if self._postprocessor is not None:
            step = Interval(self.t_old, end - self.t_old, end, *self.window)
            self._improved = self._postprocessor(
                step, self.engine.series(), self._y_first, self.y, self._restarted
            )
        self._restarted = False
        if self.problem.tolerance.excess is not None:
            self._mend_sliver(abs(end - self.t_old))

    def _mend_sliver(self, h: float) -> None:
        """Keep the variables of higher index across a step that a stop or the mesh cut short."""
        held = drowned(self.problem, self._y_first, self.y, h / (self._usual or h))
        if not (held.any() and (self.fixed or self.t == self.stop)):
            self._usual = h
            return
        self.y = np.where(held, self._y_first, self.y)
        self._series = np.where(held, 0, self.engine.series())
        self._series[0, held] = self.y[held]
        self._begin()

    def _leap(self, end: Any, y: Array) -> None:
        """Take a state that was found without the engine, with a straight line as its output."""
        self.t_old, self._y_first, self.t, self.y = self.t, self.y, end, y
        self.table, self._improved = self.equations.tableau, None
        line = np.array([y + self._y_first, y - self._y_first]) / 2
        self._series = chebyshev.pad(line, self.table.r + 2)
        self._build()  # the patterns may have grown
        self._begin()

    def step(self) -> None:
        """Make one step, or raise `StepFailure`."""
        self._y_before = self.reported
        if self.t == self.stop:
            self._pass_stop()
        self._advance()
        self.stats.steps += 1
        self.reported = self.y

    @abstractmethod
    def _advance(self) -> None:
        """Find a step that can be accepted, and accept it."""

    @property
    def degree(self) -> int:
        """The degree r of the last step."""
        return self.table.r + (self.method.k > self.method.r)

    def interpolant(self) -> Interpolant:
        """Return the dense output of the last step."""
        series = self.engine.series() if self._series is None else self._series
        piece = Piece(
            series,
            self._improved,
            self.table.node_series,
            self.method.k,
            self.method.k <= self.method.r,
        )
        return Interpolant(
            self.t_old, self.t, piece, self._y_before, self._y_first, self.y, self.stats
        )
