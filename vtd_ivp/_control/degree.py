# compiled
"""The choice of the degree r.

As in RADAU (Hairer and Wanner, J. Comput. Appl. Math. 111, 1999), it rises only while Newton's
method is fast. The decay of the step's Chebyshev series tells what another degree would gain.
"""

from __future__ import annotations

from .._scales import SLIGHT

# The degree moves after this many steps in a row speak for that.
VOTES = 4
# The fixed cost of a step, in stages.
OVERHEAD = 3
# Longer steps make Newton's method slower, so they pay only while it is at its fastest.
FAST = 2


class DegreeControl:
    """Raises r where the solution is smooth and Newton is fast, and lowers it where it is idle.

    Attributes
    ----------
    factor : float
        Set by `propose`: the factor on the step size that goes with the new degree.
    """

    def __init__(self, r: int, k: int, lowest: int, highest: int) -> None:
        self._least: int = min(k + 1, r)
        self._lowest: int = min(max(lowest + k // 2, k + 1), r)
        self._highest, self._votes, self.factor = highest, 0, 1.0

    def recover(self, r: int) -> int:
        """Return the degree for a step that accuracy limits again."""
        return max(r, self._lowest)

    def propose_limited(self, r: int, lower: float) -> int:
        """Return the next degree where a bound sets the step; `lower` is the estimate of r - 1."""
        self.factor = 1.0
        return self._vote(r, -1 if lower < SLIGHT and r > self._least else 0)

    def propose(self, r: int, decay: float, idle: bool, iterations: int) -> int:
        """Return the next degree, from the decay of the last step's series."""
        self.factor = 1.0
        if r < self._lowest:
            return r + 1
        if decay == 0:
            return r
        cost, vote = r + 1.0 + OVERHEAD, 0
        if idle or decay > ((cost - 1) / cost) ** r:
            vote = -1 if r > self._lowest else 0
        elif iterations <= FAST and decay < (cost / (cost + 1)) ** (r + 2):
            vote = 1 if r < self._highest else 0
        degree = self._vote(r, vote)
        if degree != r:
            self.factor = decay ** (1.0 / r if degree < r else -1.0 / (r + 2))
        return degree

    def _vote(self, r: int, vote: int) -> int:
        self._votes = self._votes + vote if self._votes * vote > 0 else vote
        if self._votes * vote < VOTES:
            return r
        self._votes = 0
        return r + vote
