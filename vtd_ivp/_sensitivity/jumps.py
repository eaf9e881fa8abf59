"""What a jump of `fun` does to the tangents, if its time moves with them.

A switch that comes later by d leaves M y short of where it would be by d times the jump of `fun`.
"""

from __future__ import annotations

from itertools import pairwise
from math import ulp
from typing import NamedTuple

import numpy as np

from .._common import Array, StepFailure, quiet
from .._dae.consistency import NotConsistent, Projector
from .._step.stepper import Stepper
from .._trace import recording
from .columns import Columns
from .directions import Directions

# The algebraic equations are linearised this share of the last step away from a switch, so that
# no difference reaches across it. Each round on them gains about as many digits.
ASIDE, ROUNDS = 1e-4, 3
# A jump counts if it could move the state by this many tolerances in the whole span.
FAINT = 1e-3
# A switch has passed zero, and not jumped across it, if its change is within this many times
# what its rate explains.
CONTINUOUS = 100.0
# Delays count as one if they differ by less than this share.
SAME_DELAY = 1e-7
# To tell switches apart, they are moved this many times the width of their bracket.
APART = 1e3
# A switch that is known only by its jump is placed to this share of how far it has moved.
PLACED = 1e-11


class Side(NamedTuple):
    """A point just before or just after a switch."""

    t: float
    y: Array


def _failure(reason: str) -> StepFailure:
    return StepFailure(f"The sensitivities cannot be carried on from here, because {reason}.")


