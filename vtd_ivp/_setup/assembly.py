"""Putting an integrator together from the parts that a problem needs."""

from __future__ import annotations

from typing import Any

from .._control.controller import Adaptive
from .._control.estimate import Estimate
from .._control.growth import Growth
from .._control.mesh import Mesh, OnMesh
from .._dae.projected import ProjectedEstimate
from .._events.actions import Actions
from .._events.agenda import Agenda
from .._events.barriers import Barriers
from .._events.events import Events
from .._events.holds import Holds
from .._events.locator import Locator
from .._events.pulses import Pulses
from .._events.switches import Switches
from .._problem.problem import Problem
from .._run.fidelity import Fidelity
from .._run.gap import bridge
from .._run.integrator import Integrator
from .._scheme.arithmetic import DOUBLE
from .._sensitivity.columns import Columns
from .._sensitivity.guards import Scout, Steep
from .._sensitivity.tangents import Tangents
from .._settings import Method
from .._step.diagnosis import Diagnosis, Roundoff
from .._step.stepper import Stepper


def assemble(
    problem: Problem,
    method: Method,
    mesh: Mesh | None,
    columns: Columns | None,
    agenda: Agenda | None = None,
) -> Integrator:
    """Return an integrator that has not begun.

    Sensitivities need every switch, and a new Jacobian also where the state rests.
    """
    every, trace = columns is not None, problem.rhs.trace
    stepper = Stepper(problem, method, mesh is not None, every)
    holds = None if problem.rhs.floor is None else Holds(stepper, problem.rhs.floor)
    diagnosis = Diagnosis(stepper, Roundoff(stepper)) if problem.arithmetic is DOUBLE else None
    relied_on = trace is not None and trace.active and (trace.compiled or every)
    controller: Any
    tangents, guards = None, []
    if mesh is not None:
        controller = OnMesh(stepper, mesh)
        actions = None if agenda is None else Actions(stepper, controller, agenda)
        events = Events(stepper, controller, None, trace, None, holds, None, False, actions)
    else:
        if columns is not None:
            tangents = Tangents(stepper, columns)
        estimate = ProjectedEstimate(problem) if problem.tolerance.has_index_three() else Estimate()
        controller, pulses = Adaptive(stepper, tangents or estimate), Pulses(stepper)
        switches = (
            Switches(stepper, trace, every) if relied_on and trace.recording.switched else None
        )
        locator = Locator(stepper, every)
        actions = None if agenda is None else Actions(stepper, controller, agenda)
        events = Events(
            stepper, controller, locator, trace, switches, holds, pulses, every, actions
        )
        guards = [Barriers(stepper, events), pulses, Growth(stepper, controller)]
        if tangents is not None:
            guards += [
                Steep(stepper, controller, events, tangents.directions),
                Scout(stepper, events, tangents.directions),
            ]
    fidelity = trace and Fidelity(stepper, events, trace, relied_on)
    guards = [guard for guard in [fidelity, *guards] if guard is not None]
    return Integrator(stepper, controller, events, guards, diagnosis, tangents, bridge)
