"""The kernel's shifted systems: in lanes when narrow or sparse, by LAPACK when wide, else by Python."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from .arrays cimport bound, data_of, vector_of
from .lanes cimport BLOCK, LANES, add_lanes, factor_lanes, lane_of, lu_t, row_columns
from .lanes cimport solve_lanes, solve_lanes_transposed
from .sparse cimport Factors, Fill

import numpy as np
from scipy.linalg import lapack

from ..._linalg.layout import LinearSolverError

cdef object empty = np.empty, zeros = np.zeros, intp = np.intp


cdef Systems make_systems(object problem, object layout, LanePolynomial polynomial):
    if layout.name == "sparse" and layout.in_lanes():
        return SparseSystems(problem, layout, polynomial)
    if layout.name != "dense" and layout.name != "banded":
        return PythonSystems(problem, layout, polynomial)
    return LaneSystems(layout) if layout.in_lanes() else LapackSystems(layout)


cdef class Systems:
    """Solves with ``shift * M - h * J`` for all shifts. All methods return 0 if that fails."""

    cdef int factor(self, Tables table, double h, const pencil_t *pencil) except -1:
        raise NotImplementedError

    cdef int solve(self, double *x) except -1:
        """Solve in place; the rows of `x` are in the order of `rank`."""
        raise NotImplementedError

    cdef int solve_transposed(self, double *x) except -1:
        """Do the same with the transposed matrices, which are not conjugated."""
        raise NotImplementedError


@cython.final
cdef class SparseSystems(Systems):
    """Tries the diagonal pivots first on each matrix, so that no factors depend on earlier ones."""

    cdef object problem, layout
    cdef LanePolynomial polynomial
    cdef Fill fill
    cdef list blocks
    cdef Systems pivoting
    cdef bint pivoted

    def __init__(self, problem, layout, LanePolynomial polynomial):
        self.problem, self.layout, self.polynomial = problem, layout, polynomial
        self.n, self.fill, self.blocks = layout.n, layout.fill, []

    cdef int factor(self, Tables table, double h, const pencil_t *pencil) except -1:
        cdef int i
        self.table, self.rank, self.pivoted = table, self.fill.places.rank, False
        for i in range((table.count + LANES - 1) // LANES):
            if i == len(self.blocks):
                self.blocks.append(Factors(self.fill))
            if not (<Factors>self.blocks[i]).factor(
                    table.shifts + i * BLOCK, &pencil.mass_pattern, pencil.mass, h,
                    &pencil.jacobian_pattern, pencil.jacobian):
                return self.pivot(table, h, pencil)
        return 1

    cdef int pivot(self, Tables table, double h, const pencil_t *pencil) except -1:
        if self.pivoting is None:
            self.pivoting = make_systems(self.problem, self.layout.pivoting, self.polynomial)
        self.blocks, self.pivoted = [], True
        cdef int done = self.pivoting.factor(table, h, pencil)
        self.rank, self.failure = self.pivoting.rank, self.pivoting.failure
        return done

    cdef int solve(self, double *x) except -1:
        return self.pivoting.solve(x) if self.pivoted else self.substitute(x, False)

    cdef int solve_transposed(self, double *x) except -1:
        return self.pivoting.solve_transposed(x) if self.pivoted else self.substitute(x, True)

    cdef int substitute(self, double *x, bint transposed) except -1:
        cdef int i
        for i in range((self.table.count + LANES - 1) // LANES):
            (<Factors>self.blocks[i]).solve(x + i * BLOCK, self.table.width, transposed)
        return 1


cdef class StoredSystems(Systems):
    """Dense or banded storage, where entry (i, j) lies at ``origin + j * stride + i``."""

    cdef index_t size, lower, upper, stride, origin
    cdef bint banded
    cdef double *row_scale  # in the order of `rank`, or NULL

    def __init__(self, layout):
        self.memory, self.n, self.size = Memory(), layout.n, layout.size
        self.banded, self.failure = layout.name == "banded", "the matrix is singular"
        if self.banded:
            self.lower, self.upper = layout.lower, layout.upper
            self.stride, self.origin = layout.height - 1, layout.width
        else:
            self.lower, self.upper, self.stride = self.n - 1, self.n - 1, self.n
        if layout.rank is not None:
            self.rank = <index_t *>self.memory.view(layout.rank, intp)

    cdef int equilibrate(self, double h, const pencil_t *pencil) except -1:
        """Give all rows one size, so that no pivot depends on their units."""
        cdef index_t n = self.n, c
        cdef double size
        if pencil.mass == NULL:
            return 0
        if self.row_scale == NULL:
            self.row_scale = self.memory.doubles(3 * n)
        bound(&pencil.mass_pattern, pencil.mass, NULL, self.row_scale + n)
        bound(&pencil.jacobian_pattern, pencil.jacobian, NULL, self.row_scale + 2 * n)
        for c in range(n):
            size = self.row_scale[n + c] + fabs(h) * self.row_scale[2 * n + c]
            self.row_scale[self.rank[c] if self.rank else c] = 1 / size if size > 0 else 1
        return 0

    @cython.final
    cdef inline void add(self, double *a, int parts, const double *factors,
                         const pattern_t *pattern, const double *values) noexcept:
        """Add `factors` times a matrix, or the identity, to entries of `parts` numbers."""
        cdef const index_t *columns
        cdef double *entry
        cdef double value, scale
        cdef index_t c, e, row, first
        cdef int l
        for c in range(self.n):
            row = self.rank[c] if self.rank else c
            if values == NULL:
                entry = a + (self.origin + row * self.stride + row) * parts
                for l in range(parts):
                    entry[l] += factors[l]
                continue
            columns, first = row_columns(pattern, c), pattern.starts[c]
            scale = self.row_scale[row] if self.row_scale else 1
            for e in range(pattern.starts[c + 1] - first):
                value = values[first + e] * scale
                entry = a + (self.origin + row) * parts
                entry += (self.rank[columns[e]] if self.rank else columns[e]) * self.stride * parts
                for l in range(parts):
                    entry[l] += factors[l] * value

    @cython.final
    cdef void scale_rows(self, double *x) noexcept:
        cdef int width = self.table.width, i
        cdef index_t c
        for c in range(self.n if self.row_scale else 0):
            for i in range(width):
                x[c * width + i] *= self.row_scale[c]


@cython.final
cdef class LaneSystems(StoredSystems):
    cdef lu_t blocks[2]  # for the widest stage arrays

    cdef int factor(self, Tables table, double h, const pencil_t *pencil) except -1:
        cdef double steps[BLOCK]
        cdef lu_t *lu
        cdef int i
        self.table = table
        self.equilibrate(h, pencil)
        for i in range(BLOCK):
            steps[i] = -h if i < LANES else 0
        for i in range((table.count + LANES - 1) // LANES):
            lu = &self.blocks[i]
            if lu.a == NULL:
                lu.n, lu.lower, lu.upper, lu.stride = self.n, self.lower, self.upper, self.stride
                lu.list_size = self.lower + min(self.lower + self.upper, self.n) + 4
                lu.lists = <int *>self.memory.doubles(self.n * lu.list_size // 2 + 1)
                lu.a = self.memory.doubles(self.size * BLOCK) + self.origin * BLOCK
            else:
                memset(lu.a - self.origin * BLOCK, 0, self.size * BLOCK * sizeof(double))
            add_lanes(lu, table.shifts + i * BLOCK, &pencil.mass_pattern, pencil.mass, self.rank,
                      self.row_scale)
            add_lanes(lu, steps, &pencil.jacobian_pattern, pencil.jacobian, self.rank,
                      self.row_scale)
            if not factor_lanes(lu):
                return 0
        return 1

    cdef int solve(self, double *x) except -1:
        cdef int i
        self.scale_rows(x)
        for i in range((self.table.count + LANES - 1) // LANES):
            solve_lanes(&self.blocks[i], x + i * BLOCK, self.table.width)
        return 1

    cdef int solve_transposed(self, double *x) except -1:
        cdef int i
        for i in range((self.table.count + LANES - 1) // LANES):
            solve_lanes_transposed(&self.blocks[i], x + i * BLOCK, self.table.width)
        self.scale_rows(x)
        return 1


@cython.final
cdef class LapackSystems(StoredSystems):
    """Goes through SciPy's Python wrappers, which hide the size of LAPACK's integers."""

    cdef list factors

    cdef int factor(self, Tables table, double h, const pencil_t *pencil) except -1:
        cdef double shift[2]
        cdef double step[2]
        cdef int i, parts
        self.table, self.factors = table, []
        self.equilibrate(h, pencil)
        for i in range(table.count):
            shift[0], shift[1] = table.shifts[lane_of(i)], table.shifts[lane_of(i) + LANES]
            step[0], step[1], parts = -h, 0, 2 if shift[1] else 1
            storage = zeros((self.n, self.size // self.n), complex if shift[1] else float)
            self.add(data_of(storage), parts, shift, &pencil.mass_pattern, pencil.mass)
            self.add(data_of(storage), parts, step, &pencil.jacobian_pattern, pencil.jacobian)
            if self.banded:
                routine = lapack.zgbtrf if shift[1] else lapack.dgbtrf
                lu, pivots, info = routine(storage.T, self.lower, self.upper, overwrite_ab=True)
            else:
                routine = lapack.zgetrf if shift[1] else lapack.dgetrf
                lu, pivots, info = routine(storage.T, overwrite_a=True)
            if info:
                return 0
            self.factors.append((lu, pivots, empty(self.n, storage.dtype)))
        return 1

    cdef int solve(self, double *x) except -1:
        self.scale_rows(x)
        return self.substitute(x, 0)

    cdef int solve_transposed(self, double *x) except -1:
        self.substitute(x, 1)
        self.scale_rows(x)
        return 1

    cdef int substitute(self, double *x, int trans) except -1:
        cdef int width = self.table.width, i, parts
        for i in range(self.table.count):
            lu, pivots, b = self.factors[i]
            parts = 2 if self.table.shifts[lane_of(i) + LANES] else 1
            gather(x + lane_of(i), width, data_of(b), self.n, parts)
            if self.banded:
                routine = lapack.zgbtrs if parts == 2 else lapack.dgbtrs
                b = routine(lu, self.lower, self.upper, b, pivots, trans, overwrite_b=True)[0]
            else:
                routine = lapack.zgetrs if parts == 2 else lapack.dgetrs
                b = routine(lu, pivots, b, trans, overwrite_b=True)[0]
            scatter(data_of(b), x + lane_of(i), width, self.n, parts)
        return 1


@cython.final
cdef class PythonSystems(Systems):
    """Leaves the work to the problem's own solver."""

    cdef object systems, mass
    cdef LanePolynomial polynomial

    def __init__(self, problem, layout, LanePolynomial polynomial):
        self.polynomial = polynomial
        self.n, self.systems, self.mass = layout.n, layout.systems(problem.workers), problem.mass

    cdef int factor(self, Tables table, double h, const pencil_t *pencil) except -1:
        self.table = table
        entries = vector_of(pencil.jacobian, pencil.jacobian_pattern.size, 1)
        start = self.polynomial.time(0), self.polynomial.state()
        try:
            with np.errstate(all="ignore"):
                self.systems.factor(table.complex_shifts, h, self.mass.values, entries, start)
        except LinearSolverError as error:
            self.failure = str(error)
            return 0
        return 1

    cdef int solve(self, double *x) except -1:
        return self.delegate(x, False)

    cdef int solve_transposed(self, double *x) except -1:
        return self.delegate(x, True)

    cdef int delegate(self, double *x, bint transposed) except -1:
        cdef int width = self.table.width, i
        sides = empty((self.table.count, self.n), complex)
        for i in range(self.table.count):
            gather(x + lane_of(i), width, data_of(sides) + 2 * i * self.n, self.n, 2)
        scale = vector_of(self.polynomial.scale, self.n, 1)
        try:
            with np.errstate(all="ignore"):
                if transposed:
                    sides = self.systems.solve_transposed(sides)
                else:
                    sides = self.systems.solve(sides, scale, self.table.complex_backward)
                sides = np.ascontiguousarray(sides, complex)
        except LinearSolverError as error:
            self.failure = str(error)
            return 0
        for i in range(self.table.count):
            scatter(data_of(sides) + 2 * i * self.n, x + lane_of(i), width, self.n, 2)
        return 1


cdef void gather(const double *lane, int width, double *vector, index_t n, int parts) noexcept:
    cdef index_t c
    cdef int part
    for c in range(n):
        for part in range(parts):
            vector[parts * c + part] = lane[c * width + part * LANES]


cdef void scatter(const double *vector, double *lane, int width, index_t n, int parts) noexcept:
    cdef index_t c
    cdef int part
    for c in range(n):
        for part in range(parts):
            lane[c * width + part * LANES] = vector[parts * c + part]
