"""The runs of a solver that `solve_ivp` or the user drives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._common import Array, StepFailure
from .._events.roots import Pieces
from .._problem.native import Native
from .._problem.parameters import NO_FORM
from .._run.integrator import Integrator
from .._run.run import Handover, Run
from .._stats import Stats
from .._trace.archive import Archive, Notice
from .._trace.trace import NO_PARAMETERS, Trace
from .setup import Setup

# The events of `solve_ivp` and their further arguments, or None for another caller.
Caller = tuple[list[Any], tuple[Any, ...]] | None


def hand_over(setup: Setup, caller: Caller, t0: float, y0: Array, bound: float) -> Handover:
    """Start the first run. A failure to do so is left to the first step."""
    settings = setup.settings
    _attach_trace(setup)
    try:
        integrator = setup.start(t0, y0, bound)
    except StepFailure:
        integrator = None
    given = t0, y0, bound, settings.limits.max_step
    run = None if integrator is None else _run(setup, caller, integrator)
    return Handover(Restarts(setup, caller), run, given, settings.ranks)


def _attach_trace(setup: Setup) -> None:
    fun, _, _, y0, _ = setup.given
    if setup.settings.jit and len(y0) and not isinstance(fun, Native):
        rhs = setup.problem.rhs
        archive = Archive(fun, rhs.shape, y0.dtype.kind == "c", NO_FORM, Notice())
        setup.trace = Trace(archive, rhs.unrecorded(), NO_PARAMETERS)


class Restarts:
    """Returns the run from the values that have been assigned to a solver."""

    def __init__(self, setup: Setup, caller: Caller) -> None:
        self._setup, self._caller = setup, caller

    def __call__(self, *values: Any) -> Run:
        return _run(self._setup, self._caller, self._setup.move(*values))

    def twin(self, stats: Stats) -> Restarts:
        """Return the same for a copy of the solver."""
        agenda = self._setup.agenda
        setup = Setup(self._setup.settings, *self._setup.given, stats, agenda and agenda.twin())
        _attach_trace(setup)
        return Restarts(setup, None)


def _run(setup: Setup, caller: Caller, integrator: Integrator) -> Run:
    events, args = caller or ([], ())
    counts = [getattr(event, "terminal", None) for event in events]
    monitor, pieces = setup.monitor, None
    integrator.progress.open_ended = (
        caller is None or any(counts) or bool(monitor and monitor.may_stop)
    )
    if events and not integrator.controller.fixed:
        pieces = Pieces([_bound(event, args) for event in events], [count == 1 for count in counts])
    return Run(integrator, monitor, pieces, caller is None or bool(events))


def _bound(event: Callable[..., Any], args: tuple[Any, ...]) -> Callable[..., Any]:
    return (lambda t, y: event(t, y, *args)) if args else event
