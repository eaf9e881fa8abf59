# compiled
"""What a model keeps from one solve to the next, and one solve."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common import Array, StepFailure
from .._doses import Dose
from .._events.agenda import Agenda
from .._events.roots import Root, Roots
from .._problem.affine import as_affine
from .._problem.native import Native, as_function
from .._problem.parameters import Form
from .._run.integrator import Integrator
from .._run.monitor import Monitor
from .._run.run import Run
from .._sensitivity.columns import Columns, each_alone, probes
from .._sensitivity.directions import linearized
from .._setup.settings import Settings, read_settings
from .._setup.setup import Setup
from .._stats import Stats
from .._trace.archive import Archive, Notice, Outdated
from .._trace.companions import NO_STATE, Companion, Companions
from .._trace.trace import NO_PARAMETERS, Trace
from .driver import Driver
from .request import require_differentiable
from .task import Task

# Checked options are kept for this many different calls.
MOST_SETTINGS = 32
# The memory of a solve is kept for the next up to this many equations. Beyond, it counts for more
# than the time to set it up.
LARGEST_KEPT = 2000
PLAIN_OPTIONS = {float, int, bool, str, type(None), np.float64}


class Outcome(NamedTuple):
    """A run that has ended; `error` is what has stopped it early."""

    driver: Driver
    stats: dict[str, Any]
    error: Exception | None
    t: float
    setup: Setup | None = None  # if an adjoint still needs it


class Solver:
    """Threads may share it, since a solve changes nothing here but caches."""

    def __init__(self, fun: Any, options: dict[str, Any], notice: Notice) -> None:
        self.fun, self.options, self.notice = as_function(fun), options, notice
        self._settings: dict[Any, Settings] = {}
        self._archives: dict[Any, Archive] = {}
        self._shelf: dict[Any, Archive] = {}  # those of the functions beside `fun`
        # By kind, the setup of the last solve, if it can serve again.
        self._idle: dict[Any, Any] = {}

    def settings(self, task: Task, options: dict[str, Any]) -> Settings:
        """Return the checked options. Only those that cannot have changed are used again."""
        y0, affine = task.y0, task.p is None and as_affine(self.fun) is not None
        key = _key(options, [len(y0), y0.dtype, affine])
        settings = self._settings.get(key)
        if settings is None:
            settings = read_settings(
                len(y0), y0.dtype.kind == "c", affine, **self.options | options
            )
            if len(self._settings) >= MOST_SETTINGS:
                self._settings.clear()  # without the GIL, a new dict would free one that is in use
            if key is not None:
                self._settings[key] = settings
        return settings

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy only notes why it cannot record, and leaves the warning to the original.
        return Solver, (self.fun, self.options, Notice(silent=True))

    def check(self, task: Task, options: dict[str, Any]) -> None:
        """Raise what is wrong with the options for any state like this one."""
        settings = self.settings(task, options)
        # Neither the user's functions nor the values of this one member are to be judged here.
        if not callable(settings.mass):
            fixed = settings._replace(jac=None if callable(settings.jac) else settings.jac)
            if task.p is not None:
                resets = [
                    replace(each, at=0) if callable(each.at) else each for each in task.resets
                ]
                task = task._replace(doses=(*map(_stand_in, task.doses),), resets=(*resets,))
            self.prepare(task._replace(y0=abs(task.y0).astype(task.y0.dtype)), fixed, Stats())
        elif task.differentiates():
            raise ValueError("`sensitivities` are not supported with a `mass` that is a function.")

    def prepare(
        self, task: Task, settings: Settings, stats: Stats, agenda: Agenda | None = None
    ) -> Setup:
        """Make the remaining checks."""
        fun, jac, p = self.fun, settings.jac, task.p
        if p is not None:
            fun = task.form.bind(fun, p)
            jac = task.form.bind(jac, p) if callable(jac) and not hasattr(jac, "matvec") else jac
        agenda = agenda or _agenda(task, Companions(task.form, NO_PARAMETERS if p is None else p))
        setup = Setup(settings, fun, jac, task.t0, task.y0, task.bound, stats, agenda)
        if task.differentiates() and len(task.y0):
            require_differentiable(settings, setup.method, setup.problem, task.budget > 0)
        return setup

    def solve(self, task: Task, settings: Settings) -> Outcome:
        """Run on the recordings at hand, or on new ones if those are outdated, or else plainly."""
        if not settings.jit or isinstance(self.fun, Native) or not len(task.y0):
            return self._run(task, settings, None)
        key = task.y0.shape, task.y0.dtype.kind, settings.vectorized, task.form
        archive = self._archives.get(key)
        if archive is not None and not archive.changed():
            outcome = self._run(task, settings, archive)
            if not isinstance(outcome.error, Outdated):
                return outcome
        shape = (len(task.y0), 1) if settings.vectorized else task.y0.shape
        archive = Archive(self.fun, shape, task.y0.dtype.kind == "c", task.form, self.notice, True)
        outcome = self._run(task, settings, archive)
        archive.reused, self._archives[key] = True, archive
        return self._run(task, settings, None) if isinstance(outcome.error, Outdated) else outcome

    def _run(self, task: Task, settings: Settings, archive: Archive | None) -> Outcome:
        # Whoever takes it has it alone, so threads need no lock.
        setup: Setup | None = self._idle.pop(task.budget > 0 or task.kinds, None)
        integrator: Integrator | None = None
        agenda: Agenda | None = None
        driver = Driver(task)
        try:
            if task.doses or task.resets or task.events is not None or task.differentiates():
                agenda = self._accompany(task, settings, driver)
            if setup is not None and _serves(setup, task, settings, archive):
                integrator = setup.again(task.t0, task.y0, task.bound, agenda, driver.columns)
            if integrator is None:
                setup = None
                setup = self._anew(task, settings, archive, agenda)
                setup.columns = driver.columns
                integrator = setup.start(task.t0, task.y0, task.bound)
            assert setup is not None
            run = None
            if integrator is not None:
                monitor: Monitor | None = setup.monitor
                run = Run(integrator, monitor, driver.events)
                integrator.progress.open_ended = (
                    (driver.events is not None and driver.events.may_stop)
                    or (monitor is not None and monitor.may_stop)
                    or task.until is not None
                )
            driver.collect(run)
            if integrator is not None and _is_outdated(
                integrator, integrator.stepper.t != task.bound
            ):
                raise Outdated
        except Exception as error:
            if type(error) is StepFailure and integrator is not None:
                error = Outdated() if _is_outdated(integrator, False) else error
            t = task.t0 if integrator is None else integrator.stepper.t
            return Outcome(driver, driver.stats(setup), error, t)
        reusable = integrator is not None and len(task.y0) <= LARGEST_KEPT and setup.reusable()
        stats = driver.stats(setup)
        if reusable and not task.budget:
            self._idle[task.kinds] = setup
        return Outcome(driver, stats, None, task.bound, setup if reusable and task.budget else None)

    def release(self, outcome: Outcome) -> None:
        """Take back the setup of a solve whose adjoint is no longer needed."""
        if outcome.setup is not None:
            self._idle[True] = outcome.setup

    def _anew(
        self, task: Task, settings: Settings, archive: Archive | None, agenda: Agenda | None
    ) -> Setup:
        if task.p is not None:  # later solves will fill this array again
            task = task._replace(p=task.p.copy())
        setup = self.prepare(task, settings, Stats(), agenda)
        if archive is not None:
            p = NO_PARAMETERS if task.p is None else task.p
            setup.trace = Trace(archive, setup.problem.rhs.unrecorded(), p)
        return setup

    def _accompany(self, task: Task, settings: Settings, driver: Driver) -> Agenda | None:
        """Give the driver its events and columns, and return the doses and resets."""
        p = NO_PARAMETERS if task.p is None else task.p
        companions = Companions(task.form, p, self._shelf if settings.jit else None)
        if task.events is not None:
            roots = []
            for index, event in enumerate(task.events):
                function = Companion(f"`events[{index}]`", event, companions)
                roots.append(Root(function, task.t0, task.y0))
            driver.events = Roots(roots, task.events)
        if task.differentiates():
            driver.origin = _origin(task, companions)
            columns, sizes = _columns(self.fun, task, companions, driver.origin, settings)
            driver.expect(columns, sizes)
        agenda = _agenda(task, companions)
        if agenda is not None:
            driver.fired = agenda.fired
        return agenda


def _key(options: dict[str, Any], parts: list[Any]) -> tuple[Any, ...] | None:
    for name, value in options.items():
        if type(value) not in PLAIN_OPTIONS:
            return None
        parts += name, type(value), value
    return tuple(parts)


def _agenda(task: Task, companions: Companions) -> Agenda | None:
    if not (task.doses or task.resets):
        return None
    return Agenda(task.doses, task.resets, len(task.y0), companions, task.period)


def _stand_in(dose: Dose) -> Dose:
    return Dose(dose.into, 0, 0, 1 if callable(dose.duration) else dose.duration)


def _origin(task: Task, companions: Companions) -> Any:
    """Return the derivatives of `y0` by the parameters, or None."""
    if not task.wrt or task.tangents is not None:
        return None
    if not callable(task.origin):
        return task.origin
    start = Companion("`y0`", task.origin, companions, True)
    return linearized(start, 0.0, NO_STATE, NO_STATE, task.wrt)[:, 1:]


def _columns(
    fun: Any, task: Task, companions: Companions, origin: Any, settings: Settings
) -> tuple[Columns, Array]:
    """Return the directions that a task asks for, and their lengths."""
    function = Companion("`fun`", fun, companions)
    if isinstance(fun, Native) and task.p is not None:
        unnamed = Companions(Form(len(task.p)), task.p)
        function = Companion("`fun`", lambda t, y, p: fun.with_data(p)(t, y), unnamed)
    if task.tangents is not None:
        seeds, start, sizes = task.tangents
        return Columns(function, task.wrt, seeds, start, task.budget), sizes
    if task.budget:
        small = settings.tolerance.typical(0 * task.y0)
        return probes(function, task.wrt, task.y0, origin, small, task.budget), NO_STATE
    dense = origin.toarray() if sparse.issparse(origin) else origin
    return each_alone(function, task.wrt, task.y0, dense, task.kinds[1])


def _serves(setup: Setup, task: Task, settings: Settings, archive: Archive | None) -> bool:
    """Tell whether a kept setup suits a task, and if so, give it the parameters."""
    trace = setup.trace
    if trace is None or trace.archive is not archive or setup.settings is not settings:
        return False
    if task.p is not None:
        trace.p[:] = task.p
    return True


def _is_outdated(integrator: Integrator, cut_short: bool) -> bool:
    """Compare a recording with a plain call at the last state, unless the run has done so."""
    stepper, rhs = integrator.stepper, integrator.stepper.problem.rhs
    trace: Trace | None = rhs.trace
    if trace is None or not (trace.active and (cut_short or trace.archive.reused)):
        return False
    y = rhs.shown(stepper.polynomial.state())
    return trace.compare(stepper.nearest(stepper.t), y) is False
