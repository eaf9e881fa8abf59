# compiled
"""Why a run starts anew. Each cause drops all that those before it do, and more."""

from __future__ import annotations

from math import nan

from .._common import Array
from .agenda import Item

# KINK    `fun` bends: the derivatives that a step inherits are dropped.
# SHIFT   The state or the matrices have been adjusted: so are the guess and the Jacobian.
# JUMP    `fun` or the state jumps: so is the step size, and algebraic variables are found anew.
# MOVE    The caller has assigned to a solver: so is all that belongs to the span.
# START   A new run: so is all else.
KINK, SHIFT, JUMP, MOVE, START = range(5)


class Restart:
    """A request to go on from `y`, or from where the run is.

    Attributes
    ----------
    before : float
    near : ndarray or None
        The last time and state on the near side, if `fun` breaks here.
    slope : ndarray or None
        That with which a DAE has leapt from there.
    item : Item or None
        The dose or reset that gives the new state.
    holding : bool
        Whether components are to be held at zero or let go.
    """

    def __init__(self, cause: int, y: Array | None = None) -> None:
        self.cause, self.y, self.before = cause, y, nan
        self.near: Array | None = None
        self.slope: Array | None = None
        self.item: Item | None = None
        self.holding = False