class Jumps:
    """Gives the tangents at a start or a restart."""

    def __init__(
        self, stepper: Stepper, columns: Columns, directions: Directions, h: float
    ) -> None:
        """Take `h` for the size of the last step that was no mere leap."""
        self._length, self._direction = abs(h), np.sign(h)
        self._stepper, self._problem = stepper, stepper.problem
        self._columns, self._directions = columns, directions
        self._aside: Array | float = 0.0

    def _projector(self, point: Side, side: int) -> Projector:
        try:
            return Projector(self._problem, point.t, point.y + side * self._aside, 0 * point.y)
        except NotConsistent:
            raise _failure("the algebraic equations are singular") from None

    def settled(self, tangents: Array, impulses: Array | None = None) -> Array:
        """Add M^-1 times the impulses, and meet the algebraic equations at the current state."""
        stepper, problem = self._stepper, self._problem
        if not problem.mass.singular:
            return (
                tangents
                if impulses is None
                else tangents + np.array([*map(problem.solve_mass, impulses)])
            )
        here = Side(stepper.nearest(stepper.t), stepper.polynomial.state())
        projector = self._projector(here, 1)
        if impulses is not None:
            tangents = tangents + np.array([*map(projector.solve_mass, impulses)])
        for _ in range(ROUNDS):
            tangents = tangents + np.array(
                [*map(projector.onto, self._directions.at(*here, tangents))]
            )
        return tangents

    def across(self, tangents: Array, near: Side, far: Side) -> Array:
        """Return the tangents after a restart; `far` is from before algebraic variables jumped."""
        stepper, rhs = self._stepper, self._problem.rhs
        before, after = rhs(*near), rhs(far.t, stepper.polynomial.state())
        if far.t != near.t:
            self._aside = (far.y - near.y) * (ASIDE * self._length / abs(far.t - near.t))
        slope = self._slope(near, before)
        delays = self._recorded_delays(tangents, near, far, slope)
        # Switches that coincide may cancel, and yet each have its effect.
        if (delays is None or delays.shape[1] == 1) and not self._counts(after - before, near.y):
            return self.settled(tangents)
        if delays is None:
            delays = self._found_delays(tangents, near, far, slope)[:, None]
        impulses = np.array([
            self._impulse(np.sort(each), column, tangents[column], near, far, slope, before, after)
            for column, each in enumerate(delays)
        ])  # fmt: skip
        if not np.isfinite(impulses).all():
            raise _failure("the state only touches a switch, so they are infinite")
        return self.settled(tangents, impulses)

    def _counts(self, jump: Array, y: Array) -> bool:
        mass, tolerance = self._problem.mass, self._problem.tolerance
        with quiet():
            faint = FAINT * mass.bound(tolerance.scale(y, y)) / self._problem.state.span
        return bool((abs(jump) > faint)[mass.row_sizes > 0].any())

    def _slope(self, near: Side, load: Array) -> Array:
        """Return y' just before a switch."""
        problem = self._problem
        if not problem.mass.singular:
            return problem.solve_mass(load)
        projector, step = self._projector(near, -1), -ASIDE * self._length * self._direction
        slope = projector.solve_mass(load)
        for _ in range(ROUNDS if step else 0):
            one, two = (problem.rhs(near.t + k * step, near.y + k * step * slope) for k in (1, 2))
            slope = slope + projector.onto((4 * one - two - 3 * load) / (2 * step))
        return slope

    def _recorded_delays(
        self, tangents: Array, near: Side, far: Side, slope: Array
    ) -> Array | None:
        """Return for each tangent how much later each switch comes that has just been passed."""
        trace, columns = self._problem.rhs.trace, self._columns
        program = trace and trace.made(recording.all_switches)
        if program is None:
            return None
        old, new = trace.run(program, *near), trace.run(program, *far)
        delays = []
        for index in np.flatnonzero(
            (old != new) & (old != recording.NEVER) & (new != recording.NEVER)
        ):
            gap = trace.made(recording.gap, int(index))
            value, by_t, *gradient = trace.run(gap, *near)
            by_y, by_p = np.array(gradient[: columns.n]), gradient[columns.n :]
            with quiet():
                rate, shift = by_t + by_y @ slope, tangents @ by_y
                shift[: columns.by_p] += columns.sizes[: columns.by_p] * by_p[: columns.by_p]
                explained = abs(by_t * (far.t - near.t)) + abs(by_y) @ abs(far.y - near.y)
                rounding = abs(by_t) * ulp(near.t) + abs(by_y) @ np.spacing(abs(near.y))
                if abs(trace.run(gap, *far)[0] - value) <= CONTINUOUS * (explained + rounding):
                    delays.append(np.where(shift == 0, 0.0, -shift / rate))
        return np.array(delays).T if delays else None

    def _found_delays(self, tangents: Array, near: Side, far: Side, slope: Array) -> Array:
        """Place a jump anew on both sides of each tangent."""
        call, span = self._directions.call, self._problem.state.span
        before, after = call(*near, 0, 0.0), call(*far, 0, 0.0)
        with quiet():
            row = np.nanargmax(np.append(abs(after - before) / (abs(after) + abs(before)), 0))
        if row == len(before):
            return np.zeros(len(tangents))

        def place(column: int, step: float) -> float:
            def passed(shift: float) -> bool:
                y = near.y + shift * slope + step * tangents[column]
                value = call(near.t + shift, y, column, step)[row]
                return bool(abs(value - after[row]) < abs(value - before[row]))

            low, high = 0.0, far.t - near.t
            while passed(low) or not passed(high):
                low, high = (3 * low - 2 * high, low) if passed(low) else (high, 3 * high - 2 * low)
                if not 0 < abs(high - low) < span:
                    return np.nan
            while abs(high - low) > max(PLACED * abs(step) * span, ulp(near.t)):
                middle = (low + high) / 2
                low, high = (low, middle) if passed(middle) else (middle, high)
            return (low + high) / 2

        steps = enumerate(self._directions.steps(near.y, tangents))
        return np.array([(place(j, step) - place(j, -step)) / (2 * step) for j, step in steps])

    def _impulse(
        self,
        delays: Array,
        column: int,
        tangent: Array,
        near: Side,
        far: Side,
        slope: Array,
        before: Array,
        after: Array,
    ) -> Array:
        """Sum up switches that coincide, but move apart along a tangent."""
        delays = delays[::-1] if self._direction < 0 else delays
        total = before * delays[0] - after * delays[-1]
        for early, late in pairwise(delays):
            if abs(late - early) <= SAME_DELAY * abs(delays).max():
                between = before
            elif self._problem.mass.singular:
                raise _failure("switches of a DAE coincide that move differently")
            else:
                step = APART * abs((far.t - near.t) / (late - early))
                shift = step * (early + late) / 2
                y = near.y + shift * slope + step * tangent
                between = self._directions.call(near.t + shift, y, column, step)
            total += between * (late - early)
        return total
