"""What the user has asked of the steps, after validation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

from ._common import as_integer
from ._scheme.rules import fewest_gauss_points
from ._scheme.scheme import MAX_DEGREE, checked_parameters

# Generating a Gauss rule takes a second at this size, and it has long converged.
MAX_GAUSS_POINTS = 100
# The best fixed degree on stiff test problems, as a line in the digits asked for.
DEGREE_PER_DIGIT = 0.55
DEGREE_OFFSET = 1.2
LOWEST_DEGREE = 3
# The kernel works on eight stages at once. If it also runs `fun` and the shifted systems, they cost
# little more than four, and the best degree is this much above the digits.
FULL_LANES, LANE_OFFSET = 7, 3
ENDLESS = 1e9  # steps


def static_degree(digits: float, k: int) -> int:
    """Return a good degree for an accuracy of this many digits."""
    degree = max(round(DEGREE_PER_DIGIT * digits + DEGREE_OFFSET), LOWEST_DEGREE)
    # Each two of k cost the mesh points as much order as one of r gains them.
    return min(max(degree + k // 2, k + 1), MAX_DEGREE)


class Method(NamedTuple):
    """The scheme and its variants."""

    r: int
    k: int
    chosen: bool = False  # whether the solver picked r, and so may change it
    quadrature: int | None = None
    cascade: bool = False
    postprocess: int = 1
    correction: str = "residuals"
    fun_taylor: Callable[..., Any] | None = None
    radau: bool = False  # whether it is dG(r) with nothing added, which is Radau IIA
    digits: float = 0.0  # that the tolerances ask for

    def in_lanes(self) -> tuple[int, int]:
        """Return the first and the highest degree for a run that is all in the kernel's lanes."""
        if self.r > FULL_LANES:
            return MAX_DEGREE, MAX_DEGREE
        return max(min(round(self.digits) + LANE_OFFSET, FULL_LANES), self.r), FULL_LANES


class Limits(NamedTuple):
    """Bounds on adaptive steps, and the times that they must hit."""

    first_step: float | None = None
    max_step: float = inf
    min_step: float = 0.0
    tstops: Sequence[float] = ()


def read_method(
    digits: float,
    r: Any,
    k: Any,
    quadrature: Any,
    cascade: Any,
    postprocess: Any,
    correction: Any,
    fun_taylor: Any,
    affine: bool,
) -> Method:
    """Check the options that describe the method, and choose r for `digits` if it is None."""
    k = as_integer("k", k, 0, MAX_DEGREE + 1)
    postprocess = as_integer("postprocess", postprocess, 1)
    if quadrature is not None:
        quadrature = as_integer("quadrature", quadrature, 1, MAX_GAUSS_POINTS)
    chosen = r is None
    if chosen:
        r = static_degree(digits, k)
        if quadrature is not None:
            r = min(r, quadrature - 1 + (k + 1) // 2)
        r = min(max(r, k + postprocess - 1), MAX_DEGREE)
    r, k = checked_parameters(r, k)
    if postprocess > max(r - k + 1, 1):
        raise ValueError(
            f"`postprocess` must be at most {max(r - k + 1, 1)} for r = {r} and k = {k}, but is "
            f"{postprocess}: each step raises r by 1 and k by 2, which ends at k = r + 1."
        )
    if not isinstance(correction, str) or correction not in ("residuals", "jumps"):
        raise ValueError(f'`correction` must be "residuals" or "jumps", but is {correction!r}.')
    if fun_taylor is not None and not callable(fun_taylor):
        raise ValueError(f"`fun_taylor` must be a function or None, but is {fun_taylor!r:.80}.")
    if cascade not in (True, False):
        raise ValueError(f"`cascade` must be True or False, but is {cascade!r:.80}.")
    if cascade and not affine:
        raise ValueError(
            "`cascade` interpolates the forcing of an affine problem, so `fun` must be an "
            "`AffineRHS`. The option `args` hides one from the solver."
        )
    if quadrature is not None:
        if quadrature < fewest_gauss_points(r, k):
            raise ValueError(
                f"`quadrature` must be at least {fewest_gauss_points(r, k)} for r = {r} and "
                f"k = {k}, to be exact to degree 2r - k, but is {quadrature}."
            )
        if cascade or postprocess > 1:
            raise ValueError(
                "`quadrature` excludes `cascade` and `postprocess` above 1, which rest on the "
                "assigned rule Q(r, k)."
            )
    bare = quadrature is None and not cascade and postprocess == 1 and k <= r
    variants = quadrature, bool(cascade), postprocess, correction, fun_taylor
    return Method(r, k, chosen and bare, *variants, bare and k == 0, digits)
