"""Going on after a break."""

from __future__ import annotations

from typing import Any

from .._stepper.stepper import Stepper
from .algebraic import restarted_state
from .stops import Stops


def resume(stepper: Stepper, stops: Stops, y: Any, smooth: bool, heading: Any) -> None:
    """Restart from `y`, or from the stepper's own state, with its algebraic equations met."""
    # At a mere kink, variables of higher index jump.
    if (smooth and stepper.problem.tolerance.excess is None) or not stepper.problem.mass.singular:
        stepper.restart(y, smooth)
        return
    y = stepper.polynomial.state() if y is None else y
    stepper.restart(restarted_state(stepper, stops.time, y, heading), False)
    stepper.rebuild()  # the search may have improved the Jacobian
