"""Whether a recording and a plain call differ by more than rounding."""

from __future__ import annotations

from math import cos

import numpy as np

from .._common import Array, quiet
from .._scales import EPS, FINEST
from .recording import Recording
from .tape.evaluate import Point


def agree(recording: Recording, point: list[float], values: Array, plain: Array) -> bool:
    """Compare the `values` of a recording at a point with those of a plain call.

    NumPy adds in another order and has other elementary functions. What that may do to a result is
    found by rounding every operation more coarsely.
    """
    with quiet():
        allowed = FINEST * abs(values) + EPS * abs(values).max()
        for noise in (FINEST, -FINEST, 0.0):
            if (abs(values - plain) <= allowed).all():
                return True
            if noise:
                moved = [x * (1 + noise * cos(i * i)) for i, x in enumerate(point)]
                rough = Point(recording.tape, moved, noise)
                change = abs(np.array([rough.value(node) for node in recording.results]) - values)
                allowed = np.fmax(allowed, change)
    return False
