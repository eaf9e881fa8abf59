"""Whether a recording and a plain call differ by more than rounding."""

from __future__ import annotations

from math import cos

import numpy as np

from .._common import EPS, Array, quiet
from .recording import Recording
from .tape.evaluate import Point

# NumPy adds in another order and has other elementary functions. What that may do to a result is
# found by rounding every operation this coarsely.
NOISE = 1e-12


def agree(recording: Recording, point: list[float], values: Array, plain: Array) -> bool:
    """Compare the `values` of a recording at a point with those of a plain call."""
    with quiet():
        allowed = NOISE * abs(values) + EPS * abs(values).max()
        for noise in (NOISE, -NOISE, 0.0):
            if (abs(values - plain) <= allowed).all():
                return True
            if noise:
                moved = [x * (1 + noise * cos(i * i)) for i, x in enumerate(point)]
                rough = Point(recording.tape, moved, noise)
                change = abs(np.array([rough.value(node) for node in recording.results]) - values)
                allowed = np.fmax(allowed, change)
    return False
