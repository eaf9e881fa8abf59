"""Measuring the rounding errors of `fun` near a state.

Those of its arguments show when these are moved by a few roundings. Those inside it, of large
terms that cancel or of single precision, are what a polynomial leaves on a short line (Moré and
Wild, "Estimating computational noise", SIAM J. Sci. Comput. 33, 2011). Both are kept as samples,
with their signs, so that what `fun` conserves they conserve too.
"""

from __future__ import annotations

from functools import cache
from math import frexp, ulp

import numpy as np

from .._common import Array, quiet
from .._scales import EPS, WIDE_STEP
from .problem import Problem

SAMPLES, DEGREE = 8, 4
# The errors are taken this many times, since so few samples seldom show the worst.
MARGIN = 8
# The samples on a line are this share of the state apart, which single precision feels too.
SPACING = 3e-6
# Rounding is about the same on a line this much shorter and to the other side, unlike a switch.
CLOSER = 8
# And it is at most this share of the change along the first line.
ROUGHEST = 0.1


def spacing(problem: Problem, y: Array) -> Array:
    """Return moves that `fun` should feel well above its rounding."""
    return (WIDE_STEP if problem.state.levels else SPACING) * problem.tolerance.typical(y)


def _scatter(problem: Problem, count: int) -> Array:
    """Return numbers in [-1, 1] without a pattern, and others after each try, since some miss."""
    state = problem.state
    return np.sin((state.steps + 1.0 + frexp(state.h)[0] + np.arange(count)) ** 2)


@cache
def _line() -> tuple[Array, Array]:
    """Return the places of the samples, and an orthonormal basis of the polynomials there."""
    # Uneven ones, since the roundings at even ones may lie on a line.
    places = SAMPLES / 2 + np.arange(SAMPLES) + np.random.default_rng(0).random(SAMPLES)
    return places, np.linalg.qr(np.vander(places - places.mean(), DEGREE + 1))[0]


def _alike(one: Array, other: Array) -> Array:
    return (one < 2 * CLOSER * other) & (other < 2 * CLOSER * one)


def outer_noise(problem: Problem, t: float, last: float, y: Array) -> Array:
    """Return samples of what rounding the arguments does; the time goes from `t` towards `last`."""
    rhs = problem.rhs
    delay = np.sign(last - t) * min(MARGIN * ulp(t) / 2, abs(last - t) / 2)
    with quiet():
        move = MARGIN * EPS / 2 * y * np.sign(_scatter(problem, len(y)))
    values = [rhs.uncounted(t + (side + 1) * delay, y + side * move) for side in (-1, 0, 1)]
    with quiet():
        down, up = np.diff(values, axis=0)
        return np.outer(_scatter(problem, SAMPLES), np.where(_alike(abs(up), abs(down)), up, 0))


def inner_noise(problem: Problem, t: float, y: Array) -> tuple[Array, float]:
    """Return samples of the errors inside `fun`, and their size beside its terms."""
    rhs, scatter = problem.rhs, _scatter(problem, len(y))
    places, smooth = _line()
    with quiet():
        move = spacing(problem, y) * (1 + abs(scatter)) / 2
        outward = np.where(y.real < 0, -move, move)
        free = 2 * SAMPLES * move < abs(y)  # the others are not to pass zero
        move *= np.sign(scatter)
        # Those take the second line beyond the first, so that no switch lies on both.
        first, second = np.where(free, move, outward), np.where(free, -move, outward) / CLOSER
        lines = (y, first), (y + 2 * SAMPLES * outward * ~free, second)
    values: Array = np.array(
        [[rhs.uncounted(t, at + x * way) for x in places] for at, way in lines]
    )
    with quiet():
        change = values - values[:, :1]
        errors = change - smooth @ (smooth.T @ change)
        first, second = abs(errors).max(axis=1)
        visible = abs(change[0]).max(axis=0) + SAMPLES * SPACING * abs(values[0, 0])
        noisy = _alike(first, second) & (first < ROUGHEST * visible)
        relative = np.where(noisy, SAMPLES * SPACING * first / visible, 0).max()
        return np.where(noisy, MARGIN * errors[1], 0), MARGIN * float(rhs.ranks.max(relative))
