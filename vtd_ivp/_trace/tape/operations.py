"""The operations on a tape. A truth value is 0.0 or 1.0."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..elementary import special

# Each has up to three operands a, b and c. The kernel's interpreter knows them by these names.
NAMES = (
    "INPUT",
    "CONSTANT",
    "OBJECT",  # a table or a function, as the operand c of another operation
    "ADD",
    "SUBTRACT",
    "MULTIPLY",
    "DIVIDE",
    "NEGATE",
    "PRODUCT",  # a * b, but zero if either is, even beside inf or NaN
    "SELECT",  # b if a else c
    "BELOW",  # a < b, for a choice that is no switch
    "LOOKUP",  # c[a], or NaN where Python raises
    "CALL",  # c(a) or c(a, b)
    "JOIN",  # the list a with b appended; ZERO is the empty one
    "APPLY",  # the `Routine` c on the list a, unless b is zero
    "PART",  # the number that the function c reads from what a has given
    "REMAINDER",  # a % b
    # From here on, and with REMAINDER, they jump or bend.
    "ABS",
    "MAX",
    "MIN",
    # From here on they only jump.
    "LESS",
    "AT_MOST",
    "EQUAL",
    "FLOOR",
    "ROUND",
    "QUOTIENT",  # a // b
    "SEARCH",  # the number of entries of the sorted table c that are at most a
)
INPUT, CONSTANT, OBJECT, ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATE = range(8)
PRODUCT, SELECT, BELOW, LOOKUP, CALL, JOIN, APPLY, PART, REMAINDER = range(8, 17)
ABS, MAX, MIN, LESS, AT_MOST, EQUAL, FLOOR, ROUND, QUOTIENT, SEARCH = range(17, 27)

# The nodes that every tape begins with. The state follows, and then the parameters.
ZERO, ONE, T, Y = range(4)

# What a node depends on,
TIME, STATE, PARAMETER = 1, 2, 4
# whether it changes other than in jumps, whether it is downstream of an operation that jumps or
# bends, of one that may do so again and again, of one that has no useful bounds, such as a long
# table, or of a call into Python.
MOVING, SWITCHED, RECURRING, UNBOUNDED, OPAQUE = 8, 16, 32, 64, 128

LONG_TABLE = 256  # entries
# A longer recording takes more time to make than most runs gain from it.
MOST_OPERATIONS = 150_000
# An operation and its operands are packed into one integer, with this many bits for a node.
BITS = 19
MOST_NODES = (1 << BITS) - 1

# The ufuncs that C's mathematical library has, by their names there.
LIBM: dict[Any, str] = {
    **{getattr(np, name): name for name in ("sqrt", "cbrt", "exp", "exp2", "expm1", "hypot")},
    **{getattr(np, name): name for name in ("log", "log2", "log10", "log1p")},
    **{getattr(np, name): name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{getattr(np, f"arc{name}"): f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
    **{getattr(np, f"arc{name}"): f"a{name}" for name in ("sinh", "cosh", "tanh")},
    np.power: "pow",
}


@cache
def special_function(ufunc: np.ufunc) -> Any:
    """Return the capsule of a function of `scipy.special` on one or two doubles, or None."""
    from scipy.special import cython_special

    name = ufunc.__name__
    if getattr(special, name, None) is not ufunc or ufunc.nin > 2:
        return None
    signature = f'"double ({"double, " * ufunc.nin}int __pyx_skip_dispatch)"'
    # A function with several types has a numbered entry for each.
    for prefix in ("", *(f"__pyx_fuse_{number}" for number in ("0", "1", "2", "0_1", "1_1"))):
        capsule = cython_special.__pyx_capi__.get(prefix + name)
        if signature in repr(capsule):
            return capsule
    return None
