"""Matrices that are known only by their products."""

from __future__ import annotations

import numpy as np

from .._common import Array
from .pattern import Pattern, Product


class Opaque(Pattern):
    """A diagonal of estimated row sizes, which stands in for an operator wherever bounds will do.

    Attributes
    ----------
    operator : callable
        The product with the latest matrix.
    """

    opaque = True
    operator: Product

    def __init__(self, n: int) -> None:
        super().__init__(n, np.arange(0, n * n, n + 1, dtype=np.int64))

    def product(self, values: Array) -> Product:
        return self.operator


def row_sizes(operator: Product, sizes: Array, probes: int) -> Array:
    """Estimate what each row makes of vectors whose entries have these sizes, over its own."""
    rng = np.random.default_rng(0)
    # Of uneven magnitudes, so that no row gives zero by chance.
    moves = (
        rng.uniform(0.7, 1, len(sizes)) * rng.choice([-1, 1], len(sizes)) for _ in range(probes)
    )
    images = [operator(move * sizes) for move in moves]
    with np.errstate(all="ignore"):
        return np.max(np.abs(images), axis=0) / sizes
