"""The linear system of a Newton iteration: its Jacobians, its factors and its sweeps."""

cimport cython
from libc.string cimport memcpy, memset

from .arrays cimport bound, read_vector
from .lanes cimport WIDEST, combine, largest, mix, multiply, row_columns
from .tables cimport Tables

from ... import _scales
from .. import constants

cdef double CENTRE = constants.CENTRE
cdef int MAX_SWEEPS = _scales.MAX_ITERATIONS


@cython.final
cdef class LaneLinear:
    """The counterpart of `LinearStage`, for at most one Jacobian from each end of the step."""

    def __init__(self, problem, LanePolynomial polynomial, Source source, Systems systems):
        self.memory, self.stats = Memory(), problem.stats
        self.polynomial, self.source, self.systems = polynomial, source, systems
        self.n, self.size = polynomial.n, source.pattern.size
        self.pencil.jacobian_pattern, mass = source.pattern, problem.mass
        if not mass.identity:
            self.memory.pattern(mass.pattern, &self.pencil.mass_pattern)
            self.pencil.mass = <double *>self.memory.view(mass.values, float)
            self.diagonal = <double *>self.memory.view(mass.diagonal, float)
        self.point, self.sizes = self.memory.doubles(self.n), self.memory.doubles(self.n)
        self.other = self.memory.doubles(self.n * WIDEST)

    cdef int make_room(self) except -1:
        """A run that needs no Jacobian does not pay for a dense one."""
        if self.latest == NULL:
            self.latest = self.memory.doubles(self.size)
        return 0

    cdef int adopt(self, object entries) except -1:
        self.count = self.anchored = entries is not None
        self.at_end = False
        if self.count:
            self.make_room()
            read_vector(entries, self.latest, self.size)
        return 0

    cdef void move_on(self, bint accepted) noexcept:
        self.anchored, self.at_end, self.count = accepted and self.at_end, False, min(self.count, 1)

    cdef int sample(self, double x) except -1:
        """Evaluate the latest Jacobian, and return 1 if it is finite."""
        cdef LanePolynomial polynomial = self.polynomial
        cdef double poison = 0
        cdef index_t e
        self.count, self.latest_time = 0, polynomial.time(x)
        polynomial.write(x, False, self.point)
        self.source.entries(self.latest_time, self.point, polynomial.data + polynomial.table.end,
                            polynomial.table.width, self.latest)
        for e in range(self.size):
            poison += self.latest[e] - self.latest[e]
        self.count = poison == 0
        return self.count

    cdef int linearize(self, object points) except -1:
        """With `anchored`, the Jacobian at the start is the left of two samples, or the only one."""
        cdef double x = points[len(points) - 1]
        self.make_room()
        self.at_end = False
        if len(points) == 1:
            self.anchored = False
            if not self.sample(x):
                return 0
        else:
            if not (self.anchored or self.sample(0)):
                return 0
            if self.left == NULL:
                self.left = self.memory.doubles(self.size)
            if self.count < 2 or not self.anchored:
                self.left, self.latest = self.latest, self.left
            self.anchored = False
            if not self.sample(1):
                return 0
            self.anchored, self.count = True, 2
        self.at_end, self.span = x == 1, self.polynomial.h
        return 1

    cdef int factor(self) except -1:
        cdef LanePolynomial polynomial = self.polynomial
        self.explicit, self.at_end = self.count == 0, self.at_end and self.span == polynomial.h
        if self.explicit:
            return 1
        self.pencil.jacobian = self.latest
        if self.count == 2:
            self.interpolate()
        self.stats.nlu += polynomial.table.count
        return self.systems.factor(polynomial.table, polynomial.h, &self.pencil)

    cdef int interpolate(self) except -1:
        """Freeze the Jacobian at the centre, and note how that of each node differs."""
        cdef Tables table = self.polynomial.table
        cdef double weights[WIDEST]
        cdef double h = self.polynomial.h, stretch = h / self.span
        cdef index_t e
        cdef int i
        if self.frozen == NULL:
            self.deviation = self.memory.doubles(self.size * WIDEST)
            self.frozen = self.memory.doubles(self.size)
        for i in range(table.width):
            weights[i] = h * stretch * (table.points[i] - CENTRE) if i < table.stages else 0
        for e in range(self.size):
            self.frozen[e] = self.latest[e] - self.left[e]
        mix(self.size, 1, weights, self.frozen, 1, NULL, self.deviation, table.width, NULL)
        for e in range(self.size):
            self.frozen[e] = self.left[e] + CENTRE * stretch * self.frozen[e]
        self.pencil.jacobian = self.frozen
        return 0

    cdef int precondition(self, const double *residual, double *out,
                          bint transposed=False) except -1:
        """Solve with the factors alone, and return 1 if that worked; `out` may be `residual`."""
        cdef Tables table = self.polynomial.table
        cdef int width = table.width
        if self.explicit:
            mix(self.n, table.stages, table.inverse, residual, width, NULL, self.other, width, NULL)
            memcpy(out, self.other, self.n * width * sizeof(double))
            return 1
        mix(self.n, table.stages, table.forward, residual, width, NULL, self.other, width,
            self.systems.rank)
        if not (self.systems.solve_transposed(self.other) if transposed
                else self.systems.solve(self.other)):
            return 0
        mix(self.n, width, table.backward, self.other, width, self.systems.rank, out, width, NULL)
        return 1

    cdef double norm(self, const double *values) noexcept:
        cdef Tables table = self.polynomial.table
        cdef double size = 0
        cdef index_t c
        largest(self.n, values, NULL, table.weights, table.width, self.sizes)
        for c in range(self.n):
            size = max(size, self.sizes[c] * self.polynomial.inverse_scale[c])
        return size

    cdef int solve(self, double *residual, double *out, double share, double floor) except -1:
        """Also correct for the part of the Jacobian that the factors leave out; spoils `residual`."""
        cdef int width = self.polynomial.table.width, _
        cdef double *change = out
        cdef double before, size, enough
        if not self.precondition(residual, out):
            return 0
        if self.count < 2:
            return 1
        before = self.norm(out)
        enough = max(share * before, floor)
        for _ in range(MAX_SWEEPS):
            if not before > enough:
                break
            multiply(&self.source.pattern, self.deviation, True, change, self.other, width)
            change = residual
            memcpy(change, self.other, self.n * width * sizeof(double))
            if not self.precondition(change, change):
                return 0
            size = self.norm(change)
            if not size < before:
                break
            combine(self.n * width, 1, change, 1, out, out)
            before = size
        return 1

    cdef void times_mass(self, const double *vector, double *out) noexcept:
        cdef const index_t *columns
        cdef index_t c, e, first
        if self.pencil.mass == NULL:
            memcpy(out, vector, self.n * sizeof(double))
            return
        for c in range(self.n):
            columns = row_columns(&self.pencil.mass_pattern, c)
            first, out[c] = self.pencil.mass_pattern.starts[c], 0
            for e in range(self.pencil.mass_pattern.starts[c + 1] - first):
                out[c] += self.pencil.mass[first + e] * vector[columns[e]]

    cdef void mass_bound(self, const double *sizes, double *out) noexcept:
        """Bound the product of the mass matrix with any vector whose entries have these sizes."""
        if self.pencil.mass:
            bound(&self.pencil.mass_pattern, self.pencil.mass, sizes, out)
        else:
            memcpy(out, sizes, self.n * sizeof(double))

    cdef void jacobian_bound(self, const double *sizes, double *out) noexcept:
        if self.count:
            bound(&self.source.pattern, self.latest, sizes, out)
        else:
            memset(out, 0, self.n * sizeof(double))
