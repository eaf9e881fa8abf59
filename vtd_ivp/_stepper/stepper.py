"""The state of a run, and the one routine that advances it by a step of any scheme."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common import Array, Interval
from .._engine.backend import make_engine
from .._engine.equations import Equations, plain
from .._newton.newton import Newton, Trouble
from .._output.interpolant import Step
from .._output.postprocess import Postprocessor
from .._problem.problem import Problem
from .._scheme import chebyshev
from .._scheme.scheme import MAX_DEGREE
from .._settings import Method
from .schemes import Schemes


class Stepper:
    """Tries steps and accepts them when told to. It never chooses where one ends.

    Attributes
    ----------
    t, t_old : float
        The current time, and the start of the last step.
    earliest, latest : float
        The times at which `fun` may be called.
    fresh, was_fresh : bool
        Whether the next step follows a restart, and whether the last one did.
    jumped : bool
        Whether `fun` or the state may have jumped at that restart. A controller resets this.
    builds : int
        How many engines this run has had.
    tried : float
        The end of the step that was last tried.
    bridged : bool
        Whether the last step was made without the engine.
    amendments : list of callable
        Each is called with the stepper after an accepted step, and may change its `output`.
    """

    def __init__(self, problem: Problem, method: Method, t: float, y: Array, fixed: bool) -> None:
        self.problem, self.method, self.stats = problem, method, problem.stats
        self._rhs, self._floored = problem.rhs, problem.rhs.floor is not None
        self._fixed = fixed
        self.fresh: bool = True
        self._described: object = None
        self.amendments: list[Callable[[Stepper], None]] = []
        self._schemes: Schemes | None = None
        self._postprocessor: Postprocessor | None = None
        r = method.r
        if not method.plain or problem.mass.function is not None:
            self._schemes = schemes = Schemes(problem, method)
            r = schemes.r
            if method.postprocess > 1:
                self._postprocessor = Postprocessor(
                    problem,
                    schemes.derivatives,
                    r,
                    schemes.k,
                    method.postprocess,
                    method.correction,
                )
        self.layout, self.highest_degree = problem.layout(), MAX_DEGREE
        if problem.stats.jit and method.chosen and self._schemes is None and self.layout.in_lanes():
            r, self.highest_degree = method.in_lanes()
        self._first_degree = r
        self._known: dict[int, Equations] = {}
        self._build(r)
        self.builds = 1
        self._begin(t, y)

    def reset(self, t: float, y: Array) -> None:
        """Begin another run, just as a new stepper would."""
        if self.builds > 1:
            self._build(self._first_degree)
            self.builds = 1
        else:
            self.newton.reset()
            self.corrector.adopt(None)
            self.set_degree(self._first_degree)
        self._begin(t, y)

    def _begin(self, t: float, y: Array) -> None:
        self.t = self.t_old = self.tried = self.earliest = self.latest = t
        self.iterations, self.jumped, self.bridged = 0, True, False
        self._output: Step | None = None
        self._unread = False  # whether the engine has a step that `_output` lacks
        self.restart(y, False)
        jacobian = self.problem.jacobian
        if jacobian.initial is not None:
            if self.problem.mass.function is None:
                self.corrector.adopt(jacobian.initial)
                self.newton.start(True)
            if not jacobian.constant:  # it belongs to this state alone
                jacobian.initial = None

    def _build(self, r: int) -> None:
        engine = make_engine(self.problem, self.layout)
        self.polynomial, self.corrector = engine.polynomial, engine.corrector
        self.probe = engine.probe
        self.newton = Newton(engine, self.problem, self.layout, self._fixed)
        self.set_degree(r)

    def rebuild(self) -> None:
        """Start again from the current state, after the problem's matrices have changed."""
        problem, y = self.problem, self.polynomial.state()
        if self._unread:
            self.output()
        if self.outgrown():
            self.layout = problem.layout()
        (taylor, h), fresh, jumped = self.polynomial.inherited(), self.fresh, self.jumped
        self._build(self.degree)
        self.builds += 1
        self.confine(self.earliest, self.latest)
        self.restart(y, False)
        self.polynomial.inherit(taylor, h)
        self.fresh, self.jumped = fresh, jumped
        if self.newton.reuse.constant:
            self.corrector.adopt(problem.jacobian.values(self.t, y, y))

    def outgrown(self) -> bool:
        """Tell whether a pattern has grown beyond the layout, or that has been given up."""
        problem = self.problem
        return self.layout.abandoned or tuple(self.layout.patterns) != (
            problem.mass.pattern,
            problem.jacobian.pattern,
        )

    def set_degree(self, r: int) -> None:
        """Use another degree from the next try on."""
        equations, schemes = self._known.get(r), self._schemes
        if equations is None:
            equations = (
                plain(r, self.problem.arithmetic) if schemes is None else schemes.equations(r)
            )
        self.equations = self._known[r] = equations
        self.degree, self.table = r, self.equations.tableau
        self._derives = self.table.left > 0
        self.newton.use(self.equations)

    def confine(self, earliest: float, latest: float) -> None:
        """Call `fun` only within these times."""
        self.earliest, self.latest = earliest, latest
        self.polynomial.confine(earliest, latest)

    def nearest(self, t: float) -> float:
        """Return the nearest time at which `fun` may be called."""
        return min(max(t, self.earliest), self.latest)

    def interval(self, t: float, end: float) -> Interval:
        """Return a step in working numbers."""
        return self.problem.interval(t, end, self.earliest, self.latest)

    def restart(self, y: Array | None, smooth: bool) -> None:
        """Go on from `y` or from where it is; unless `smooth`, with no memory of earlier steps."""
        self.polynomial.start(y, smooth)
        self.corrector.move_on(False)
        if not smooth:
            self.newton.start(self.newton.reuse.constant)
        self.fresh, self.jumped = True, self.jumped or not smooth

    def move(self, t: float, y: Array) -> None:
        """Go on from any time and state, after anything that may have been interrupted."""
        floor, self.t, usable = (
            self.problem.rhs.floor,
            t,
            self.t == t and not (self.fresh or self.newton.reuse.plain),
        )
        self.restart(y, False)
        if usable:  # the last Jacobian is worth a try
            self.newton.start(True)
        if floor is not None and floor.held.any():
            floor.held[:] = False
            self.problem.mass.refresh()
            self.amendments.clear()
            self.rebuild()
        elif self.outgrown():
            self.rebuild()

    def attempt(self, end: float) -> Trouble | None:
        """Solve the equations of the step from the current time to `end`, or say why not."""
        schemes, self.tried = self._schemes, end
        if not self._derives or schemes is None or not (self.fresh or schemes.rederive):
            return self.newton.solve(self.t, end)
        if not schemes.derive(self.polynomial, self.interval(self.t, end), self.fresh):
            slope = self.problem.rhs(self.nearest(self.t), self.polynomial.state())
            return (
                Trouble.START if self.problem.arithmetic.all_finite(slope) else Trouble.NOT_FINITE
            )
        sampling = schemes.derivatives.sampling
        trouble = self.newton.solve(self.t, end)
        # If Taylor arithmetic has just proved wrong, it may have been so at the start too.
        return trouble if sampling == schemes.derivatives.sampling else self.attempt(end)

    def accept(self, end: float) -> None:
        """Move on to the end of the step that was last estimated."""
        self.polynomial.accept()
        self.corrector.move_on(True)
        self.iterations = self.newton.iterations
        self.newton.reuse.accepted(self.iterations)
        self.t_old, self.t, self._end = self.t, end, end
        self._made, self._unread, self.bridged = self.table, True, False
        self.was_fresh, self.fresh, self.jumped = self.fresh, False, False
        if self._postprocessor is not None:
            self._postprocess()
        for amend in self.amendments:
            amend(self)

    def _postprocess(self) -> None:
        assert self._postprocessor is not None
        step, interval = self.output(), self.interval(self.t_old, self.t)
        series = self._postprocessor(
            interval, step.record[:-2], step.record[-2], step.record[-1], self.was_fresh
        )
        step.dense = np.vstack([series, step.record[-2:]])

    def bridge(self, end: float, y: Array) -> None:
        """Take a state that was found without the engine, with a straight line as its output."""
        first = self.polynomial.state()
        line = chebyshev.pad(np.array([y + first, y - first]) / 2, self.degree + 2)
        self.t_old, self.t, self._end = self.t, end, end
        self._unread, self.was_fresh, self.bridged = False, True, True
        self._output = self._describe(np.vstack([line, first, y]), self.table)
        self.restart(y, False)
        for amend in self.amendments:
            amend(self)

    def _describe(self, record: Array, table: object) -> Step:
        if table is self._described and self._output is not None:
            return self._output.another(self.t_old, self._end, record)
        self._described = table
        return Step(self.t_old, self._end, record, table, self.method, self._rhs)

    def output(self) -> Step:
        """Return the last accepted step."""
        if self._unread:
            self._output, self._unread = self._describe(self.polynomial.record(), self._made), False
        assert self._output is not None
        return self._output

    def fill(self, times: Array, first: int, last: int, rows: Array) -> None:
        """Write the user's states at some times in the last step into the same rows of an array."""
        quick = self._unread and not self._floored
        if not (quick and self.polynomial.fill(self.t_old, self._end, times, first, last, rows)):
            rows[first:last] = self.output().at(times[first:last])

    def reached(self) -> Array:
        """Return the state at the end of the last accepted step, in a new array."""
        return self.polynomial.state() if self._unread else self.output().dense[-1].copy()
