"""Truncated Taylor arithmetic for right-hand sides written with NumPy.

``_numbers``
    The number types of the coefficients: double precision or mpmath.
``_series``
    Recurrences on arrays of coefficients, and the table of supported ufuncs.
``_array``
    The objects that stand in for ``t`` and ``y``.
``_functions``
    The table of supported NumPy functions other than ufuncs.
"""

from . import _functions  # noqa: F401
from ._array import expand
from ._numbers import DerivativeLost

__all__ = ["DerivativeLost", "expand"]
