"""Dense, banded and sparse storage for linear combinations of matrices, and their LU factors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from .._common import Array, StepFailure
from .._scales import LARGEST, SMALLEST
from .blas import one_blas_thread
from .pattern import Pattern
from .shifted import ShiftedSystems
from .workers import Solve, Worker, run_all

# Up to this many off-diagonals, band LU beat SuperLU on 2-D grids.
NARROW_BAND = 64
# A wider band still wins when it is nearly full: its places over the number of entries.
FULL_BAND = 2
# Below this many off-diagonals a reordering cannot gain enough to pay for itself.
WORTH_REORDERING = 6
# So does any band or full matrix whose LU takes no more multiplications than this.
SMALL_WORK = 3e6
# SuperLU keeps a diagonal pivot down to this share of the largest in its column.
DIAGONAL_PIVOT_THRESHOLD = 0.01
# Without padded supernodes and with narrow panels, 2-D grids factorised a quarter faster.
RELAXED_SUPERNODES = 1
PANEL_SIZE = 4
# Up to this many multiplications per column the kernel's lanes beat LAPACK,
LANES_WORK = 4000
# but idle lanes take memory, which counts beyond this many entries unless the band is slim.
LANES_SIZE, SLIM_HEIGHT = 1_000_000, 16


class LinearSolverError(Exception):
    """A matrix is singular, or the user's solver failed on it."""


class Layout(ABC):
    """A way to solve with sums of matrices that have some patterns."""

    name: str
    direct = True  # whether solves are exact to rounding
    stateless = False  # whether its factors are the same whatever it has factorised before
    arranged = True  # false until a first factorisation has fixed the order of the unknowns
    abandoned = False  # set if it has proved the wrong choice

    def __init__(self, patterns: Sequence[Pattern]) -> None:
        self.n = patterns[0].n
        self.patterns = patterns

    @abstractmethod
    def work(self) -> tuple[float, float]:
        """Return the multiplications of a factorisation and of a solve."""

    @abstractmethod
    def solver(self, factors: Sequence[Any], values: Sequence[Array]) -> Solve:
        """Prepare to solve with a single sum of multiples of matrices, one for each pattern."""

    @abstractmethod
    def systems(self, workers: int | None) -> Any:
        """Return a solver for the shifted systems, with the methods of `ShiftedSystems`."""

    def in_lanes(self) -> bool:
        """Tell whether the kernel factorises these matrices itself."""
        return False


class Storage(Layout):
    """Flat storage with room for every entry of the patterns."""

    size: int
    threadable = False  # whether solves gain from running in threads
    rank: Any = None  # where each row and column has moved to
    _places: list[Any] | None = None

    @abstractmethod
    def places(self, pattern: Pattern) -> Array:
        """Return the position of each entry of a pattern that is not dense."""

    @abstractmethod
    def factor(self, storage: Array) -> Solve:
        """Factorise an assembled matrix, which may be overwritten."""

    def systems(self, workers: int | None) -> ShiftedSystems:
        return ShiftedSystems(self, workers)

    def in_lanes(self) -> bool:
        n = self.n
        narrow = self.stateless and self.work()[0] <= LANES_WORK * n
        return narrow and self.size <= max(LANES_SIZE, SLIM_HEIGHT * n)

    def assemble(self, factors: Sequence[Any], values: Sequence[Array]) -> Array:
        """Add up multiples of matrices, one for each pattern."""
        if self._places is None:
            self._places = [None if p.dense else self.places(p) for p in self.patterns]
        storage = np.zeros(self.size, dtype=np.result_type(*factors, *(v.dtype for v in values)))
        for places, factor, entries in zip(self._places, factors, values, strict=True):
            if places is None:
                storage.reshape(self.n, self.n)[...] += factor * entries.reshape(self.n, self.n).T
            else:
                storage[places] += factor * entries
        return storage

    @property
    def home(self) -> Worker | None:
        """The thread that makes the factors, where it matters which."""
        return None

    def factorize(self, factors: Sequence[Any], values: Sequence[Array]) -> Solve:
        """Assemble and factorise with rows of one size, so that no pivot depends on their units."""
        parts = list(zip(self.patterns, factors, values, strict=True))
        sizes = sum(abs(factor) * p.row_sums(abs(entries)) for p, factor, entries in parts)
        if not np.all(sizes):
            raise LinearSolverError("the matrix is singular")
        scale = np.ldexp(1.0, -np.frexp(np.clip(sizes, SMALLEST, LARGEST))[1])
        solve = self.factor(self.assemble(factors, [p.scale_rows(v, scale) for p, _, v in parts]))
        return lambda b, trans=False: solve(b, True) * scale if trans else solve(b * scale)

    def factor_in(
        self, owner: Worker | None, factors: Sequence[Any], values: Sequence[Array]
    ) -> Solve:
        """Factorise, from within the thread of `owner`."""
        make = partial(self.factorize, factors, values)
        return make() if owner is None else owner.own(make)

    def solver(self, factors: Sequence[Any], values: Sequence[Array]) -> Solve:
        with one_blas_thread if self.threadable else nullcontext():
            return run_all([partial(self.factor_in, self.home, factors, values)], [self.home])[0]


