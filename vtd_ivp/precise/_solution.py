"""The solution of a run in high precision."""

from __future__ import annotations

from typing import Any

from scipy.integrate import OdeSolution
from scipy.interpolate import PPoly

from .._common import Array
from .._output.solution import VTDSolution
from ._arithmetic import lift, working_precision


class PreciseSolution(VTDSolution):
    """A `VTDSolution` that evaluates in the precision of its run, whatever mpmath is set to."""

    def __init__(self, sol: OdeSolution, precision: int, postprocessed: bool) -> None:
        super().__init__(sol)
        self.precision, self._postprocessed = precision, postprocessed

    def __call__(self, t: Any, nu: int = 0, side: str = "left") -> Array:
        with working_precision(self.precision):
            return (super().__call__ if self._postprocessed else super().raw)(t, nu, side)

    def raw(self, t: Any, nu: int = 0, side: str = "left") -> Array:
        with working_precision(self.precision):
            return super().raw(t, nu, side)

    @property
    def jumps(self) -> Array:
        with working_precision(self.precision):
            return super().jumps

    @property
    def error_estimates(self) -> Array:
        with working_precision(self.precision):
            return super().error_estimates

    def to_ppoly(self) -> PPoly:
        """See `VTDSolution`. The result is in double precision."""
        with working_precision(self.precision):
            return super().to_ppoly()

    def _times(self, t: Any) -> Array:
        return lift("`t`", t)
