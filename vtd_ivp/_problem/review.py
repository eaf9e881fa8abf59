"""Looking for the cause of failures in our own picture of `fun`: its pattern and its rounding."""

from __future__ import annotations

import numpy as np

from .._common import EPS, Array, quiet, warn
from .._linalg.pattern import Pattern
from .differences import MAX_PASSES, PROBE, DifferencedJacobian
from .problem import Problem
from .sparsity import find_pattern

# A response this far from the Jacobian's promise calls for a closer look.
MISMATCH = 0.05
ROUNDINGS = 10
# Differences err by up to this many roundings of the terms that the Jacobian shows.
LOST = 100
# Moves of this relative size are felt in single precision too.
FELT = 3e-6
# A parabola through so many samples at that spacing leaves nothing but their rounding.
NOISE_SAMPLES = 6
CLOSER = 8  # a second set is this much closer, and may differ by as much
MARGIN = 2  # since so few samples seldom show the worst
# Rounding counts as coarse from here. Beyond the upper bound it is no rounding, but a switch.
COARSE, ROUGHEST = 1e-11, 1e-5
# A guessed pattern is given up after it has been widened this often, or before the run would
# fail, if the dense one has at most this many equations.
WIDENINGS = 8
LARGEST_DENSE = 1500


class Review:
    """Checks the Jacobian against `fun` after failures, and mends what it can."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rhs = problem, problem.rhs
        jacobian = problem.jacobian
        self._differences = jacobian if isinstance(jacobian, DifferencedJacobian) else None
        self._looks = self._fruitless = self._skips = self._widenings = 0

    def inspect(self, t: float, y: Array, entries: Array | None = None) -> bool:
        """Look at the Jacobian of this state, and tell whether later ones will be better."""
        if not self._rhs.ranks.all(np.isfinite(y).all()):
            return False
        self._looks += 1
        if self._looks & (self._looks - 1) == 0 and self._find_noise(t, y):
            return True
        differences = self._differences
        if differences is None:
            return False
        entries = differences.values(t, y, 0 * y) if entries is None else entries
        base = self._rhs.uncounted(t, y)
        for move in self._moves(y):
            response = self._rhs.uncounted(t, y + move)
            miss = self._unexplained(y, move, base, response, entries)
            if miss.any():
                break
        else:
            return False
        # What follows costs more, so it is done ever more rarely while it finds nothing.
        self._skips -= 1
        if self._skips >= 0:
            return False
        if self._widen(t, y):
            return True
        if self._may_be_lost(y, move, base, entries, miss) and self._sharpen(
            t, y, move, base, response
        ):
            return True
        self._fruitless += 1
        self._skips = 2**self._fruitless - 2
        return False

    def _moves(self, y: Array) -> list[Array]:
        """Return a move of all components, and one of those that it would drown."""
        tolerance = self._problem.tolerance
        with quiet():
            size = tolerance.typical(y)
            move = np.clip(tolerance.scale(y, y, np.inf, 0.0), FELT * size, PROBE * size)
            move *= np.random.default_rng(self._fruitless).uniform(0.5, 1, len(y))
            move = np.where((2 * move < abs(y)) == (y.real < 0), move, -move)
            small = abs(move) < MISMATCH * abs(move).max()
        return [move, move * small] if small.any() else [move]

    def give_up(self) -> bool:
        """Replace a guessed pattern by the dense one, and tell whether there was one to replace."""
        differences, n = self._differences, self._rhs.n
        guessed = differences is not None and differences.guessed and n <= LARGEST_DENSE
        return guessed and differences is not None and differences.widen(Pattern(n))

    def _unexplained(
        self, y: Array, move: Array, base: Array, response: Array, entries: Array
    ) -> Array:
        """Return by how much each equation misses the Jacobian's promise, if it clearly does."""
        matrix = self._problem.jacobian.pattern.matrix(entries)
        with quiet():
            sizes, miss = abs(matrix), abs(response - base - matrix @ move)
            noise = ROUNDINGS * EPS * (abs(base) + sizes @ abs(y))
            return np.where(miss <= MISMATCH * (sizes @ abs(move)) + noise, 0.0, miss)

    def _may_be_lost(self, y: Array, move: Array, base: Array, entries: Array, miss: Array) -> bool:
        """Tell whether rounding in the differences is large enough to explain a miss."""
        differences = self._differences
        assert differences is not None
        with quiet():
            terms = abs(base) + abs(differences.pattern.matrix(entries)) @ abs(y)
            gain = abs(move / differences.increments(y, 0 * y)).max()
            return bool((miss < LOST * self._rhs.noise * terms * gain)[miss > 0].any())

    def _find_noise(self, t: float, y: Array) -> bool:
        """Measure the rounding of `fun`, as from single precision anywhere inside it."""
        rhs = self._rhs
        rng = np.random.default_rng(self._looks)
        direction = y * rng.uniform(0.5, 1, len(y)) * rng.choice([-1, 1], len(y))
        # At uneven places, since the roundings at even ones may lie on a line.
        places = 1 + np.arange(NOISE_SAMPLES) + rng.random(NOISE_SAMPLES)
        smooth = np.linalg.qr(np.vander(places - places.mean(), 3))[0]
        # Rounding is the same to both sides and at any spacing, unlike a switch or a sharp bend.
        levels = []
        for spacing in (FELT, -FELT / CLOSER):
            values = np.array([rhs.uncounted(t, y + spacing * x * direction) for x in places])
            with quiet():
                change = values - values[0]
                terms = abs(values[0]) + abs(change).max(axis=0) / abs(spacing * NOISE_SAMPLES)
                rough = abs(change - smooth @ (smooth.T @ change)).max(axis=0)
                levels.append(float(rhs.ranks.max((rough / terms)[terms > 0].max(initial=0))))
            noise = MARGIN * max(levels)
            if (
                not max(COARSE, MARGIN * rhs.noise)
                < noise
                < min(ROUGHEST, MARGIN * CLOSER * min(levels))
            ):
                return False
        known, rhs.noise = rhs.noise, noise
        if known <= self._problem.tolerance.tightest < noise:
            warn(
                f"`fun` has rounding errors of about {noise:.0e}, as from single precision, "
                "so the result cannot be as accurate as `rtol` asks."
            )
        return True

    def _widen(self, t: float, y: Array) -> bool:
        differences = self._differences
        if differences is None or not differences.guessed:
            return False
        self._widenings += 1
        if self._widenings > WIDENINGS and self.give_up():
            return True
        return differences.widen(find_pattern(self._rhs, t, y, y + self._moves(y)[0]))

    def _sharpen(self, t: float, y: Array, move: Array, base: Array, response: Array) -> bool:
        """Find how many passes with larger steps the differences need, if that is the fault."""
        differences = self._differences
        assert differences is not None
        known = differences.passes
        for passes in range(known, min(known + 2, MAX_PASSES) + 1):
            differences.passes = passes
            if not self._unexplained(
                y, move, base, response, differences.values(t, y, 0 * y)
            ).any():
                return passes > known
        differences.passes = known
        return False
