"""Transients that are faster than the spacing of floating-point times.

The way from one time to the next number is then made in steps on a clock of their own, which
starts at zero. They keep their error control, and no output can be asked of them.
"""

from __future__ import annotations

from .._common import Array, StepFailure
from .._control.controller import Controller
from .._control.estimate import FilteredEstimate
from .._restarts.breaks import Breaks
from .._restarts.stops import Stops
from .._settings import Limits, Method
from .._stepper.stepper import Stepper
from .adaptive import AdaptiveIntegrator

MAX_STEPS = 2000
DEGREE = 5


def bridge(outer: Stepper, end: float) -> Array | None:
    """Return the state at the next number, if it can be reached while the time stands still."""
    stepper = Stepper(
        outer.problem, Method(DEGREE, 0, plain=True), 0.0, outer.polynomial.state(), False
    )
    stops = Stops(stepper, end - outer.t, ())
    stepper.confine(outer.nearest(end), outer.nearest(end))
    controller = Controller(stepper, FilteredEstimate())
    controller.start(Limits(), stops.direction)
    breaks = Breaks(stepper, stops, controller, None)
    integrator = AdaptiveIntegrator(stepper, stops, controller, breaks, [], None)
    try:
        for _ in range(MAX_STEPS):
            integrator.advance()
            if stepper.t == stops.time:
                return stepper.polynomial.state()
    except StepFailure:
        pass
    return None
