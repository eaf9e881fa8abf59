"""The Jacobian of a recording."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._linalg.pattern import LayoutOutgrown
from .._problem.differences import DifferencedJacobian
from .._problem.problem import Problem
from . import recording
from .trace import Trace


class RecordedJacobian(DifferencedJacobian):
    """Exact entries, and differences where those are not finite or the recording is given up."""

    def __init__(self, problem: Problem, trace: Trace) -> None:
        super().__init__(
            problem.rhs, problem.jacobian.pattern, problem.tolerance, problem.arithmetic
        )
        self.trace, self.exact, self.survival = trace, True, problem.jacobian.survival
        self.start()

    def start(self) -> None:
        """Take the pattern and the program of the first path."""
        self.pattern, program = self.trace.made(recording.jacobian)
        self.trace.slopes.load(program, self.trace.p)

    def _entries(self, t: Any, y: Array, change: Array) -> Array:
        trace = self.trace
        trace.visit(t, y)
        if trace.slopes.program is None and self.exact:
            self._catch_up()
        if self.exact:
            outputs = trace.slopes(t, y)
            if outputs[-1] == 1 and np.isfinite(outputs).all():
                self.rhs.stats.njev += 1
                return outputs[:-1]
            # An infinite slope by a component that rests at zero would become a pivot, and
            # rounding would then move that component.
            rows, columns = self.pattern.rows, self.pattern.columns
            dropped = ~np.isfinite(outputs[:-1]) & (y[columns] == 0) & (rows != columns)
            return np.where(dropped, 0.0, super()._entries(t, y, change))
        return super()._entries(t, y, change)

    def _catch_up(self) -> None:
        made, known = self.trace.made(recording.jacobian), self.pattern
        if made is None:
            self.retire()
            return
        pattern, program = made
        self.trace.slopes.load(program, self.trace.p)
        if not ((pattern.dense and known.dense) or np.array_equal(pattern.keys, known.keys)):
            self.pattern = pattern
            raise LayoutOutgrown

    def retire(self) -> None:
        """Leave all to differences, on a pattern that paths not yet seen may exceed."""
        self.exact, self.guessed = False, not self.pattern.dense
