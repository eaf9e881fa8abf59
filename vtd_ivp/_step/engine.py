"""The arithmetic of a step in NumPy. The compiled kernel has the same interface.

An engine holds no policy: it predicts, linearises, factorises and iterates when told to, and
reports norms in units of the tolerance.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, nan
from typing import Any

import numpy as np

from .._common import EPS, Array, Interval, quiet
from .._linalg.blas import mix
from .._linalg.layout import Layout, LinearSolverError
from .._linalg.shifted import ShiftedSystems
from .._problem.problem import Problem
from .._scheme import chebyshev
from .equations import Equations, full_series

# Where in the step a varying Jacobian is frozen for the factorisation.
CENTRE = 0.6
# The error left is never taken to exceed the last increment by more than this.
LARGEST_EXTRAPOLATION = 1e6
MAX_SWEEPS = 8
# `fun` is unresponsive if it changes by less than this share of what the Jacobian promises,
# for a move of at least this relative size, and that promise exceeds this many roundings.
RESPONSE_SHARE = 0.5
RESPONSE_MOVE = 1e-8
RESPONSE_ROUNDINGS = 100
# Bounds on the ratio of the predictor's geometric tail, which keep its pole well off the step.
TAIL_ALTERNATING = 0.7
TAIL_GROWING = 0.3


class Engine:
    """The state of a run, the unknowns of its current step and the factors that solve for them."""

    # Set by `iterate`: the error left in the unknowns, and the increment relative to the state.
    remainder: Any = inf
    relative: Any = inf
    # Set by `estimate`: the norms of the Chebyshev coefficients 1, 2, ... of the step.
    spectrum: Sequence[Any] = ()
    # Also set by `estimate`: the norm of h times the jump of the slope at the left end.
    bend = 0.0
    # Sweeps end at this share of the increment, or at this norm.
    sweep_share = 0.0
    sweep_floor = 0.0
    # Increments below this share of the largest component may repeat without being progress.
    noise: Any = 0.0
    failure = ""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._problem, self._arithmetic = problem, problem.arithmetic
        self._systems = ShiftedSystems(layout, problem.workers)
        self._frozen: Array | None = None
        self._anchor: Array | None = None  # the Jacobian at the left end
        self._samples: list[Array] = []
        self._offsets: list[float] = []
        self._deviations: list[tuple[Array, Any]] = []

    def use(self, equations: Equations) -> None:
        """Switch to other equations with the same k; `factor` must follow."""
        self._table, self._load = equations.tableau, equations.load
        self._load_has_end = equations.has_end

    def confine(self, earliest: Any, latest: Any) -> None:
        """Call `fun` only within these times."""
        self._window = (earliest, latest)

    def start(self, y: Array, jacobian: Array | None, slope: Array | None) -> None:
        """Forget the past and begin at `y`, where the Jacobian and y' may be known."""
        self._y, self._slope = y, slope
        self._guide: Array | None = None
        self._taylor, self._taylor_h = y[None][:0], 1.0
        self._samples, self._anchor = [], jacobian
        if jacobian is not None:
            self._frozen = jacobian

    def inherit(self, taylor: Array, h: Any) -> None:
        """Set the Taylor coefficients 1, 2, ... at the left end, scaled for a step `h`."""
        self._taylor, self._taylor_h = taylor, h

    def inherited(self) -> tuple[Array, Any]:
        """Return what `inherit` or `accept` has set."""
        return self._taylor, self._taylor_h

    def predict(self, t: Any, h: Any, end: Any) -> None:
        """Begin a step with a guess from the last polynomial that `estimate` saw."""
        table, y = self._table, self._y
        self._step = Interval(t, h, end, *self._window)
        self.data = np.zeros((table.r + 1, len(y)), dtype=y.dtype)
        self._increment: Array | None = None
        with quiet():
            for j, coefficient in enumerate(self._taylor):
                self.data[table.stages + j] = coefficient * (h / self._taylor_h) ** (j + 1)
            if self._guide is not None:
                self.data[: table.stages] = self._extrapolate(self._guide)
            self._rescale()

    def _extrapolate(self, guide: Array) -> Array:
        table, y = self._table, self._y
        x = self._origin + float(self._step.h / self._guide_h) * np.append(0.0, table.probes)
        values = chebyshev.basis(x, len(guide) + 1)
        # A series that stops converging is best cut at its smallest term.
        terms = np.maximum(abs(values[-1, 1:]), 1) * self.spectrum
        last = len(terms) - int(np.argmin(terms[::-1]))
        if self._origin and len(guide) > 1 and y.dtype.kind == "f":
            # From there on, each component's coefficients are taken for a geometric series.
            above = min(last, len(guide) - 1)
            ratio = guide[above] / np.where(guide[above - 1] == 0, inf, guide[above - 1])
            twice = 4 * x[:, None] - 2
            ratio = np.clip(ratio, -TAIL_ALTERNATING, TAIL_GROWING / twice[-1])
            tail = values[:, last, None] - ratio * values[:, last - 1, None]
            tail *= guide[last - 1] / (1 + ratio * (ratio - twice))
            curve = mix(values[:, 1:last], guide[: last - 1]) + tail
        else:
            curve = mix(values[:, 1 : last + 1], guide[:last])
        unknowns = mix(table.from_probes, curve[1:] - curve[0])
        if y.dtype.kind == "f":
            # A component below its tolerance gets no guess across zero. Newton's method would
            # follow it to a negative concentration, and no estimate would notice.
            change = unknowns[table.end]
            faint = (abs(y) < self._problem.tolerance.atol) & (y * (y / 2 + change) < 0)
            if faint.any():
                unknowns[:, faint] *= -y[faint] / (2 * change[faint])
        return unknowns

    def _rescale(self) -> None:
        y, tolerance = self._y, self._problem.tolerance
        self._y_new = y + self.data[self._table.end]
        self._scale = tolerance.scale(y, self._y_new, self._step.h, self._arithmetic.tiny)

    def linearize(self, points: Sequence[float]) -> bool:
        """Evaluate the Jacobian at these fractions of the step; return whether it is finite."""
        problem, step = self._problem, self._step
        with quiet():
            series = mix(self._table.series, self.data)
            states = mix(chebyshev.basis(np.array(points), len(series)), series) + self._y
        problem.mass.update(step.time(points[len(points) // 2]), states[len(points) // 2])
        samples = []
        for x, state in zip(points, states, strict=True):
            if x == 0 and self._anchor is not None:
                samples.append(self._anchor)
                continue
            y = state if x else self._y
            samples.append(problem.jacobian.values(step.time(x), y, self.data[self._table.end]))
            if not np.isfinite(samples[-1]).all():
                return False
        self._samples, self._offsets = samples, [x * float(step.h) for x in points]
        self._frozen = samples[-1]
        if points[0] == 0:
            self._anchor = samples[0]
        return True

    def factor(self) -> bool:
        """Factorise the shifted matrices for this step; return whether that worked."""
        problem, h = self._problem, float(self._step.h)
        parts = self._table.decoupling
        self._complex = np.iscomplexobj(self._arithmetic.lower(self._y))
        shifts, self._forward, self._backward = (
            (parts.shifts, parts.forward, parts.backward) if self._complex else parts.halved()
        )
        problem.stats.nlu += len(shifts)
        try:
            with quiet():
                jacobian = self._interpolate(h) if len(self._samples) > 1 else self._frozen
                assert jacobian is not None
                self._systems.factor(shifts, h, problem.mass.values, jacobian)
        except LinearSolverError as error:
            self.failure = str(error)
            return False
        return True

    def _interpolate(self, h: float) -> Array:
        """Return the Jacobian at the centre, and note how each sample acts beyond that."""
        points, identity = np.array(self._offsets) / h, np.eye(self._table.stages)
        centre, self._deviations = np.zeros_like(self._samples[0]), []
        for index, sample in enumerate(self._samples):
            product, weight = identity, 1.0
            for other in np.delete(points, index):
                product = (
                    product @ (self._table.times_x - other * identity) / (points[index] - other)
                )
                weight *= (CENTRE - other) / (points[index] - other)
            centre += weight * sample
            matrix = self._problem.jacobian.pattern.matrix(sample)
            self._deviations.append((h * (product - weight * identity), matrix))
        return centre

    def _precondition(self, residual: Array) -> Array:
        result = mix(self._backward, self._systems.solve(mix(self._forward, residual)))
        return result if self._complex else result.real

    def _deviate(self, change: Array) -> Array:
        """Return the response to the part of the Jacobian that the factors leave out."""
        terms = [share @ (matrix @ change.T).T for share, matrix in self._deviations]
        return self._precondition(sum(terms[1:], terms[0]))

    def _solve(self, residual: Array) -> Array:
        total = self._precondition(residual)
        if len(self._samples) < 2:
            return total
        unit = self._scale.max()
        weights = self._table.weights[:, None] / self._arithmetic.lower(self._scale / unit).real
        change, before = total, (abs(total) * weights).max()
        enough = max(self.sweep_share * before, self.sweep_floor * float(unit))
        for _ in range(MAX_SWEEPS):
            if not before > enough:
                break
            change = self._deviate(change)
            size = (abs(change) * weights).max()
            if not size < before:
                break
            total, before = total + change, size
        return total

    def iterate(self) -> Any:
        """Make one Newton iteration and return the norm of its increment.

        That is NaN if `fun` was not finite, and inf if the linear solve gave no result.
        """
        problem, table, arithmetic = self._problem, self._table, self._arithmetic
        problem.stats.newton_iterations += 1
        self._latest_load = load = self._load(self._step, self._y, self.data)
        if not arithmetic.all_finite(load):
            return nan
        with quiet():
            residual = load * self._step.h - problem.mass.times(mix(table.slopes, self.data))
            self._end_residual = residual[table.end]
            try:
                increment = arithmetic.correction(self._solve, residual)
            except LinearSolverError as error:
                self.failure = str(error)
                return inf
            self.data[: table.stages] += increment
            self._rescale()
            if not (arithmetic.all_finite(increment) and arithmetic.all_finite(self._y_new)):
                return inf
            return self._measure(increment)

    def _measure(self, increment: Array) -> Any:
        arithmetic, table = self._arithmetic, self._table
        if table.right > 1:
            increment = increment * table.weights[:, None]
        size = abs(increment).max(axis=0)
        largest = max(abs(self._y).max(), abs(self._y_new).max()) + arithmetic.tiny
        scaled = size / self._scale
        self.relative = (size / self._problem.tolerance.leniency(self._step.h)).max() / largest
        if self._increment is None:
            self.remainder = inf
        else:
            # Aitken's estimate for each component: a slow one cannot hide behind fast ones.
            turn = abs(increment - self._increment).max(axis=0)
            noisy = size <= self.noise * largest
            least = np.where(noisy, size, size / LARGEST_EXTRAPOLATION) + arithmetic.tiny
            self.remainder = (scaled * (size / np.maximum(turn, least))).max()
        self._increment = increment
        return scaled.max()

    def unresponsive(self, significant: float) -> bool:
        """Tell whether the last increment was small only because the Jacobian is too stiff.

        The increment's end is tried on `fun`, if some equation expects the Jacobian to remove a
        residual of more than `significant` tolerances.
        """
        problem, table, step = self._problem, self._table, self._step
        assert self._increment is not None
        with quiet():
            increment = self._increment / table.weights[:, None]
            inertia = problem.mass.times(
                mix(table.slopes[table.end, None, : table.stages], increment)
            )
            promised = abs(self._end_residual - inertia[0])
            rows = promised > significant * problem.mass.bound(self._scale) + abs(inertia[0])
            move = increment[table.end]
            relative = (abs(move) / (abs(self._y_new) + self._scale)).max()
            if not rows.any() or relative == 0:
                return False
            gain = max(RESPONSE_MOVE / relative, 1)
            base = self._y_new - move
            moved = base + gain * move
        time = step.time(1)
        before = self._latest_load[table.end] if self._load_has_end else problem.rhs(time, base)
        after = problem.rhs(time, moved)
        with quiet():
            promised *= gain / abs(step.h)
            rows &= abs(after - before) < RESPONSE_SHARE * promised
            if not rows.any():
                return False
            moved = base * (1 + RESPONSE_MOVE * np.sin(np.arange(1, len(base) + 1) ** 2))
        # The size of the terms in `fun`, and so of its rounding, which the Jacobian may misstate.
        after = problem.rhs(time, moved)
        with quiet():
            terms = abs(after - before) / RESPONSE_MOVE + abs(before)
            return bool((promised > RESPONSE_ROUNDINGS * EPS * terms)[rows].any())

    def set_unknowns(self, unknowns: Array) -> None:
        """Replace the guess."""
        self.data[: self._table.stages] = unknowns
        self._increment = None
        with quiet():
            self._rescale()

    def estimate(self) -> Any:
        """Return the norm of the step's error estimate, and keep its polynomial as the guide."""
        table, h = self._table, self._step.h
        with quiet():
            self._series = full_series(table, self._y, self.data)
            self._guide, self._guide_h, self._origin = self._series[1:], h, 0.0
            self.spectrum = (abs(self._guide) / self._scale).max(axis=1).tolist()
            if self._slope is not None:
                slope = chebyshev.taylor_at(0, self._series, 2)[1]
                self.bend = float((abs(slope - self._slope * h) / self._scale).max())
            else:
                self.bend = 0.0
        return self.spectrum[-1] * table.error_constant

    def filtered_estimate(self) -> float:
        """Return the estimate without its algebraic and very stiff parts."""
        shifts = self._table.decoupling.shifts[: len(self._forward), None]
        with quiet():
            error = self._problem.mass.times(self._series[-1]) * self._table.error_constant
            try:
                return float((abs(self._systems.solve(shifts * error)) / self._scale).max())
            except LinearSolverError:
                return inf

    def accept(self) -> Array:
        """Move on to the end of the step that `estimate` saw, and return the new state."""
        at_end = len(self._samples) > 1 and self._offsets[-1] == float(self._step.h)
        self._anchor = self._samples[-1] if at_end else None
        self._samples = []
        with quiet():
            self._taylor, self._taylor_h = self._table.inherit @ self.data, self._step.h
            self._slope = chebyshev.taylor_at(1, self._series, 2)[1] / self._step.h
        self._y, self._origin = self._y_new, 1.0
        return self._y.copy()

    def series(self) -> Array:
        """Return the Chebyshev series of the step that `estimate` saw."""
        return self._series
