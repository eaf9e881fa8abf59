"""Steps on a given mesh."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from math import floor

from scipy.integrate import OdeSolver

from .._common import EPS, StepFailure
from .._guards.guard import Guard
from .._newton.newton import Trouble
from .._newton.rescue import Rescue
from .._restarts.resume import resume
from .._restarts.stops import Stops
from .._scheme.arithmetic import DOUBLE
from .._stepper.stepper import Stepper
from .integrator import Integrator
from .stall import explain

# A mesh point within this many roundings of a stop is that stop.
SAME_TIME = 8


class Mesh:
    """The points `origin + i * step`, each with a single rounding, or else the given ones."""

    def __init__(self, origin: float, step: float, points: Sequence[float] = ()) -> None:
        self.origin, self.step, self.points = origin, step, list(points)

    def index_after(self, t: float, direction: float) -> int:
        """Return the number of the first point beyond a time."""
        if self.points:
            return bisect_right(self.points, direction * t, key=direction.__mul__)
        index = floor(direction * (t - self.origin) / self.step) - 1
        while direction * (self.point(index, direction) - t) <= SAME_TIME * EPS * abs(
            t - self.origin
        ):
            index += 1
        return index

    def point(self, index: int, direction: float) -> float:
        """Return a point by its number."""
        if not self.points:
            return self.origin + index * (direction * self.step)
        if index >= len(self.points) or (self.points[-1] - self.points[0]) * direction <= 0:
            raise StepFailure("`mesh` has no more points on the way to `t_bound`.")
        return self.points[index]


class MeshIntegrator(Integrator):
    """Steps from one mesh point or stop to the next, or fails."""

    def __init__(self, stepper: Stepper, stops: Stops, mesh: Mesh, guards: list[Guard]) -> None:
        Integrator.__init__(self, stepper, stops)
        self._mesh, self._guards = mesh, guards
        self._index = mesh.index_after(stepper.t, stops.direction)

    def advance(self) -> None:
        """See `Integrator`."""
        stepper, stops = self.stepper, self.stops
        if stepper.t == stops.time:
            resume(stepper, stops, None, stops.advance(), None)
        while not self._try():
            pass

    def _try(self) -> bool:
        stepper, stops = self.stepper, self.stops
        point = self._mesh.point(self._index, stops.direction)
        close = SAME_TIME * EPS * max(abs(self._mesh.origin), abs(stops.time))
        beyond = stops.direction * (point - stops.time)
        end = stops.time if beyond >= -min(close, abs(point - stepper.t) / 4) else point
        if end == stepper.t:
            raise StepFailure(f"{OdeSolver.TOO_SMALL_STEP} Raise `fixed_step`.")
        trouble = stepper.attempt(end)
        if trouble is not None and not self._rescue(end, trouble):
            return False
        self.error = stepper.polynomial.estimate()
        for guard in self._guards:
            if guard.check(end) != 1:
                return False
        self._index += beyond <= close
        self._healthy = stepper.stats.steps + 1
        self.accept(end, True)
        return True

    def _rescue(self, end: float, trouble: Trouble) -> bool:
        """Solve the step by other means and return True, or return False to have it tried again."""
        stepper, detail = self.stepper, self.stepper.corrector.failure
        problem, step = stepper.problem, stepper.interval(stepper.t, end)
        if trouble is not Trouble.START:
            if problem.arithmetic is DOUBLE and self.improve_jacobian():
                return False
            rescue = Rescue(problem, stepper.layout, stepper.equations, stepper.newton.tolerance)
            result = rescue.solve(step, stepper.polynomial.state(), stepper.polynomial.inherited())
            if not isinstance(result, Trouble):
                stepper.polynomial.predict(stepper.t, end)
                stepper.polynomial.set_unknowns(result)
                return True
            trouble, detail = result, rescue.corrector.failure
        raise StepFailure(
            f"The step to {float(step.end)!r} on the fixed mesh has no solution, because "
            f"{explain(problem, trouble, detail)}. Or take smaller steps, "
            "or set `rtol` if `fun` is noisy."
        )
