"""The kinds of numbers that symbols stand for, and the base of all other stand-ins."""

from typing import Any

import numpy as np

# As bits. They matter, since True + True is 2 in Python and True in NumPy.
NUMPY, TRUTH = 1, 2

REALS = (float, int, np.floating, np.integer, np.bool_)
COMPLEXES = (complex, np.complexfloating)
TRUTHS = (bool, np.bool_)


class StandIn:
    """Takes the place of something in the user's function."""

    __slots__ = ()
    _real: Any

    def for_library(self) -> Any:
        """Return what it stands for, to code that may read all of that."""
        return self._real
