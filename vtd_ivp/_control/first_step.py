# compiled
"""The size of a step that has no predecessor, after Hairer, Nørsett and Wanner, section II.4."""

from __future__ import annotations

from math import inf

from .._scales import EPS, WIDE_STEP
from .._step.stepper import Stepper
from .step_size import MAX_GROWTH

# The probe moves the state by this share of its size.
PROBE = 0.01
# The step takes at most this share of the span.
FIRST_SHARE = 0.15
# The estimate for exp(t) is about this times (h / 4)^(r + 1) / (r + 1)!.
JUMP_SIZE = 8.0


def first_step(stepper: Stepper) -> float:
    """Guess a size from how fast the slope changes, or return NaN if there is no finite slope.

    The guess scales with the unit of time.
    """
    span, direction = stepper.state.span, stepper.state.direction
    speed, probe = stepper.probe.speed(stepper.nearest(stepper.t)), WIDE_STEP * span
    if speed != speed:
        return speed
    if 0 < speed < inf:
        probe = min(probe, PROBE * max(stepper.probe.size, 1.0) / speed)
    if speed == inf or probe == 0:
        return probe
    change = stepper.probe.change(stepper.nearest(stepper.t + direction * probe), direction * probe)
    if not change < inf or change == speed == 0:
        return probe
    # From rest only the forcing sets a scale of time, which lasts while it keeps growing.
    longest = FIRST_SHARE * span
    while speed * longest < 1 and change > 0 and MAX_GROWTH * probe < longest:
        later = direction * MAX_GROWTH * probe
        further = stepper.probe.change(stepper.nearest(stepper.t + later), later)
        if not MAX_GROWTH / 2 * change < further < inf:
            break
        probe, change = MAX_GROWTH * probe, further
    if change == 0:
        return longest
    # The solution is taken for amplitude * exp(t / time), whose estimate is known.
    time = probe * max(speed / change, 1.0)
    bound = 1.0 / (JUMP_SIZE * max(max(speed, change) * time, EPS**2))
    for order in range(2, stepper.degree + 2):
        bound *= order
    return min(4 * time * bound ** (1.0 / (stepper.degree + 1)), longest)
