# compiled
"""What a model keeps from one solve to the next, and one solve."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._common import Array, StepFailure
from .._events.roots import Root, Roots
from .._problem.affine import as_affine
from .._problem.native import Native, as_function
from .._run.integrator import Integrator
from .._run.run import Run
from .._sensitivity.columns import Columns
from .._setup.settings import Settings, read_settings
from .._setup.setup import Setup
from .._stats import Stats
from .._trace.archive import Archive, Notice, Outdated
from .._trace.trace import NO_PARAMETERS, Trace
from .driver import Driver
from .request import require_differentiable

# Checked options are kept for this many different calls.
MOST_SETTINGS = 32
# The memory of a solve is kept for the next up to this many equations. Beyond, it counts for more
# than the time to set it up.
LARGEST_KEPT = 2000
PLAIN_OPTIONS = {float, int, bool, str, type(None), np.float64}


class Task(NamedTuple):
    """The checked arguments of a solve."""

    t0: float
    bound: float
    y0: Array
    p: Array | None
    times: Array | None
    dense: bool
    events: list[Callable[..., Any]] | None
    kinds: tuple[bool, bool]


class Outcome(NamedTuple):
    """A run that has ended; `error` is what has stopped it early."""

    driver: Driver
    stats: dict[str, Any]
    error: Exception | None
    t: float


def with_parameters(function: Any, p: Array) -> Any:
    """Return a function of t and y."""
    if isinstance(function, Native):
        return function.with_data(p)
    return lambda t, y: function(t, y, p.copy())


class Solver:
    """Threads may share it, since a solve changes nothing here but caches."""

    def __init__(self, fun: Any, options: dict[str, Any], notice: Notice) -> None:
        self.fun, self.options, self.notice = as_function(fun), options, notice
        self._settings: dict[Any, Settings] = {}
        self._archives: dict[Any, Archive] = {}
        self._event_archives: dict[Any, tuple[Any, Archive]] = {}
        self._idle: dict[str, Any] = {}  # that of the last solve, if it can serve again

    def settings(self, task: Task, options: dict[str, Any]) -> Settings:
        """Return the checked options. Only those that cannot have changed are used again."""
        y0, affine = task.y0, task.p is None and as_affine(self.fun) is not None
        types, key = (*map(type, options.values()),), None
        if PLAIN_OPTIONS.issuperset(types):
            key = len(y0), y0.dtype.kind, affine, types, *options.items()
        settings = self._settings.get(key)
        if settings is None:
            settings = read_settings(
                len(y0), y0.dtype.kind == "c", affine, **self.options | options
            )
            if len(self._settings) >= MOST_SETTINGS:
                self._settings = {}
            if key is not None:
                self._settings[key] = settings
        return settings

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy only notes why it cannot record, and leaves the warning to the original.
        return Solver, (self.fun, self.options, Notice(silent=True))

    def check(self, task: Task, options: dict[str, Any]) -> None:
        """Raise what is wrong with the options for any state like this one."""
        settings = self.settings(task, options)
        # Neither the user's functions nor the signs of this one member are to be judged here.
        if not callable(settings.mass):
            fixed = settings._replace(jac=None if callable(settings.jac) else settings.jac)
            self.prepare(task._replace(y0=abs(task.y0).astype(task.y0.dtype)), fixed, Stats())
        elif any(task.kinds):
            raise ValueError("`sensitivities` are not supported with a `mass` that is a function.")

    def prepare(self, task: Task, settings: Settings, stats: Stats) -> Setup:
        """Make the remaining checks."""
        fun, jac, p = self.fun, settings.jac, task.p
        if p is not None:
            fun = with_parameters(fun, p)
            jac = with_parameters(jac, p) if callable(jac) and not hasattr(jac, "matvec") else jac
        setup = Setup(settings, fun, jac, task.t0, task.y0, task.bound, stats)
        if any(task.kinds):
            if len(task.y0):
                require_differentiable(settings, setup.method, setup.problem)
            setup.columns = Columns(
                self._varied(p), NO_PARAMETERS if p is None else p, task.y0, *task.kinds
            )
        return setup

    def _varied(self, p: Array | None) -> Callable[..., Any]:
        fun = self.fun
        return (
            (lambda t, y, q: fun(t, y))
            if p is None
            else lambda t, y, q: with_parameters(fun, q)(t, y)
        )

    def solve(self, task: Task, settings: Settings) -> Outcome:
        """Run on the recordings at hand, or on new ones if those are outdated, or else plainly."""
        if not settings.jit or isinstance(self.fun, Native) or not len(task.y0):
            return self._run(task, settings, None)
        key = task.y0.shape, task.y0.dtype.kind, settings.vectorized, task.p is None or task.p.shape
        archive = self._archives.get(key)
        if archive is not None and not archive.changed():
            outcome = self._run(task, settings, archive)
            if not isinstance(outcome.error, Outdated):
                return outcome
        shape = (len(task.y0), 1) if settings.vectorized else task.y0.shape
        m = None if task.p is None else len(task.p)
        archive = Archive(self.fun, shape, task.y0.dtype.kind == "c", m, self.notice, True)
        outcome = self._run(task, settings, archive)
        archive.reused, self._archives[key] = True, archive
        return self._run(task, settings, None) if isinstance(outcome.error, Outdated) else outcome

    def _run(self, task: Task, settings: Settings, archive: Archive | None) -> Outcome:
        # Whoever takes it has it alone, so threads need no lock.
        setup: Setup | None = self._idle.pop("setup", None)
        integrator: Integrator | None = None
        watchful = settings.calls_back or task.events is not None
        driver = Driver(task.t0, task.y0, task.times, task.dense)
        try:
            if setup is not None and _serves(setup, task, settings, archive):
                integrator = setup.again(task.t0, task.y0, task.bound, watchful)
            if integrator is None:
                setup = None
                setup = self._anew(task, settings, archive)
            assert setup is not None
            driver.expect(
                None if task.events is None else self._roots(task, settings), setup.columns
            )
            if integrator is None:
                integrator = setup.start(task.t0, task.y0, task.bound, watchful)
            run = None
            if integrator is not None:
                run, monitor = Run(integrator, setup.monitor, driver.events), setup.monitor
                terminal = [getattr(event, "terminal", None) for event in task.events or ()]
                integrator.progress.open_ended = any(terminal) or bool(monitor and monitor.may_stop)
            driver.collect(run)
        except Exception as error:
            if isinstance(error, StepFailure) and integrator is not None:
                error = _blame(integrator, error)
            t = task.t0 if integrator is None else integrator.stepper.t
            return Outcome(driver, driver.stats(setup), error, t)
        outcome = Outcome(driver, driver.stats(setup), None, task.bound)
        if integrator is not None and len(task.y0) <= LARGEST_KEPT and setup.reusable():
            self._idle["setup"] = setup
        return outcome

    def _anew(self, task: Task, settings: Settings, archive: Archive | None) -> Setup:
        if task.p is not None:  # later solves will fill this array again
            task = task._replace(p=task.p.copy())
        setup = self.prepare(task, settings, Stats())
        if archive is not None:
            p = NO_PARAMETERS if task.p is None else task.p
            setup.trace = Trace(archive, setup.problem.rhs.unrecorded(), p)
        return setup

    def _roots(self, task: Task, settings: Settings) -> Roots:
        assert task.events is not None
        roots = []
        for event in task.events:
            function = event if task.p is None else with_parameters(event, task.p)
            recorded = settings.jit and len(task.y0) > 0
            roots.append(
                Root(function, self._event_trace(event, function, task) if recorded else None)
            )
        return Roots(roots, task.events)

    def _event_trace(self, event: Any, function: Any, task: Task) -> Trace | None:
        """Return the recording of an event. One that has none is called plainly, without a word."""
        y0, p = task.y0, NO_PARAMETERS if task.p is None else task.p
        key = id(event), y0.shape, y0.dtype.kind, task.p is None or p.shape
        archive = self._event_archives.get(key, (None, None))[1]
        if archive is None or archive.changed():
            if len(self._event_archives) >= MOST_SETTINGS:
                self._event_archives = {}
            m = None if task.p is None else len(p)
            archive = Archive(
                event, y0.shape, y0.dtype.kind == "c", m, Notice(silent=True), True, True
            )
            self._event_archives[key] = event, archive
        trace = Trace(archive, partial(_as_vector, function, y0.dtype), p)
        return trace if trace.start(task.t0, y0.view(float)) else None


def _as_vector(event: Any, dtype: Any, t: float, y: Array) -> Array:
    return np.array(event(t, y.view(dtype).copy()), float).reshape(1)


def _serves(setup: Setup, task: Task, settings: Settings, archive: Archive | None) -> bool:
    """Tell whether a kept setup suits a task, and if so, give it the parameters."""
    trace = setup.trace
    if (
        trace is None
        or trace.archive is not archive
        or setup.settings is not settings
        or any(task.kinds)
    ):
        return False
    if task.p is not None:
        trace.p[:] = task.p
    return True


def _blame(integrator: Integrator, failure: StepFailure) -> StepFailure:
    """Put a failure down to the recording if that is wrong at the last state."""
    stepper, rhs = integrator.stepper, integrator.stepper.problem.rhs
    if not (rhs.recorded and rhs.trace.archive.reused):
        return failure
    y = rhs.shown(stepper.polynomial.state())
    return Outdated() if rhs.trace.compare(stepper.nearest(stepper.t), y) is False else failure