class DenseLayout(Storage):
    """A full matrix, column by column."""

    name, stateless = "dense", True

    def __init__(self, patterns: Sequence[Pattern]) -> None:
        super().__init__(patterns)
        self.size = self.n**2

    def places(self, pattern: Pattern) -> Array:
        return pattern.columns * self.n + pattern.rows

    def matrix(self, storage: Array) -> Array:
        """View the storage as a matrix."""
        return storage.reshape(self.n, self.n).T

    def factor(self, storage: Array) -> Solve:
        getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (storage,))
        lu, pivots, info = getrf(self.matrix(storage), overwrite_a=True)
        if info > 0:
            raise LinearSolverError("the matrix is singular")
        return lambda b, trans=False: getrs(lu, pivots, b, trans)[0]

    def work(self) -> tuple[float, float]:
        return self.n**3 / 3, self.n**2


class BandLayout(Storage):
    """LAPACK's band storage of the matrix whose row and column i have moved to `rank[i]`."""

    name, stateless = "banded", True

    def __init__(self, patterns: Sequence[Pattern], rank: Array) -> None:
        super().__init__(patterns)
        self.rank = rank
        offsets = [rank[pattern.columns] - rank[pattern.rows] for pattern in patterns]
        self.lower = -min(int(each.min(initial=0)) for each in offsets)
        self.upper = max(int(each.max(initial=0)) for each in offsets)
        self.width = self.lower + self.upper
        # Row exchanges fill in `lower` more diagonals.
        self.height = self.width + self.lower + 1
        self.size = self.n * self.height

    def places(self, pattern: Pattern) -> Array:
        rows, columns = self.rank[pattern.rows], self.rank[pattern.columns]
        return columns * (self.height - 1) + self.width + rows

    def factor(self, storage: Array) -> Solve:
        gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (storage,))
        band = storage.reshape(self.n, self.height).T
        lu, pivots, info = gbtrf(band, self.lower, self.upper, overwrite_ab=True)
        if info > 0:
            raise LinearSolverError("the matrix is singular")
        lower, upper = self.lower, self.upper
        return _permuted(lambda b, trans: gbtrs(lu, lower, upper, b, pivots, trans)[0], self.rank)

    def work(self) -> tuple[float, float]:
        return self.n * (self.lower + 1) * (self.upper + 1), self.size

    def is_full(self) -> bool:
        """Tell whether sparse factors would save too little."""
        return self.n * (self.width + 1) <= FULL_BAND * max(p.size for p in self.patterns)


