"""The scales from which the rules take their thresholds, so that none needs its own for them.

They hold for doubles. What `fun` adds to that rounding is measured: see `_step/diagnosis.py`.
"""

from __future__ import annotations

import numpy as np

EPS = float(np.finfo(float).eps)
# The roundings in the result of a few operations, and in that of a long sum or a solve.
FEW_ULPS, MANY_ULPS = 4, 100
# A difference of this many roundings has three digits.
RESOLVED = 1e3
# The least relative difference that is never taken for rounding.
FINEST = 1e-12
# From this relative size on, noise is more than the rounding of doubles.
COARSE = 1e-11
# The relative steps that balance truncation and rounding in forward, central and second
# differences; SciPy's `approx_derivative` takes the first two. They also serve as the tolerances
# that ask for a half, a third and a quarter of the digits.
SQRT_EPS, CBRT_EPS, WIDE_STEP = EPS**0.5, EPS ** (1 / 3), EPS**0.25
DIFFERENCE_ERROR = 1e-7  # relative, of what rests on forward differences
# Sizes whose products with tolerances and Jacobians are still normal numbers.
SMALLEST, LARGEST = 1e-280, 1e280

# Errors in units of the tolerance: one that may recur in every step and still add up to nothing,
# one that does not limit a step, one that counts, and one that no rounding or estimate explains.
NEGLIGIBLE, SLIGHT, NOTICEABLE, GROSS = 1e-3, 0.03, 0.1, 10.0
# An iteration that has not converged after so many turns is better served by a shorter step.
MAX_ITERATIONS = 8

# From this many equations on, the arithmetic outweighs the fixed costs of a run.
LARGE_SYSTEM = 1000
# A temporary array may take this many numbers without a look at the memory.
SPARE_NUMBERS = 4_000_000
