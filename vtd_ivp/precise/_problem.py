"""The right-hand side and the mass matrix in high precision."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np

from .._common import Array
from .._problem.mass import Mass
from .._problem.rhs import RightHandSide
from .._trace.taylor import expand
from ._arithmetic import is_complex, lift

# A difference of this order at this relative spacing is near 2^-200 for a smooth function,
# while float64 anywhere inside it leaves 2^-53 of the affected term.
DIFFERENCES = 8
SPACING_EXPONENT = -26
SUSPECT_EXPONENT = -100
OFFSET = 10_000
NOISE_BITS = 20

DROPPED = (
    "`fun` rounds to float64 on the way, as `math.sin`, `float` and filling `np.zeros(n)` do. "
    "Use NumPy's functions and `np.empty_like(y)`, or mpmath's functions throughout."
)


class PreciseRightHandSide(RightHandSide):
    """Calls `fun` on Taylor arrays of order 0, which know NumPy's functions and refuse `float`.

    A `fun` written with mpmath's own functions cannot take those. It gets bare mpmath numbers,
    which `float` does accept, and so is tested for rounding at each new time.
    """

    time_scale: Any = 1
    _bare = False
    _tested: set[Any]

    def uncounted(self, t: Any, y: Array) -> Array:
        if not self._bare:
            try:
                return self._checked(expand(self.fun, np.array([t]), y[None])[0], y)
            except (TypeError, ValueError, AttributeError) as refusal:
                try:
                    self.fun(t, y.copy())
                except (TypeError, AttributeError):
                    raise ValueError(
                        f"`fun` runs neither on NumPy's functions alone nor on mpmath's: {refusal}"
                    ) from refusal
                self._bare, self._tested = True, set()
        value = self._call_bare(t, y)
        if t not in self._tested:
            self._tested.add(t)
            self._refuse_rounding(t, y, value)
        return value

    def like(self, fun: Callable[..., Any]) -> RightHandSide:
        other = PreciseRightHandSide(fun, self.n, self.dtype, False, self.stats, False, self.state)
        other.time_scale = self.time_scale
        return other

    def _call_bare(self, t: Any, y: Array) -> Array:
        return self._checked(lift("The result of `fun`", self.fun(t, y.copy())), y)

    def _checked(self, value: Any, y: Array) -> Array:
        vector = self.as_vector(np.array(value, dtype=object))
        if is_complex(vector) and not is_complex(y):
            raise ValueError(
                "The result of `fun` is complex, but `y0` is real. Pass a complex `y0`."
            )
        return vector

    def _refuse_rounding(self, t: Any, y: Array, value: Array) -> None:
        spacing = mpmath.ldexp(mpmath.sqrt(2), SPACING_EXPONENT)
        # Irrational moves, so that the arguments are rounded unevenly.
        moves = np.array([(abs(v) or 1) * mpmath.sqrt(j + 3) for j, v in enumerate(y)]) * spacing
        delay = spacing * max(self.time_scale, mpmath.ldexp(abs(t), SPACING_EXPONENT))
        limit = mpmath.ldexp(1, max(SUSPECT_EXPONENT, NOISE_BITS - mpmath.mp.prec))
        # A kink or the end of the domain may lie to one side, rounding lies to both.
        for sign in (1, -1):
            # Off the point itself, where a root would not be smooth.
            offsets = sign * (OFFSET + np.arange(DIFFERENCES + 1))
            values = np.array(
                [self._call_bare(t + j * delay, y + j * moves) for j in offsets.tolist()]
            )
            size = abs(value) + abs(values[-1] - values[0]) / spacing
            rough = abs(np.diff(values, DIFFERENCES, axis=0)[0])
            if not (rough > limit * (size + size.max() * spacing)).any():
                return
        raise ValueError(DROPPED)


class PreciseMass(Mass):
    """Multiplies in full precision; the inherited entries serve for the factors alone."""

    def __init__(
        self, exact: Array | None, rounded: Array | None, y0: Array, rhs: RightHandSide
    ) -> None:
        super().__init__(rounded, 0.0, y0, rhs)
        self._exact = exact

    def times(self, vectors: Array) -> Array:
        if self._exact is None:
            return vectors
        return vectors * self._exact if self._exact.ndim < 2 else vectors @ self._exact.T
