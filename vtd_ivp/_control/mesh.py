# compiled
"""Steps on a given mesh."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from math import floor

from scipy.integrate import OdeSolver

from .._common import StepFailure
from .._scales import EPS, FEW_ULPS
from .._settings import Limits
from .._step.stepper import Stepper
from .controller import Controller

# A mesh point within this many roundings of a stop is that stop, since both have a few.
SAME_TIME = 2 * FEW_ULPS


class Mesh:
    """The points `origin + i * step`, each with a single rounding, or else the given ones."""

    def __init__(self, origin: float, step: float, points: Sequence[float] = ()) -> None:
        self.origin, self.step, self.points = origin, step, list(points)

    def index_after(self, t: float, direction: float) -> int:
        """Return the number of the first point beyond a time."""
        if self.points:
            return bisect_right(self.points, direction * t, key=direction.__mul__)
        index = floor(direction * (t - self.origin) / self.step) - 1
        close = SAME_TIME * EPS * abs(t - self.origin)
        while direction * (self.point(index, direction) - t) <= close:
            index += 1
        return index

    def point(self, index: int, direction: float) -> float:
        """Return a point by its number."""
        if not self.points:
            return self.origin + index * (direction * self.step)
        if index >= len(self.points) or (self.points[-1] - self.points[0]) * direction <= 0:
            raise StepFailure("`mesh` has no more points on the way to `t_bound`.")
        return self.points[index]


class OnMesh(Controller):
    """Steps from one mesh point or stop to the next, whatever their error."""

    _index: int
    _reaching: float

    def __init__(self, stepper: Stepper, mesh: Mesh) -> None:
        Controller.__init__(self, stepper, True)
        self._mesh = mesh

    def start(self, limits: Limits) -> None:
        Controller.start(self, limits)
        self._index = self._mesh.index_after(self._stepper.t, self._stepper.state.direction)

    def propose(self, stop: float) -> float:
        t, direction = self._stepper.t, self._stepper.state.direction
        point = self._mesh.point(self._index, direction)
        close = SAME_TIME * EPS * max(abs(self._mesh.origin), abs(stop))
        beyond = direction * (point - stop)
        end = stop if beyond >= -min(close, abs(point - t) / 4) else point
        if end == t:
            raise StepFailure(f"{OdeSolver.TOO_SMALL_STEP} Raise `fixed_step`.")
        self._reaching = end if beyond <= close else point
        return end

    def approves(self) -> bool:
        self.error = self._stepper.polynomial.estimate()
        return True

    def plan(self, h: float, stopped: bool) -> None:
        self._index += self._stepper.t == self._reaching
