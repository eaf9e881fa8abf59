"""What the solution is differentiated by."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._trace.companions import Companion


class Columns:
    """Directions in which the parameters and the initial state are moved.

    A *tangent* is the derivative of the state along one of them. Each is as long as the value that
    it moves, so that its tangent has the units and the tolerances of the state. Tangents are the
    rows of an array.

    Attributes
    ----------
    fun : Companion
        The user's function.
    wrt : tuple of int
        The places in `p` of the parameters that may move.
    seeds, start : ndarray
        For each direction, the move of those parameters and that of the initial state.
    budget : float
        If positive, they are probes for an adjoint, whose journal may take so many bytes.
    zeros : ndarray
        The components that the last probe moves away from zero.
    """

    def __init__(
        self, fun: Companion, wrt: tuple[int, ...], seeds: Array, start: Array, budget: float = 0.0
    ) -> None:
        self.budget, self.zeros = budget, np.zeros(start.shape[1], bool)
        self.fun, self.wrt, self.seeds, self.start = fun, wrt, seeds, start
        self.count, self.n = start.shape


def irregular(count: int, turn: int = 0) -> Array:
    """Return numbers between -1 and 1 that no model is likely to cancel."""
    return np.sin(np.arange(1.0 + turn, count + 1 + turn) ** 2)


def sizes_of(values: Array) -> Array:
    """Return the lengths of the directions that move these values."""
    return np.where(values != 0, abs(values), 1.0)


def each_alone(
    fun: Companion, wrt: tuple[int, ...], y0: Array, dy0_dp: Array | None, by_y0: bool
) -> tuple[Columns, Array]:
    """Return a direction for each parameter and, if asked, each initial value; and its length."""
    m, n = len(wrt), len(y0)
    sizes = sizes_of(np.concatenate([fun.p[list(wrt)], y0[: n * by_y0]]))
    start = np.eye(len(sizes), n, -m)
    if dy0_dp is not None:
        start[:m] = dy0_dp.T
    lengths = sizes[:, None]
    return Columns(fun, wrt, np.eye(len(sizes), m) * lengths, start * lengths), sizes


def probes(
    fun: Companion, wrt: tuple[int, ...], y0: Array, dy0_dp: Any, small: Array, budget: float
) -> Columns:
    """Return mixtures of all directions, whose errors stand for theirs (Kenney and Laub 1994).

    Values of zero get one of their own, since their lengths are guesses that might drown the rest.
    For components those are `small`, the sizes from which `rtol` counts.
    """
    values, m = np.concatenate([fun.p[list(wrt)], y0]), len(wrt)
    mixture = irregular(len(values))
    mixture = (mixture + np.copysign(1, mixture)) / 2
    moves = mixture * np.array([abs(values), (values == 0) * np.append(np.ones(m), small)])
    moves = moves[moves.any(axis=1)]
    seeds, start = moves[:, :m], moves[:, m:]
    start = start if dy0_dp is None else start + (dy0_dp @ seeds.T).T
    columns = Columns(fun, wrt, seeds, start, budget)
    columns.zeros = y0 == 0
    return columns


def units(columns: Columns, typical: Array) -> tuple[Array, Array, Array]:
    """Return tangents, seeds and lengths: a direction for each component and parameter."""
    lengths = np.append(typical, sizes_of(columns.fun.p[list(columns.wrt)]))
    moves = np.diag(lengths)
    return moves[:, : columns.n], moves[:, columns.n :], lengths
