"""Arrays of mpmath numbers. Everything here runs inside `working_precision`."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache
from math import ceil, log10
from typing import Any

import mpmath
import numpy as np
from scipy import sparse

from .._common import Array
from .._scheme.arithmetic import Arithmetic

# Exponents are unbounded, so this only has to lie below any number of interest.
TINY_EXPONENT = -(10**7)

# mpmath has one precision for the whole process, which the user's `fun` reads too.
_PRECISION_LOCK = threading.RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Set mpmath's precision, and keep our other threads from changing it meanwhile."""
    with _PRECISION_LOCK, mpmath.workprec(bits):
        yield


def _number(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Fraction):
        return mpmath.mpf(value.numerator) / value.denominator
    return +mpmath.mpmathify(str(value) if isinstance(value, Decimal) else value)


def lift(name: str, values: Any) -> Array:
    """Convert numbers of any kind, or strings of them, without passing through float64."""
    try:
        given = np.array(values.toarray() if sparse.issparse(values) else values, dtype=object)
        return np.array([_number(value) for value in given.flat], dtype=object).reshape(given.shape)
    except (TypeError, ValueError, AttributeError):
        raise ValueError(f"{name} must be an array of numbers, but is {values!r:.80}.") from None


def is_complex(array: Array) -> bool:
    """Tell whether any entry is complex."""
    return any(isinstance(value, mpmath.mpc) for value in array.flat)


@dataclass(frozen=True, eq=False)
class Precise(Arithmetic):
    """Numbers of `bits` bits.

    Residuals are formed in these numbers, and Newton's corrections in double precision, as in
    iterative refinement. That decides how fast the iteration converges, not where to.
    """

    bits: int = 53

    @classmethod
    @cache
    def of(cls, bits: int) -> Precise:
        """Return the arithmetic with this precision."""
        return cls(ceil(bits * log10(2)) + 1, bits)

    @property
    def eps(self) -> Any:
        return mpmath.ldexp(1, 1 - self.bits)

    @property
    def tiny(self) -> Any:
        return mpmath.ldexp(1, TINY_EXPONENT)

    def round(self, decimals: Any) -> Array:
        # The result is cached, so it must not depend on what any thread has set mpmath to.
        convert = np.frompyfunc(lambda value: mpmath.mpf(str(value), prec=self.bits), 1, 1)
        array = np.array(convert(np.array(decimals, dtype=object)), dtype=object)
        array.flags.writeable = False
        return array

    def lower(self, array: Array) -> Array:
        return array.astype(complex if is_complex(array) else float)

    def correction(self, solve: Callable[[Array], Array], residual: Array) -> Array:
        size = abs(residual).max()
        if size == 0:
            return residual
        return solve(self.lower(residual / size)).astype(object) * size

    def all_finite(self, array: Array) -> bool:
        return all(mpmath.isfinite(value) for value in array.flat)
