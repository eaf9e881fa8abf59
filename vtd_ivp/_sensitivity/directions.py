"""The derivatives of the user's functions along the tangents."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._common import Array, quiet, warn
from .._problem.problem import Problem
from .._scales import CBRT_EPS, EPS, SQRT_EPS
from .._trace import recording
from .._trace.companions import Companion
from .._trace.trace import Trace
from .columns import Columns, irregular, sizes_of, units
from .quotients import JUMPS, OTHER, STEEP, WIDEST, best_step, quotient

# Differences move some component by at least this share of the largest.
LEAST_SPREAD = 1e-9
# The steps of differences for a whole matrix are tuned after so many uses.
RETUNE = 100
# A matrix of derivatives with more entries is kept sparse.
SMALL_MATRIX = 10_000
BRANCH = (
    "{} takes a branch that holds only for just these values, such as `p[0] == 0`. The "
    "sensitivities are those within that branch, and may not be derivatives of the model. Move the "
    "value a little, or leave the parameter out with `wrt`."
)


class Directions:
    """Those of `fun`: from the recording where that has finite ones, and else by differences.

    Attributes
    ----------
    differenced : bool
        Whether the last call of `at` has taken differences.
    steep : bool
        Set whenever it meets a slope that is not finite.
    """

    def __init__(self, problem: Problem, columns: Columns) -> None:
        self.problem, self.differenced = problem, False
        self.begin(columns)

    def begin(self, columns: Columns) -> None:
        """Start a run."""
        self.columns, self._places = columns, list(columns.wrt)
        self._gains, self._noise = np.ones(columns.count), np.zeros(columns.n)
        self.steep = False
        self._warned, self._uses = False, 0

    def recorded(self) -> Any:
        """Return what `recording.tangent` makes, if there is such a thing."""
        trace = self.problem.rhs.trace
        return trace and trace.made(recording.tangent, self.columns.wrt)

    def call(self, t: float, y: Array, move: Array | None = None) -> Array:
        """Call `fun` plainly, with the parameters moved. Values that it refuses give NaN."""
        rhs, fun = self.problem.rhs, self.columns.fun
        p = fun.p.copy()
        if move is not None:
            p[self._places] += move
        rhs.stats.nfev += 1
        y = y if rhs.floor is None else np.where(rhs.floor.declared & (y < 0), np.nan, y)
        if rhs.floor is not None and np.isnan(y).any():
            return np.full(len(y), np.nan)
        try:
            with quiet():
                return rhs.convert(fun.at(np.float64(t), y.reshape(rhs.shape).copy(), p))
        except Exception:
            return np.full(len(y), np.nan)

    def seen(self, y: Array, tangents: Array) -> tuple[Array, Array]:
        """Return a state and its tangents as `fun` sees them."""
        floor = self.problem.rhs.floor
        return (y, tangents) if floor is None else (floor.mirrored(y), tangents * ~floor.held)

    def matrices(self, t: float, y: Array) -> tuple[Any, Array] | None:
        """Return what `recorded` does and its entries at a point, if they are finite."""
        trace = self.problem.rhs.trace
        if trace is not None:
            trace.visit(t, y)
        made = self.recorded()
        entries = made and trace.run(made.program, t, y)
        return (
            (made, entries[:-1])
            if made and entries[-1] == 1 and np.isfinite(entries).all()
            else None
        )

    def at(self, t: float, y: Array, tangents: Array, seeds: Array, share: float = 1.0) -> Array:
        """Return the derivatives along some directions; differences take this `share` of a step."""
        y, tangents = self.seen(y, tangents)
        found = self.matrices(t, y)
        self.differenced = found is None
        if found is not None:
            made, entries = found
            size = made.pattern.size
            result = (made.pattern.matrix(entries[:size]) @ tangents.T).T
            np.add.at(result.T, made.rows, (entries[size:] * seeds[:, made.columns]).T)
            return result
        base, rows = self.call(t, y), []
        self.steep = self.steep or bool(self.recorded())
        noise, steps = self.noise(t, y, base), share * self.steps(y, tangents, seeds)
        for tangent, seed, step in zip(tangents, seeds, steps, strict=True):
            if not (tangent.any() or seed.any()):
                rows.append(0 * base)
                continue
            row, kind = quotient(partial(self._change, t, y, base, tangent, seed), step, noise)
            rows.append(row)
            self.steep = self.steep or kind == STEEP
            if kind == JUMPS:
                self.doubt()
        return np.array(rows)

    def linearized(self, t: float, y: Array) -> tuple[Any, Any]:
        """Return the matrices that `at` applies to tangents and to seeds."""
        floor, columns = self.problem.rhs.floor, self.columns
        found = self.matrices(t, y if floor is None else floor.mirrored(y))
        if found is not None:
            (made, entries), size = found, found[0].pattern.size
            by_y = (
                entries[:size]
                if floor is None
                else entries[:size] * ~floor.held[made.pattern.columns]
            )
            shape = columns.n, len(columns.wrt)
            by_p = sparse.coo_array((entries[size:], (made.rows, made.columns)), shape)
            return made.pattern.matrix(by_y), by_p
        tangents, seeds, lengths = units(columns, self.problem.tolerance.typical(y))
        if self._uses % RETUNE == 0:
            self._units: Directions = Directions(
                self.problem, Columns(columns.fun, columns.wrt, seeds, tangents)
            )
            self._units._warned = True
            self._units.tune(t, y, tangents)
        self._uses += 1
        matrix = self._units.at(t, y, tangents, self._units.columns.seeds).T / lengths
        return matrix[:, : columns.n], matrix[:, columns.n :]

    def _change(
        self, t: float, y: Array, base: Array, tangent: Array, seed: Array, step: float
    ) -> Array:
        with quiet():
            moved, floor = y + step * tangent, self.problem.rhs.floor
            below = 0 * y if floor is None else np.minimum(moved, 0) * (floor.declared & (y == 0))
            value = self.call(t, moved - below, step * seed)
            if below.any():  # from zero itself, `fun` is continued as `Floor` says
                value = 2 * value - self.call(t, moved - 2 * below, step * seed)
            return value - base

    def noise(self, t: float, y: Array, base: Array) -> Array:
        """Return by how much a smooth `fun` may bend over the steps of differences."""
        move = CBRT_EPS * self.problem.tolerance.typical(y) * (1.5 + irregular(len(y)) / 2)
        with quiet():
            change = np.nan_to_num(abs(self.call(t, y + move) - base), posinf=0)
            terms = change / CBRT_EPS + abs(base)
            return max(SQRT_EPS, 10 * self.problem.state.precision) * terms + self._noise

    def steps(self, y: Array, tangents: Array, seeds: Array) -> Array:
        """Return how far to go along each direction."""
        spread = max(CBRT_EPS, self.problem.state.precision ** (1 / 3))
        with quiet():
            typical, sizes = self.problem.tolerance.typical(y), abs(tangents)
            own = spread / np.maximum((sizes / typical).max(axis=1), 1)
            steps = np.maximum(own, LEAST_SPREAD / np.maximum(sizes.max(axis=1) / typical.max(), 1))
            if seeds is self.columns.seeds:
                steps = np.maximum(
                    steps, np.minimum(self._gains * steps, self._widest(y, tangents))
                )
        return steps

    def _widest(self, y: Array, tangents: Array) -> Array:
        p = np.maximum(abs(self.columns.fun.p[self._places]), 1)
        by_p = (abs(self.columns.seeds) / p).max(axis=1, initial=0)
        return WIDEST / np.maximum(abs(tangents).max(axis=1) / max(abs(y).max(), 1), by_p).clip(
            EPS**2
        )

    def tune(self, t: float, y: Array, tangents: Array) -> None:
        """Lengthen the steps that rounding spoils, as for a tiny value beside a large one."""
        (y, tangents), seeds = self.seen(y, tangents), self.columns.seeds
        base, self._gains = self.call(t, y), np.ones(len(seeds))
        with quiet():
            weights = 1 / self.problem.tolerance.typical(y)
            steps, widest = self.steps(y, tangents, seeds), self._widest(y, tangents)
        for j in range(len(seeds)):
            change = partial(self._change, t, y, base, tangents[j], seeds[j])
            self._gains[j] = best_step(change, steps[j], widest[j], weights) / steps[j]

    def jitter(self, t: float, y: Array, tangents: Array) -> Array:
        """Return two samples of the rounding errors in the derivatives."""
        seeds, samples = self.columns.seeds, []
        base = self.at(t, y, tangents, seeds)
        for turn in (1, 2):
            factors = 1 + 2 * EPS * irregular(2 * len(y), 2 * turn * len(y)).reshape(2, -1)
            other = self.at(t, y * factors[0], tangents * factors[1], seeds, OTHER**turn)
            with quiet():
                samples.append(np.nan_to_num(other - base, posinf=0, neginf=0))
        return np.array(samples)

    def doubt(self, reason: str = "") -> None:
        """Say, once, that there may be no derivative."""
        if not self._warned:
            self._warned = True
            warn(reason or BRANCH.format("`fun`"))

    def look_for_ties(self, t: float, y: Array, tangents: Array) -> None:
        """Warn if the recording is on a branch that the directions would leave at once."""
        n, seeds = self.columns.n, self.columns.seeds
        for gradient in _ties(self.problem.rhs.trace, t, y):
            if (tangents @ gradient[:n] + seeds @ gradient[n:][self._places]).any():
                self.doubt()


def _ties(trace: Trace | None, t: float, y: Array) -> Iterator[Array]:
    """Yield the gradients by y and p of the comparisons that are just on their edge."""
    made = trace and trace.made(recording.ties)
    if trace is not None and made:
        for index in np.flatnonzero(trace.run(made[1], t, y)[:-1] == 0):
            yield trace.run(trace.made(recording.difference, made[0][index]), t, y)[2:]


def linearized(
    function: Companion, t: float, y: Array, typical: Array, wrt: tuple[int, ...]
) -> Any:
    """Return the derivatives of a function by the time, the state and some parameters."""
    trace, width = function.trace(t, y), 1 + len(y) + len(wrt)
    if trace is not None:
        trace.visit(t, y)
    made = trace and trace.made(recording.slopes, wrt)
    if trace is not None and made:
        entries, shape = trace.run(made[0], t, y), (len(trace.recording.results), width)
        if entries[-1] == 1 and np.isfinite(entries).all():
            if any(gradient[len(y) :][list(wrt)].any() for gradient in _ties(trace, t, y)):
                warn(BRANCH.format(function.name))
            if shape[0] > 1 and shape[0] * width > SMALL_MATRIX:
                return sparse.csr_array((entries[:-1], made[1:]), shape)
            matrix = np.zeros(shape)
            matrix[made[1], made[2]] = entries[:-1]
            return matrix
    return _differenced(function, t, y, typical, wrt)


def _differenced(
    function: Companion, t: float, y: Array, typical: Array, wrt: tuple[int, ...]
) -> Array:
    point, n = np.concatenate([[t], y, function.p]), len(y)
    base = np.array(function(t, y.copy()), float).ravel()

    def change(place: int, step: float) -> Array:
        moved = point.copy()
        moved[place] += step
        try:
            with quiet():
                value = function.at(moved[0], moved[1 : n + 1], moved[n + 1 :])
                return np.array(value, float).reshape(base.shape) - base
        except Exception:
            return base * np.nan

    sizes, matrix = sizes_of(point), np.zeros((len(base), 1 + n + len(wrt)))
    sizes[1 : n + 1] = typical
    for column, place in enumerate([*range(1 + n), *(1 + n + j for j in wrt)]):
        along, size = partial(change, place), sizes[place]
        step = best_step(along, CBRT_EPS * size, WIDEST * max(size, 1), 1.0)
        matrix[:, column], kind = quotient(along, step, SQRT_EPS * abs(base))
        if kind == JUMPS:
            warn(BRANCH.format(function.name))
    return matrix
