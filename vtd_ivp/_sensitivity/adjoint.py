# compiled
"""The sweep backward through a journal: the transpose of all that the tangents have undergone.

The transpose of a step of dG(r) is such a step backward in time, so this discrete adjoint is also
a consistent one (Becker and Rannacher 2001). The tangents of the run have chosen its steps.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._engine.backend import quick_retracer
from .._engine.interface import Follower, Retracer
from .._engine.retracer import ArrayRetracer
from .._scales import EPS, MANY_ULPS
from .._step.stepper import Stepper
from .journal import Journal, Page
from .maps import Carried, Map

# The iterations of all steps together may leave this share of `rtol`.
SHARE = 0.5
# A step on which it fails is halved, this many times at most.
HALVINGS = 12


class Adjoint:
    """Works with the engine of a run that has ended."""

    def __init__(self, stepper: Stepper, follower: Follower, directions: Any) -> None:
        self._stepper, self._follower, self._directions = stepper, follower, directions
        self._quick: Retracer | None = quick_retracer(stepper.problem, follower)

    def _follow(self) -> None:
        stepper, recorded = self._stepper, self._directions.recorded()
        if self._quick is not None:
            self._follower.follow(stepper.corrector, recorded, self._directions.columns)
            self._quick.follow(recorded, stepper.problem.jacobian.pattern)

    def _hold(self, held: Array) -> None:
        stepper, problem = self._stepper, self._stepper.problem
        problem.state.held[:] = held
        problem.mass.refresh()
        stepper.restart(stepper.t, stepper.polynomial.state(), False)
        self._follow()

    def sweep(self, journal: Journal, times: Array, weights: Array, carried: Carried) -> None:
        """Carry gradients from the end of a run to its start, and add those of its outputs.

        `weights` has a row for each of the sorted `times`.
        """
        state, count = self._stepper.state, len(times)
        rtol = self._stepper.problem.tolerance.tightest
        self._share: float = max(SHARE * rtol / len(journal.entries), MANY_ULPS * EPS)
        self._moments: list[float] = times.tolist()
        self._slow: Retracer | None = None
        self._follow()
        try:
            for entry in reversed(journal.entries):
                if type(entry) is Page:
                    count = self._page(entry, times, weights, count, carried, HALVINGS)
                elif isinstance(entry, Map):
                    entry.backward(carried)
                elif entry is not None:
                    self._hold(entry)
                elif count:
                    carried.y += weights[0]
        finally:
            if journal.held is not None and not np.array_equal(state.held, journal.held):
                self._hold(journal.held)

    def _page(
        self, page: Page, times: Array, weights: Array, last: int, carried: Any, halvings: int
    ) -> int:
        """Retrace a step, and return the number of outputs that come before it."""
        stepper, first = self._stepper, last
        while first and (self._moments[first - 1] - page.start) * stepper.state.direction > 0:
            first -= 1
        own, rows = times[first:last], weights[first:last]
        if stepper.problem.rhs.floor is not None:
            rows = np.where(stepper.state.held, 0.0, rows)
        if self._quick is not None and halvings == HALVINGS:
            if stepper.table is not page.table:
                stepper.set_degree(page.table.r)
            if self._quick.retrace(page, own, rows, carried, self._share):
                return first
        if self._slow is None:
            self._slow = ArrayRetracer(stepper.problem, self._directions, stepper.layout)
        if self._slow.retrace(page, own, rows, carried, self._share):
            return first
        middle = (page.start + page.end) / 2
        if not halvings or middle in (page.start, page.end):
            raise RuntimeError(
                f"The adjoint cannot be carried back past t = {page.end!r}: the derivatives of "
                "`fun` are not finite there, or its Jacobian is wrong."
            )
        last = self._page(page.part(middle, page.end), times, weights, last, carried, halvings - 1)
        return self._page(
            page.part(page.start, middle), times, weights, last, carried, halvings - 1
        )
