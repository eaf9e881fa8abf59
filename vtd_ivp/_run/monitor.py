"""Watching a run from outside: step budget, callback and progress bar."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from .._common import Array, StepFailure, as_integer
from .._ranks import Ranks


@dataclass(frozen=True, slots=True)
class StepRecord:
    """An accepted step, as `callback` receives it; `VTDMethod` documents the fields."""

    t_old: float
    t: float
    y: Array
    h: float
    r: int
    error: float
    iterations: int
    steps: int


def progress_bar() -> Any:
    """Return the class of progress bars."""
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("`progress=True` needs tqdm, from the extra `progress`.") from error
    return tqdm


class Monitor:
    """Reports each step, and refuses the next one once the run is to stop.

    Attributes
    ----------
    shows : bool
        Whether `report` has anyone to tell.
    unasked : float
        The steps that need no `permit`.
    """

    def __init__(
        self, t0: float, bound: float, max_steps: Any, callback: Any, progress: Any, ranks: Ranks
    ) -> None:
        unlimited = max_steps is None or (isinstance(max_steps, float) and max_steps == inf)
        if isinstance(max_steps, float) and max_steps.is_integer():
            max_steps = int(max_steps)
        self._max_steps = inf if unlimited else as_integer("max_steps", max_steps, 1)
        if callback is not None and not callable(callback):
            raise ValueError(f"`callback` must be a function or None, but is {callback!r:.80}.")
        if progress not in (True, False):
            raise ValueError(f"`progress` must be True or False, but is {progress!r:.80}.")
        self._callback: Callable[[StepRecord], Any] | None = callback
        self._stopped, self._ranks, self.shows = False, ranks, callback is not None or progress
        self.unasked = 0 if self.shows or ranks.shared else self._max_steps
        self.may_stop = callback is not None or max_steps is not None
        self._t0, self._bound, self._progress = t0, bound, progress
        self._bar: Any = None
        self._tqdm: Any = progress_bar() if progress else None

    def permit(self, steps: int) -> None:
        """Raise `StepFailure` if the run is to stop after so many."""
        stopped, spent = self._ranks.max((self._stopped, steps >= self._max_steps))
        if stopped:
            self._stopped = False
            raise StepFailure("`callback` asked to stop.")
        if spent:
            raise StepFailure(
                f"The budget `max_steps` = {steps} is used up. "
                "Raise it, or loosen `rtol` and `atol`."
            )

    def report(
        self, t_old: float, t: float, y: Array, r: int, error: float, iterations: int, steps: int
    ) -> None:
        """Show a step."""
        if self._progress:
            self._show(t)
        if self._callback is not None:
            record = StepRecord(t_old, t, y.copy(), t - t_old, r, error, iterations, steps)
            try:
                answer = self._callback(record)
                self._stopped = answer is True or answer is np.True_
            except StopIteration:
                self._stopped = True

    def _show(self, t: float) -> None:
        if self._bar is None:
            span = abs(self._bound - self._t0)
            layout = "{l_bar}{bar}| [{elapsed}<{remaining}]" if span < inf else "{desc} [{elapsed}]"
            self._bar = self._tqdm(total=span if span < inf else None, bar_format=layout)
            # The solver is not told of a terminal event or an exception.
            weakref.finalize(self, self._bar.close)
        self._bar.set_description_str(f"t = {t:.6g}", refresh=False)
        self._bar.update(abs(t - self._t0) - self._bar.n)
        if t == self._bound:
            self._bar.close()
