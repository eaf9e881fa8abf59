# compiled
"""What an adjoint needs to know of a run: its steps and the maps of its jumps, in their order."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._output.interpolant import Step
from .maps import ENTRY_BYTES

# A step keeps this share of its way clear of a kink that was found from the values of `fun`.
CLEAR = 1e-3


class Page:
    """A step, or a part of one from `start` to `end`.

    Attributes
    ----------
    earliest, latest : float
        The times at which `fun` may be called.
    near : ndarray or None
        The last state on the near side, if it ends beyond a switch.
    probes : ndarray
        The tangents at its end, flat.
    """

    step: Step
    start: float
    end: float
    earliest: float
    latest: float
    table: Any
    near: Any
    probes: Array

    def part(self, start: float, end: float) -> Page:
        """Return a part of it."""
        page = page_of(self.step, self.table, self.probes, self.earliest, self.latest)
        page.start, page.end, page.near = start, end, self.near if end == self.end else None
        return page


def page_of(step: Step, table: Any, probes: Array, earliest: float, latest: float) -> Page:
    """Make one."""
    page: Page = Page.__new__(Page)
    page.step, page.table, page.probes, page.near = step, table, probes, None
    page.start, page.end, page.earliest, page.latest = step.start, step.end, earliest, latest
    return page


class Journal:
    """Keeps all within a budget of bytes, or else only checkpoints that far apart.

    Attributes
    ----------
    entries : list
        Pages and maps; None where the first output is taken; and as arrays, the components that
        were held before a change.
    checkpoints : list of tuple
        Times with their states and tangents. Each lies inside a step, clear of all jumps.
    singular : bool
        Whether the derivatives by initial values of zero have been given up.
    """

    def __init__(self, budget: float) -> None:
        self._budget, self._used, self._size = budget, 0.0, 0.0
        self.entries: list[Any] = []
        self.checkpoints: list[tuple[float, Array, Array]] = []
        self.singular = False
        self.held: Array | None = None

    def note(self, entry: Any, size: float) -> None:
        """Add an entry of so many bytes."""
        self._used += size
        if not self.checkpoints:
            self.entries.append(entry)

    def hold(self, held: Array) -> None:
        """Note which components are held from now on."""
        if self.held is not None and not np.array_equal(held, self.held):
            self.note(self.held, held.nbytes)
        self.held = held.copy()

    def write(self, page: Page, tangents: Any) -> None:
        """Add a step; `tangents` have just made theirs."""
        last, self._size = self._size, abs(page.end - page.start)
        self.note(page, page.step.record.nbytes + page.probes.nbytes + ENTRY_BYTES)
        if self._used > self._budget and (self._size >= last or self._used > 1.5 * self._budget):
            middle = np.array([(page.start + page.end) / 2])
            if page.start != middle[0] != page.end:
                point = page.step.at(middle)[0], tangents.output().at(middle)[0]
                self.checkpoints.append((middle.item(), point[0], point[1]))
                self.entries, self._used = [], 0.0

    def pull_back(self, time: float, y: Array, rough: bool) -> None:
        """Have the last step see only the near side of a switch, whose place may be `rough`."""
        if self.entries and type(self.entries[-1]) is Page:
            page: Page = self.entries[-1]
            page.near = y - rough * CLEAR * (y - page.step.record[-2])
            time -= rough * CLEAR * (time - page.start)
            if page.end > page.start:
                page.latest = time
            else:
                page.earliest = time
