"""Transients that are faster than the spacing of floating-point times.

The way from one time to the next number is then made in steps on a clock of their own, which
starts at zero. They keep their error control, and no output can be asked of them.
"""

from __future__ import annotations

from .._common import Array, StepFailure
from .._control.controller import Adaptive
from .._control.estimate import FilteredEstimate
from .._dae.starts import TRIAL_DEGREE
from .._events.events import Events
from .._events.locator import Locator
from .._settings import Method
from .._step.stepper import Stepper
from .integrator import Integrator

MAX_STEPS = 2000


def bridge(outer: Stepper, end: float) -> Array | None:
    """Return the state at the next number, if it can be reached while the time stands still."""
    stepper = Stepper(outer.problem, Method(TRIAL_DEGREE, 0, radau=True), False)
    controller = Adaptive(stepper, FilteredEstimate())
    integrator = Integrator(stepper, controller, Events(stepper, controller, Locator(stepper)), [])
    integrator.begin_aside(outer.polynomial.state(), end - outer.t, outer.nearest(end))
    try:
        for _ in range(MAX_STEPS):
            integrator.step()
            if stepper.t == end - outer.t:
                return stepper.polynomial.state()
    except StepFailure:
        pass
    return None
