"""What adaptive steps and steps on a mesh share."""

from __future__ import annotations

from .._common import StepFailure
from .._linalg.pattern import LayoutOutgrown
from .._problem.differences import DifferencedJacobian
from .._problem.review import Review
from .._restarts.slivers import Slivers
from .._restarts.stops import Stops
from .._stepper.stepper import Stepper


class Integrator:
    """Makes one accepted step at a time.

    Attributes
    ----------
    error : float
        The estimate of the last step.
    """

    def __init__(self, stepper: Stepper, stops: Stops) -> None:
        self.stepper, self.stops, self.error = stepper, stops, 0.0
        self._slivers = None if stepper.problem.tolerance.excess is None else Slivers()
        self._review: Review | None = None
        self._healthy = stepper.stats.steps  # the steps up to the last one of a sound size

    def advance(self) -> None:
        """Find a step that can be accepted, and accept it."""
        raise NotImplementedError

    def step(self) -> None:
        """Make one step, or raise `StepFailure` or what the user's functions kept raising."""
        while True:
            try:
                self.advance()
                return
            except LayoutOutgrown:
                self.stepper.rebuild()
            except StepFailure:
                if not self.review().give_up():
                    self.stepper.problem.rhs.raise_excused(self._healthy)
                    raise
                self.stepper.rebuild()
                self.start_over()

    def start_over(self) -> None:
        """Forget the failures so far, which were the fault of a guessed pattern."""

    def review(self) -> Review:
        """Return the review of the problem's Jacobian."""
        if self._review is None:
            self._review = Review(self.stepper.problem)
        return self._review

    def improve_jacobian(self) -> bool:
        """Check the latest Jacobian after a failure, and tell whether the next will be better."""
        stepper = self.stepper
        if isinstance(stepper.problem.jacobian, DifferencedJacobian) and stepper.newton.reuse.fresh:
            improved = self.review().inspect(*stepper.corrector.linearization())
        else:
            improved = self.review().inspect(stepper.nearest(stepper.t), stepper.polynomial.state())
        if improved:
            stepper.rebuild()
        return improved

    def accept(self, end: float, cut: bool) -> None:
        """Accept the step that was last tried, which a stop or the mesh may have `cut`."""
        self.stepper.accept(end)
        if self._slivers is not None:
            self._slivers.mend(self.stepper, cut)
