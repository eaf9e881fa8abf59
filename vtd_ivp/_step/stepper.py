# compiled
"""The one routine that makes a step of any scheme."""

from __future__ import annotations

import numpy as np

from .._common import Array, Interval
from .._engine.backend import make_engine
from .._engine.equations import Equations, radau
from .._engine.interface import Corrector, Engine, Polynomial, Probe
from .._output.interpolant import Step
from .._output.postprocess import Postprocessor
from .._problem.problem import Problem
from .._problem.state import RunState
from .._scheme.scheme import MAX_DEGREE
from .._settings import FULL_LANES, LOWEST_DEGREE, Method
from .._stats import Stats
from .newton import Newton, Trouble
from .rescue import Rescue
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
    degrees : (int, int)
        The lowest and the highest that are worth a choice.
    tried : float
        The end of the step that was last tried.
    """

    t: float
    t_old: float
    tried: float
    earliest: float
    latest: float
    fresh: bool
    was_fresh: bool
    degree: int
    iterations: int
    state: RunState
    stats: Stats
    polynomial: Polynomial
    corrector: Corrector
    probe: Probe
    newton: Newton
    _derives: bool
    _floored: bool
    _first_degree: int
    _end: float

    def __init__(self, problem: Problem, method: Method, fixed: bool, always: bool = False) -> None:
        """See `Newton` for the flags; `restart` must follow."""
        self.problem, self.method = problem, method
        self.state, self.stats = problem.state, problem.stats
        self._fixed, self._always, self._floored = fixed, always, problem.rhs.floor is not None
        self.split: bool = problem.rhs.split
        self._described: object = None
        self._schemes: Schemes | None = None
        self._postprocessor: Postprocessor | None = None
        self._output: Step | None = None
        self._unread = False  # whether the engine has a step that `_output` lacks
        self._known: dict[int, Equations] = {}
        r = method.r
        if not method.radau or problem.mass.function is not None:
            self._schemes = schemes = Schemes(problem, method)
            r = schemes.r
            if method.postprocess > 1:
                variant = method.postprocess, method.correction
                self._postprocessor = Postprocessor(
                    problem, schemes.derivatives, r, schemes.k, *variant
                )
        self.layout, self.degrees = problem.layout(), (LOWEST_DEGREE, MAX_DEGREE)
        # Stages fill idle lanes if `fun` is recorded, or if sparse solves are most of the work.
        lanes = problem.rhs.cheap or (problem.jacobian.constant and self.layout.name == "sparse")
        if lanes and method.chosen and self._schemes is None and self.layout.in_lanes():
            r, highest = method.in_lanes()
            self.degrees = min(r, FULL_LANES) if problem.rhs.cheap else LOWEST_DEGREE, highest
        self._first_degree = self.degree = r
        self.t = self.t_old = self.tried = self.earliest = self.latest = 0.0
        self._build()

    def _build(self) -> None:
        problem = self.problem
        engine: Engine = make_engine(problem, self.layout)
        self.polynomial, self.corrector = engine.polynomial, engine.corrector
        self.probe, self._built_for = engine.probe, self._premises()
        self.newton = Newton(engine, problem, self.layout, self._fixed, self._always)
        self.stats.jit = problem.rhs.recorded
        self.set_degree(self.degree)
        self.confine(self.earliest, self.latest)

    def _premises(self) -> tuple[object, ...]:
        """Return what an engine takes to stay as it is."""
        mass, rhs = self.problem.mass, self.problem.rhs
        constant = not mass.identity and mass.function is None
        return mass.pattern, self.problem.jacobian.pattern, constant and mass.version, rhs.recorded

    def reset(self) -> None:
        """Forget all that a run has taught."""
        self.newton.reset()
        self.corrector.adopt(None)
        if self.degree != self._first_degree:
            self.set_degree(self._first_degree)
        self._unread = False

    def restart(self, t: float, y: Array, smooth: bool, known: bool = False) -> None:
        """Go on from any state, with a new engine if the problem has outgrown this one.

        If `smooth`, the last step still gives the guess and the Jacobian; if `known`, the latter.
        """
        problem, jacobian = self.problem, self.problem.jacobian
        if self.layout.abandoned or self._premises() != self._built_for:
            if self._unread:
                self.output()
            patterns = problem.mass.pattern, jacobian.pattern
            if self.layout.abandoned or tuple(self.layout.patterns) != patterns:
                self.layout = problem.layout()
            self._build()
            smooth = known = False
        self.t, self.fresh = t, True
        self.polynomial.start(y, smooth)
        self.corrector.move_on(False)
        if not smooth:
            constant = self.newton.reuse.constant
            self.newton.start(constant or known)
            if constant:
                self.corrector.adopt(jacobian.values(t, y, y))

    def take_initial_jacobian(self) -> None:
        """Begin with the one that the user's `jac` has given while it was being checked."""
        jacobian = self.problem.jacobian
        if jacobian.initial is not None and self.problem.mass.function is None:
            self.corrector.adopt(jacobian.initial)
            self.newton.start(True)
        jacobian.initial = None

    def set_degree(self, r: int) -> None:
        """Use another degree from the next try on."""
        equations, schemes = self._known.get(r), self._schemes
        if equations is None:
            equations = (
                radau(r, self.problem.arithmetic) if schemes is None else schemes.equations(r)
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

    def attempt(self, end: float) -> Trouble | None:
        """Solve the equations of the step from the current time to `end`, or say why not."""
        schemes, self.tried = self._schemes, end
        if not self._derives or schemes is None or not (self.fresh or schemes.rederive):
            return self.newton.solve(self.t, end, self.fresh)
        if not schemes.derive(self.polynomial, self.interval(self.t, end), self.fresh):
            slope = self.problem.rhs(self.nearest(self.t), self.polynomial.state())
            return (
                Trouble.START if self.problem.arithmetic.all_finite(slope) else Trouble.NOT_FINITE
            )
        sampling = schemes.derivatives.sampling
        trouble = self.newton.solve(self.t, end, self.fresh)
        # If Taylor arithmetic has just proved wrong, it may have been so at the start too.
        return trouble if sampling == schemes.derivatives.sampling else self.attempt(end)

    def rescue(self, end: float) -> tuple[Trouble | None, str]:
        """Solve the step by stronger means, or say why not and what the linear solver reported."""
        polynomial = self.polynomial
        rescue = Rescue(self.problem, self.layout, self.equations, self.newton.tolerance)
        result = rescue.solve(
            self.interval(self.t, end), polynomial.state(), polynomial.inherited()
        )
        if isinstance(result, Trouble):
            return result, rescue.corrector.failure
        polynomial.predict(self.t, end)
        polynomial.set_unknowns(result)
        return None, ""

    def cost(self) -> float:
        """Return about how long the last try has taken, as `Costs` counts."""
        return self.newton.iterations * self.newton.reuse.costs.iteration(self.degree + 1)

    def accept(self, end: float) -> None:
        """Move on to the end of the step that was last estimated."""
        self.polynomial.accept()
        self.corrector.move_on(True)
        self.iterations = self.newton.iterations
        self.newton.reuse.accepted(self.iterations)
        self.t_old, self.t, self._end = self.t, end, end
        self._made, self._unread = self.table, True
        self.was_fresh, self.fresh = self.fresh, False
        if self._postprocessor is not None:
            self._postprocess()

    def _postprocess(self) -> None:
        assert self._postprocessor is not None
        step, interval = self.output(), self.interval(self.t_old, self.t)
        series = self._postprocessor(
            interval, step.record[:-2], step.record[-2], step.record[-1], self.was_fresh
        )
        step.dense = np.vstack([series, step.record[-2:]])

    def draw_line(self, end: float, y: Array) -> None:
        """Take a straight line to a state for the step that is being tried."""
        polynomial, table = self.polynomial, self.table
        change = y - polynomial.state()
        shares = np.zeros(table.stages)
        shares[: table.end + 1], shares[table.end + 1 : table.end + 2] = table.nodes, 1
        polynomial.inherit(np.outer(np.arange(table.left) == 0, change), end - self.t)
        polynomial.predict(self.t, end)
        polynomial.set_unknowns(np.outer(shares, change))
        polynomial.estimate()

    def _describe(self, record: Array, table: object) -> Step:
        if table is self._described and self._output is not None:
            return self._output.another(self.t_old, self._end, record)
        self._described = table
        return Step(self.t_old, self._end, record, table, self.method, self.problem.rhs)

    def trial(self, end: float) -> Step:
        """Return the step that was last estimated."""
        polynomial = self.polynomial
        record = np.vstack([polynomial.series(), polynomial.state(), polynomial.at(1.0)])
        return Step(self.t, end, record, self.table, self.method, self.problem.rhs)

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
