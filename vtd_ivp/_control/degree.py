"""The choice of the degree r."""

from __future__ import annotations

from .._scheme.scheme import MAX_DEGREE

# The best fixed degree on stiff test problems, as a line in the digits asked for.
DEGREE_PER_DIGIT = 0.55
DEGREE_OFFSET = 1.2
LOWEST = 3
# The degree stays this close to its start.
BELOW, ABOVE = 2, 3
# It moves after this many steps in a row speak for that.
VOTES = 4
# The fixed cost of a step, in stages.
OVERHEAD = 3
# A higher degree must promise this gain.
MARGIN = 1.1
# Longer steps make Newton's method slower, so they pay only while it is at its fastest.
FAST, SLOW = 2, 4


def static_degree(digits: float, k: int) -> int:
    """Return a good degree for an accuracy of this many digits."""
    degree = max(round(DEGREE_PER_DIGIT * digits + DEGREE_OFFSET), LOWEST)
    # Each two of k cost the mesh points as much order as one of r gains them.
    return min(max(degree + k // 2, k + 1), MAX_DEGREE)


class DegreeControl:
    """Raises r where the solution is smooth and Newton is fast, and lowers it across kinks."""

    __slots__ = ("_highest", "_lowest", "_start", "_votes")

    def __init__(self, r: int, k: int) -> None:
        self._lowest = min(max(r - BELOW, static_degree(0, k)), r)
        self._highest = min(r + ABOVE, MAX_DEGREE)
        self._start, self._votes = r, 0

    def propose(self, r: int, rate: float, idle: bool, iterations: int) -> tuple[int, float]:
        """Return the next degree, and the factor on the step size that goes with it.

        `rate` is the decay of the last step's series; `idle` says that accuracy did not limit it.
        """
        if rate == 0:
            return r, 1.0
        cost = r + 1 + OVERHEAD
        slow = iterations >= SLOW and r > self._start
        if slow or idle or rate > ((cost - 1) / cost) ** r:
            self._votes = self._votes - 1 if self._votes < 0 else -1
            if self._votes <= -VOTES and r > self._lowest:
                self._votes = 0
                return r - 1, rate ** (1 / r)
        elif iterations <= FAST and rate < (cost / (MARGIN * (cost + 1))) ** (r + 2):
            self._votes = self._votes + 1 if self._votes > 0 else 1
            if self._votes >= VOTES and r < self._highest:
                self._votes = 0
                return r + 1, rate ** (-1 / (r + 2))
        else:
            self._votes = 0
        return r, 1.0
