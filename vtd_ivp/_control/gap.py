"""Transients that are faster than the spacing of floating-point times.

The way from one time to the next number is then made in steps on a clock of their own, which
starts at zero. They keep their error control, and no output can be asked of them.
"""

from __future__ import annotations

from math import nextafter, ulp

from .._common import StepFailure
from .._linalg.layout import Layout
from .._step.engine import Engine
from .adaptive import AdaptiveStepper
from .settings import Limits, Method
from .stops import Stop, Window

MAX_STEPS = 2000
DEGREE = 5


class _InnerStepper(AdaptiveStepper):
    """Steps between two neighbouring numbers, while the time that `fun` sees stands still."""

    def _make_engine(self, layout: Layout) -> Engine:
        return Engine(self.problem, layout)

    def _confine(self) -> None:
        self.stop, time, _ = self._stops[-1]
        self.window = Window(time, time)
        self.engine.confine(time, time)

    def _estimate(self) -> tuple[float, float]:
        # An algebraic variable may jump here, and no step is short enough to follow that.
        error = self.engine.estimate()
        return self.engine.filtered_estimate() if self.problem.mass.singular else error, 0.0

    def _unseen(self, h: float, end: float) -> float:
        return 0.0

    def finish(self) -> bool:
        """Try to reach the far side."""
        try:
            for _ in range(MAX_STEPS):
                self._advance()
                if self.t == self.stop:
                    return True
        except StepFailure:
            pass
        return False


class GapCrossingStepper(AdaptiveStepper):
    """An adaptive stepper that does not end where its steps get shorter than time can show."""

    def _cross_gap(self) -> bool:
        end = nextafter(self.t, self.stop)
        time = self.window.nearest(end)
        stops = [Stop(end - self.t, time, time), Stop(0.0, time, time)]
        inner = _InnerStepper(self.problem, Method(DEGREE, 0), stops, self.y, Limits())
        if not inner.finish():
            return False
        self.iterations, self.error = inner.iterations, inner.error
        self._leap(end, inner.y)
        self._control.restart()
        self._h = 2 * ulp(end)
        return True
