"""Taylor coefficients of F(t, y(t)) from several sources behind one interface.

All coefficients refer to x = (t - step.t) / step.h and have the order on axis 0.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Array, Interval, quiet
from .._problem.matrices import check_shape, numbers
from .._problem.problem import Problem
from .._problem.rhs import RightHandSide
from .._scales import CBRT_EPS, FEW_ULPS, FINEST, SQRT_EPS
from .._scheme import chebyshev
from .._scheme.rules import sampling_rule

# Samples of the degree of the method's order keep that order. These more keep its error.
EXTRA_DEGREE = 2
# Without a step to follow, samples are drawn closer by this factor until they are resolved.
CLOSER = 4


class Derivatives:
    """Takes the first that works of `fun_taylor`, a recording, Taylor arithmetic and samples."""

    def __init__(self, problem: Problem, fun_taylor: Callable[..., Any] | None, order: int) -> None:
        self._problem, self._arithmetic = problem, problem.arithmetic
        self._fun_taylor = fun_taylor
        self._degree = order + EXTRA_DEGREE  # of the polynomial through the samples
        self._verified = False
        self.sampling = False
        self._rhs: RightHandSide = problem.rhs
        affine = problem.affine
        if affine is not None:  # only the forcing needs differentiating
            forcing = affine.f
            self._rhs = problem.rhs.like(lambda t, y: forcing(t) if forcing else 0 * y)

    def along(self, step: Interval, end: int, taylor: Array, series: Array | None = None) -> Array:
        """Expand F at x = `end` along a curve, to as many terms as its `taylor` coefficients.

        `series` is the whole curve on the step; without it the curve is its Taylor polynomial.
        """
        if len(taylor) == 1:
            return self._problem.rhs(step.time(end), taylor[0])[None]
        if self._problem.affine is None:
            return self._expand(step, end, taylor, series)
        forcing = self.forcing(step, end, len(taylor), taylor[0])
        with quiet():
            return forcing - self._problem.affine_product(taylor)

    def forcing(self, step: Interval, end: int, count: int, like: Array) -> Array:
        """Expand the forcing of an affine problem."""
        zero = np.zeros((count, len(like)), dtype=like.dtype)
        return self._expand(step, end, zero, zero[:1])

    def at_start(self, step: Interval, y: Array, count: int) -> Array:
        """Return the solution's first `count` Taylor coefficients, from the equation."""
        taylor = y[None]
        while len(taylor) < count:
            taylor = self.extended(step, 0, taylor)
        return taylor

    def extended(
        self, step: Interval, end: int, taylor: Array, series: Array | None = None
    ) -> Array:
        """Append the Taylor coefficient that the equation derives from the given ones."""
        load = self.along(step, end, taylor, series)[-1]
        with quiet():
            return np.vstack([taylor, self._problem.solve_mass(load * step.h) / len(taylor)])

    def _expand(self, step: Interval, end: int, taylor: Array, series: Array | None) -> Array:
        stats = self._problem.stats
        if self._fun_taylor is not None:
            stats.derivative_source = "fun_taylor"
            return self._from_user(step, end, taylor)
        result = self._by_recording(step, end, taylor)
        if result is None and not self.sampling:
            result = self._by_arithmetic(step, end, taylor)
        if result is not None and not self._singular(result):
            stats.derivative_source = "taylor"
            return result
        stats.derivative_source = "sampling"
        if series is None:
            return self._sample_near_start(step, taylor)
        points, _ = sampling_rule(self._degree, self._arithmetic)
        with quiet():
            states = chebyshev.basis(points, len(series)) @ series
        states[-end] = taylor[0]
        return self._sample(step, end, points, states, len(taylor))[0]

    def _outward(self, taylor: Array) -> Array:
        """Return the curve that the user's functions get to see."""
        floor = self._rhs.floor
        if floor is not None:
            taylor = np.where(floor.held, 0.0, taylor)
            taylor[0] = floor.clipped(taylor[0])
        return self._rhs.outward(taylor)

    def _inward(self, result: Array) -> Array:
        result = self._rhs.inward(result)
        result[0] = self._rhs.fed(result[0])
        return result

    def _from_user(self, step: Interval, end: int, taylor: Array) -> Array:
        assert self._fun_taylor is not None
        with quiet():
            powers = np.array([step.h**order for order in range(len(taylor))])[:, None]
            curve = self._outward(taylor) / powers
        self._problem.stats.nfev += 1
        result = self._fun_taylor(step.time(end), curve)
        name = "The result of `fun_taylor`"
        result = np.array(result) if curve.dtype == object else numbers(name, result, curve.dtype)
        check_shape(name, result.shape, curve.shape)
        result = self._inward(result)
        if not (self._verified or self._agrees(step.time(end), taylor[0], result[0])):
            raise ValueError("Row 0 of the result of `fun_taylor` must equal `fun`, but differs.")
        self._verified = True
        with quiet():
            return result * powers

    def _by_recording(self, step: Interval, end: int, taylor: Array) -> Array | None:
        rhs = self._rhs
        result = rhs.trace and rhs.trace.taylor(step.time(end), step.h, self._outward(taylor))
        if result is None:
            return None
        self._problem.stats.nfev += 1
        return self._inward(result)

    def _by_arithmetic(self, step: Interval, end: int, taylor: Array) -> Array | None:
        from .taylor import expand  # most runs never need it

        rhs, count = self._rhs, len(taylor)
        time = np.array([step.time(end), step.h, *[0 * step.h] * (count - 2)][:count])
        self._problem.stats.nfev += 1
        try:
            curve = self._outward(taylor)
            with quiet():
                result = expand(rhs.fun, time, curve.reshape(count, *rhs.shape))
            result = self._inward(
                result.reshape(curve.shape).astype(curve.dtype, casting="same_kind")
            )
        except Exception:  # any code may refuse a Taylor array; a true error recurs in sampling
            self.sampling = True
            return None
        # Each time, since `fun` may treat Taylor arrays differently in any of its branches.
        if not self._agrees(time[0], taylor[0], result[0]):
            self.sampling = True
            return None
        return result

    def _singular(self, result: Array) -> bool:
        """As in sqrt(y) at zero, where samples still give the slope of a smooth solution."""
        return self._arithmetic.all_finite(result[0]) and not self._arithmetic.all_finite(result)

    def _agrees(self, t: Any, y: Array, value: Array) -> bool:
        """Compare a source's order 0 with a plain call."""
        plain = self._rhs(t, y)
        if not self._arithmetic.all_finite(plain):
            return True
        with quiet():
            mismatch = abs(value - plain)
            if (mismatch <= SQRT_EPS * abs(plain)).all():
                return True
            # Near an equilibrium the terms of F cancel; moving off it shows their size.
            move = SQRT_EPS * np.random.default_rng(0).uniform(0.5, 1, len(y))
            moved = y + move * y
        nearby = self._rhs(t, moved)
        with quiet():
            return bool((mismatch <= (SQRT_EPS * abs(plain) + abs(nearby - plain)).max()).all())

    def _sample(
        self, step: Interval, end: int, points: Array, states: Array, count: int
    ) -> tuple[Array, bool]:
        """Differentiate the interpolant of samples, and tell whether it resolves them."""
        values = self._rhs.on_step(step, points, states)
        with quiet():
            series = sampling_rule(self._degree, self._arithmetic)[1] @ (values - values[-end])
            # Differentiation would magnify the trailing coefficients that are only noise.
            tails = np.maximum.accumulate(abs(series[::-1]))[::-1]
            series[tails <= FEW_ULPS * self._arithmetic.eps * abs(values).max(axis=0)] = 0
            taylor = chebyshev.taylor_at(end, series, count)
            taylor[0] = values[-end]
            return taylor, bool(abs(series[-1]).max() <= CBRT_EPS * abs(values).max())

    def _sample_near_start(self, step: Interval, taylor: Array) -> Array:
        """Sample along a Taylor polynomial, which on a stiff problem soon leaves all bounds."""
        points, _ = sampling_rule(self._degree, self._arithmetic)
        orders = np.arange(len(taylor))
        with quiet():
            typical = self._problem.tolerance.typical(taylor[0])
            share = points[-1]
            while (
                share > FINEST
                and (abs(taylor[1:]).T @ share ** orders[1:] > typical + typical.max()).any()
            ):
                share = share / CLOSER
        while True:
            with quiet():
                states = np.power.outer(share * points, orders) @ taylor
            result, resolved = self._sample(step, 0, share * points, states, len(taylor))
            if resolved or share < FINEST:
                with quiet():
                    return result / (share**orders)[:, None]
            share = share / CLOSER
