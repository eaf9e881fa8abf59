"""The scale in which errors and Newton increments are measured."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._common import Array

# On a mesh without tolerances, no component counts as smaller than this share of the largest.
ROUNDING_SHARE = 1e-3


class Tolerance(NamedTuple):
    """Tolerances per component. All norms are maximum norms in the resulting scale."""

    rtol: Array
    atol: Array
    tightest: Any  # the smallest rtol
    # An absolute tolerance as a multiple of the state's largest component.
    shared: Any = 0.0
    # The DAE index less one, or None if that is zero throughout.
    excess: Array | None = None
    # Whether neighbours are the two parts of a complex number, and share its modulus.
    paired: bool = False

    def split(self) -> Tolerance:
        """Return tolerances for the parts of complex numbers that keep the moduli within these."""
        rtol, atol = (np.repeat(each, 2) / 2**0.5 for each in (self.rtol, self.atol))
        excess = None if self.excess is None else np.repeat(self.excess, 2)
        return self._replace(rtol=rtol, atol=atol, excess=excess, paired=True)

    def has_index_three(self) -> bool:
        """Tell whether some variable has index 3."""
        return self.excess is not None and bool(self.excess.max() > 1)

    def moduli(self, y: Array) -> Array:
        """Return the size of each component."""
        return np.repeat(np.hypot(y[::2], y[1::2]), 2) if self.paired else abs(y)

    def at_rounding_level(self, eps: Any) -> Tolerance:
        """Return tolerances that ask for every digit."""
        rtol = np.full(len(self.rtol), eps)
        return self._replace(rtol=rtol, atol=0 * rtol, tightest=eps, shared=ROUNDING_SHARE * eps)

    def scale(self, y: Array, y_new: Array, tiny: Any = 0.0) -> Array:
        """Return the size of an error that just meets the tolerance."""
        size = np.maximum(self.moduli(y), self.moduli(y_new))
        return self.atol + self.rtol * size + (self.shared * size.max() + tiny)

    def leniency(self, span: float, h: Any) -> Any:
        """Return how much larger an error each component may have for its index.

        The factor h per index is RADAU5's (Hairer and Wanner, Solving ODEs II, section VII.4).
        """
        return 1 if self.excess is None else max(span / abs(h), 1.0) ** self.excess

    def typical(self, y: Array) -> Array:
        """Return a positive size for each component, even one that is zero."""
        size = self.moduli(y)
        size = np.maximum(size, np.minimum(self.atol / self.rtol, max(size.max(), 1)))
        return np.where(size > 0, size, size.max() or 1)