class SparseLayout(Storage):
    """Compressed columns for SuperLU, in the order of a `Fill` or else of the first factors."""

    name = "sparse"
    threadable = True

    def __init__(self, patterns: Sequence[Pattern], fill: Any = None) -> None:
        super().__init__(patterns)
        self.arranged = fill is not None
        self._arrange(fill.rank if self.arranged else np.arange(self.n))
        self._fill = fill.entries if self.arranged else self.size

    def _arrange(self, rank: Array) -> None:
        self.rank = rank
        # With the whole diagonal, since SuperLU can crash on a pattern that is singular.
        rows = np.concatenate([rank, *(rank[pattern.rows] for pattern in self.patterns)])
        columns = np.concatenate([rank, *(rank[pattern.columns] for pattern in self.patterns)])
        self._transposed = Pattern.of(self.n, columns, rows)
        self._indices = self._transposed.columns.astype(np.intc)
        self._starts = self._transposed.starts.astype(np.intc)
        self.size = self._transposed.size
        self._places = None

    def places(self, pattern: Pattern) -> Array:
        keys = self.rank[pattern.columns].astype(np.int64) * self.n + self.rank[pattern.rows]
        return np.searchsorted(self._transposed.keys, keys)

    def matrix(self, storage: Array) -> Any:
        """View the storage as a CSC array."""
        return sparse.csc_array((storage, self._indices, self._starts), shape=(self.n, self.n))

    @cached_property
    def home(self) -> Worker | None:
        return Worker()

    def factor(self, storage: Array) -> Solve:
        lu, rank = self._superlu(storage), self.rank
        if not self.arranged:
            self.arranged, self._fill = True, lu.nnz
            self._arrange(lu.perm_c.astype(np.intp))
        return _permuted(lambda b, transposed: lu.solve(b, "T" if transposed else "N"), rank)

    def _superlu(self, storage: Array) -> Any:
        if not np.isfinite(storage).all():
            raise LinearSolverError("the matrix is not finite")
        try:
            return splu(
                self.matrix(storage),
                permc_spec="NATURAL" if self.arranged else "MMD_AT_PLUS_A",
                diag_pivot_thresh=DIAGONAL_PIVOT_THRESHOLD,
                relax=RELAXED_SUPERNODES,
                panel_size=PANEL_SIZE,
                options={"SymmetricMode": True},
            )
        # It reports a failed allocation as any of these, the last if its byte count overflows.
        except (MemoryError, RuntimeError, SystemError) as error:
            if "singular" in str(error):
                raise LinearSolverError("the matrix is singular") from error
            raise StepFailure(
                f"SuperLU ran out of memory on {self.n} unknowns ({error!r}). Pass "
                '`linear_solver="krylov"`, or a lower `r`, which needs fewer factors.'
            ) from error

    def work(self) -> tuple[float, float]:
        return self._fill**2 / self.n, self._fill


def _permuted(solve: Solve, rank: Array) -> Solve:
    def solve_permuted(b: Array, transposed: bool = False) -> Array:
        moved = np.empty_like(b)
        moved[rank] = b
        return solve(moved, transposed)[rank]

    return solve_permuted


def pivoting_layout(patterns: Sequence[Pattern], fill: Any = None) -> Storage:
    """Return the fastest storage that exchanges rows; SuperLU takes the order of a `fill`."""
    n = patterns[0].n
    for pattern in patterns:
        if pattern.dense or pattern.tiny:
            return DenseLayout(patterns)
    band = BandLayout(patterns, np.arange(n))
    entries = max(pattern.size for pattern in patterns)
    if band.width > WORTH_REORDERING and n * band.width > entries:
        from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import

        graph = sum(pattern.matrix(np.ones(pattern.size)) for pattern in patterns)
        order = reverse_cuthill_mckee(sparse.csr_matrix(graph), symmetric_mode=False)
        band = min(band, BandLayout(patterns, np.argsort(order)), key=lambda each: each.size)
    best = band if band.height < n else DenseLayout(patterns)
    narrow = band.width <= NARROW_BAND or band.is_full()
    return best if narrow or best.work()[0] <= SMALL_WORK else SparseLayout(patterns, fill)
