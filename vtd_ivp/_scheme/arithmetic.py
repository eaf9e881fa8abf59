"""The number type of a run. High precision overrides these few operations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array
from .._scales import EPS


@dataclass(frozen=True, eq=False)
class Arithmetic:
    """IEEE double precision, real or complex. There is one object for each number type."""

    digits: int = 17

    @property
    def eps(self) -> Any:
        """The spacing of numbers at one."""
        return EPS

    @property
    def tiny(self) -> Any:
        """A positive number below any error scale, which is safe to divide by."""
        return 1e-290

    def round(self, decimals: Any) -> Array:
        """Round an array of Decimals to a constant array of working numbers."""
        array = np.array(decimals, dtype=object).astype(float)
        array.flags.writeable = False
        return array

    def lower(self, array: Array) -> Array:
        """Return the array in double precision, in which all matrices are factorised."""
        return array

    def correction(self, solve: Callable[[Array], Array], residual: Array) -> Array:
        """Apply a double-precision linear solver to a residual of working numbers."""
        return solve(residual)

    def all_finite(self, array: Array) -> bool:
        """Tell whether the array is free of NaN and inf."""
        return bool(np.isfinite(array).all())


DOUBLE = Arithmetic()
