# compiled
"""What a run has found out about its problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array


class RunState:
    """All that the evaluation of a problem depends on beside its arguments.

    The kernel reads the arrays in place.

    Attributes
    ----------
    span, direction : float
        The length of the run, or 1 if that is infinite, and its sign.
    h : float
        The size of the step for which a Jacobian was last asked.
    steps, pieces : int
        Those accepted so far, and those handed out.
    held : ndarray
        Which `nonnegative` components are held at zero.
    sides : ndarray
        The sign that each component has always had, or 0 if it is known to change.
    noise : (ndarray, ndarray) or None
        Samples of the rounding errors of `fun` near the state, while they matter: from its
        arguments, and from within.
    precision : float
        The relative size of such errors, for the increments of differences.
    levels : int
        How many larger increments are tried where differences are lost in rounding.
    backward : bool
        Whether differences step against the motion, so as not to straddle a switch just ahead.
    guessed : bool
        Whether the initial state is expected to need a correction.
    exposed : bool
        Whether code of the user's that is not recorded has run since the last step, and so may
        have changed what `fun` does.
    error : Exception or None
        What a function of the user's last raised at a trial state, in place of returning NaN,
        after `raised_in` steps.
    """

    span: float
    direction: float
    h: float
    steps: int
    pieces: int
    raised_in: int
    levels: int
    backward: bool
    guessed: bool
    exposed: bool

    def __init__(self, n: int, eps: Any) -> None:
        self.held, self.sides, self._eps = np.zeros(n, bool), np.zeros(n), eps
        self.span = self.direction = 1.0
        self.guessed = False
        self.reset()

    def reset(self) -> None:
        """Forget all that is known. Signs and holds are set with the state."""
        self.steps = self.pieces = self.raised_in = self.levels = 0
        self.h, self.backward, self.exposed = 0.0, False, False
        self.error: Exception | None = None
        self.set_noise(None, self._eps)

    def set_noise(self, samples: tuple[Array, Array] | None, precision: Any) -> None:
        """Take what has been measured."""
        self.noise, self.precision = samples, precision
