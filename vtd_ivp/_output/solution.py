"""The dense output of a whole run, with derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import OdeSolution

from .._common import Array, as_integer, quiet
from .._scheme import chebyshev
from .._stats import Stats
from .interpolant import Interpolant, Step, restore_step

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


class VTDSolution(OdeSolution):
    """The dense output of `VTDMethod`, with derivatives and what lies behind it.

    Parameters
    ----------
    sol : OdeSolution
        The attribute ``sol`` of ``solve_ivp(..., method=VTDMethod, dense_output=True)``.

    Attributes
    ----------
    t_min, t_max : float
        The range of times covered. Outside it the first and last step are extrapolated.
    jumps : ndarray, shape (n, n_steps)
        For each step, the jump at its start of the lowest derivative of U that is not
        continuous, which has order ``(k + 1) // 2``: the limit from inside the step less that
        from the step before. The first step is compared with the equation's own value.
    error_estimates : ndarray, shape (n, n_steps)
        For each step, the largest distance between U and its first postprocessing. An adaptive
        step keeps this below ``atol + rtol * abs(y)``.
    t_resets : list of ndarray
        For each `Reset`, the times at which it has acted.
    stats : dict
        ``nfev``, ``njev`` and ``nlu`` as in SciPy; ``steps`` accepted and ``rejected`` for their
        error; ``newton_iterations`` and ``newton_failures``; ``linear_iterations`` of Krylov
        solves, each for all shifts together; ``derivative_source``, which is ``"fun_taylor"``,
        ``"taylor"``, ``"sampling"`` or None if none was needed; ``linear_algebra``, the last in
        use of ``"dense"``, ``"banded"``, ``"sparse"``, ``"krylov"`` and ``"custom"``; ``kernel``,
        whether the compiled kernel made the steps; and ``jit``, whether it ran a recording of
        `fun` throughout.

    Notes
    -----
    A solution can be pickled to pass it between processes that run the same version of this
    package. Pickles are no storage format; store the result of `to_ppoly` instead.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> from vtd_ivp import VTDMethod, VTDSolution
    >>> res = solve_ivp(lambda t, y: -y, (0, 2), [1.0], VTDMethod, dense_output=True, rtol=1e-8)
    >>> print(VTDSolution(res.sol)(1.0, nu=1).round(4))
    [-0.3679]
    """

    def __init__(self, sol: OdeSolution) -> None:
        if sol is None:
            raise ValueError("`sol` is None. Call `solve_ivp` with `dense_output=True`.")
        if not isinstance(sol, OdeSolution):
            raise ValueError(
                f"`sol` must be the attribute `sol` of the result of `solve_ivp`, "
                f"but is of type {type(sol).__name__}."
            )
        if not sol.interpolants:
            raise ValueError(
                "`sol` is empty: the run failed before its first step. See its message."
            )
        steps = sol.interpolants
        if len(steps) == 1 and (steps[0].t == steps[0].t_old or steps[0](steps[0].t).size == 0):
            steps = [resting(steps[0].t, steps[0](steps[0].t))]
        for step in steps:
            if not isinstance(step, Interpolant):
                raise ValueError(
                    f"`sol` comes from another solver ({type(step).__name__}). "
                    "Call `solve_ivp` with `method=VTDMethod`."
                )
        super().__init__(sol.ts, sol.interpolants)
        # An event may have had a step handed over in several pieces.
        self._pieces: list[Interpolant] = steps
        self._steps = [piece.step for piece in steps]
        self._starts = np.array([piece.t_old for piece in steps])
        self._ends = np.array([piece.t for piece in steps])
        self._origins = np.array([step.start for step in self._steps])
        self._lengths = np.array([step.end - step.start or 1 for step in self._steps])

    def __call__(self, t: ArrayLike, nu: int = 0, side: str = "left") -> Array:
        """Evaluate the postprocessed solution or one of its derivatives.

        Parameters
        ----------
        t : float or array_like, shape (n_points,)
            Times, in any order.
        nu : int, optional
            Order of the derivative.
        side : {"left", "right"}, optional
            At a mesh point, "left" takes the step that ends there, as `OdeSolution` does, and
            "right" the step that starts there. Backward in time, left is thus the later side.
            At a dose or a reset, left is the state before it.

        Returns
        -------
        ndarray, shape (n,) or (n, n_points)
            The values.
        """
        values = self._evaluate(self._best, t, nu, side, exact=(True, True))
        nonnegative, first = self._steps[0].nonnegative, self._pieces[0]
        if nu == 0 and side == "left" and first.opening is not None:
            values.T[self._times(t) == first.t_old] = first.opening
        if nu == 0 and nonnegative is not None:
            values[nonnegative] = np.maximum(values[nonnegative], 0)
        return values

    def raw(self, t: ArrayLike, nu: int = 0, side: str = "left") -> Array:
        """Evaluate U, the solution before postprocessing, or one of its derivatives.

        Parameters
        ----------
        t : float or array_like, shape (n_points,)
            Times, in any order.
        nu : int, optional
            Order of the derivative.
        side : {"left", "right"}, optional
            As in `__call__`. At the initial time both give the limit from inside the first step.

        Returns
        -------
        ndarray, shape (n,) or (n, n_points)
            The values.
        """
        starts = (self._starts == self._origins) & (self._steps[0].k > 0)
        ends = self._ends == np.array([step.end for step in self._steps])
        return self._evaluate(self._raw, t, nu, side, exact=(starts, ends))

    @property
    def jumps(self) -> Array:
        first = self._steps[0]
        order = (first.k + 1) // 2
        after, before = self.raw(self._starts, order, "right"), self.raw(self._starts, order)
        series = _stack([first.outward(first.record[:-2])])
        before[:, 0] = self._evaluate(series, self._starts[0], order, "left", exact=(True, True))
        return after - before

    @property
    def error_estimates(self) -> Array:
        with quiet():
            return np.array(
                [
                    abs(s.outward(s.record[-3])) * chebyshev.height(s.node_series)
                    for s in self._steps
                ]
            ).T

    @property
    def stats(self) -> dict[str, Any]:
        return self._pieces[0].stats.as_dict()

    @property
    def t_resets(self) -> list[Array]:
        fired = map(np.array, self._pieces[0].stats.fired)
        return [times[(self.t_min <= times) & (times <= self.t_max)] for times in fired]

    def to_ppoly(self) -> PPoly:
        """Convert the postprocessed solution to SciPy's piecewise polynomial.

        Returns
        -------
        scipy.interpolate.PPoly
            Called with times, it gives the same shape as this object. It offers integrals and
            roots, but its power basis loses a few digits at high degree.
        """
        from scipy.interpolate import PPoly  # takes longer to import than this package

        series, lengths = self._best, self._lengths[:, None]
        taylor = np.empty_like(series)
        with quiet():
            weights = chebyshev.basis((self._starts - self._origins) / self._lengths, len(series))
            for order in range(len(series)):
                taylor[order] = (weights.T[:, :, None] * series).sum(axis=0)
                series = chebyshev.differentiate(series) / (lengths * (order + 1))
        taylor[0] = self._states[0]
        if taylor.dtype == object:
            taylor = taylor.astype(complex)
            taylor = taylor if taylor.imag.any() else taylor.real
        return PPoly(taylor[::-1].transpose(2, 0, 1), self.ts.astype(float), axis=1)

    @cached_property
    def _best(self) -> Array:
        return _stack([step.outward(step.dense[:-2]) for step in self._steps])

    @cached_property
    def _raw(self) -> Array:
        with quiet():
            return _stack([_raw_series(step) for step in self._steps])

    @cached_property
    def _states(self) -> Array:
        """The states at the start and at the end of each piece."""
        return np.stack([_ends(piece) for piece in self._pieces], axis=1)

    def _times(self, t: ArrayLike) -> Array:
        return np.asarray(t, dtype=float)

    def _evaluate(
        self, series: Array, t: ArrayLike, nu: int, side: str, exact: tuple[Any, Any]
    ) -> Array:
        """Evaluate; `exact` tells at which starts and ends the series take the states there."""
        nu = as_integer("nu", nu, 0)
        if side not in ("left", "right"):
            raise ValueError(f'`side` must be "left" or "right", but is {side!r}.')
        given = self._times(t)
        if given.ndim > 1:
            raise ValueError(f"`t` must be a float or a 1-D array, but has shape {given.shape}.")
        times, sign = np.atleast_1d(given), 1 if self.ascending else -1
        steps = np.searchsorted(sign * self._starts[1:], sign * times, side=side)  # type: ignore[call-overload]
        length = self._lengths[steps]
        with quiet():
            weights = chebyshev.basis((times - self._origins[steps]) / length, len(series))
            used, place = np.unique(steps, return_inverse=True)
            series = series[:, used]
            for _ in range(min(nu, len(series))):
                series = chebyshev.differentiate(series)
            values: Any = sum(
                weights[:, j, None] * series[j, place] for j in reversed(range(len(series)))
            )
            for _ in range(min(nu, len(series))):
                values = values / length[:, None]
        if nu == 0:
            for edges, chosen, states in zip(
                (self._starts, self._ends), exact, self._states, strict=True
            ):
                at = (times == edges[steps]) & np.broadcast_to(chosen, edges.shape)[steps]
                values[at] = states[steps[at]]
        return values.T if given.ndim else values[0]


def _stack(series: Sequence[Array]) -> Array:
    """Put series of any lengths into one array of shape (terms, steps, n)."""
    size = max(map(len, series))
    return np.stack([s if len(s) == size else chebyshev.pad(s, size) for s in series], axis=1)


def _raw_series(step: Step) -> Array:
    series = step.outward(step.record[:-2])
    return chebyshev.drop_degree(series, step.node_series) if step.lifted else series


def _ends(piece: Interpolant) -> Array:
    step = piece.step
    if (piece.t_old, piece.t) == (step.start, step.end):
        return step.outward(step.dense[-2:])
    return step.at(np.array([piece.t_old, piece.t]))


def resting(t: float, y: Array) -> Interpolant:
    """Stand in for the constant that SciPy supplies when there is nothing to integrate."""
    record = np.array([y, 0 * y, y, y])
    fields = {"start": t, "end": t, "record": record, "dense": record, "k": 0, "lifted": True}
    fields |= {"node_series": np.array([-1.0, 1.0]), "split": False, "nonnegative": None}
    return Interpolant(t, t, restore_step(fields), None, Stats())
