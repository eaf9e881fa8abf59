"""Newton's iteration on stage arrays. `_engine/interface.py` documents the methods."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sin, sqrt
from libc.string cimport memset

from .arrays cimport read_rows, read_vector, rows_of, vector_of
from .lanes cimport WIDEST, combine, largest, mix, multiply
from .modes cimport is_calm
from .tables cimport Tables

from ..._common import Interval
from ... import _scales
from .. import constants
from ..._scheme.arithmetic import DOUBLE

cdef double TINY = DOUBLE.tiny, ROUNDING = _scales.EPS
cdef double LEAST_TURN = 1 / constants.LARGEST_EXTRAPOLATION
cdef double RESPONSE = constants.RESPONSE, RESPONSE_ROUNDINGS = _scales.MANY_ULPS


@cython.final
cdef class LaneCorrector(Corrector):
    def __init__(self, problem, LaneLinear linear, Function function):
        cdef Memory memory = Memory()
        cdef index_t n = linear.n
        self.memory, self.n, self.stats = memory, n, problem.stats
        self.polynomial, self.linear, self.function = linear.polynomial, linear, function
        self.end_load, self.end_residual = memory.doubles(n), memory.doubles(n)
        self.sizes, self.failure = memory.doubles(n), ""
        self.a, self.b = memory.doubles(n), memory.doubles(n)
        self.c, self.d = memory.doubles(n), memory.doubles(n)
        self.increment, self.previous = memory.doubles(n * WIDEST), memory.doubles(n * WIDEST)

    cpdef use(self, equations):
        self.load, self.has_end = equations.load, equations.has_end

    cpdef adopt(self, entries):
        self.linear.adopt(entries)

    cpdef move_on(self, bint accepted):
        self.linear.move_on(accepted)

    cpdef bint linearize(self, points) except? -1:
        return self.linear.linearize(points)

    cpdef linearization(self):
        cdef LaneLinear linear = self.linear
        linear.make_room()
        return (linear.latest_time, vector_of(linear.point, self.n, 1),
                vector_of(linear.latest, linear.size, 1))

    cpdef bint factor(self) except? -1:
        if self.linear.factor():
            return True
        self.failure = self.linear.systems.failure
        return False

    cpdef solve(self, residual, bint transposed):
        cdef Tables table = self.polynomial.table
        cdef double *response = self.polynomial.work
        memset(response, 0, self.n * table.width * sizeof(double))
        read_rows(residual, response, self.n, table.width, table.stages)
        if not self.linear.precondition(response, response, transposed):
            return residual + INFINITY
        return rows_of(response, self.n, table.width, table.stages)

    cpdef spread(self, errors):
        cdef Tables table = self.polynomial.table
        cdef double *response = self.polynomial.work
        memset(response, 0, self.n * table.width * sizeof(double))
        read_rows(self.polynomial.h * errors, response, self.n, table.width, table.stages)
        memset(self.a, 0, self.n * sizeof(double))
        if self.linear.precondition(response, response):
            largest(self.n, response, NULL, table.weights, table.width, self.a)
        return vector_of(self.a, self.n, 1)

    cdef int evaluate(self, double *out) except -1:
        """Write the load."""
        cdef LanePolynomial p = self.polynomial
        cdef Tables table = p.table
        if self.load is not None:
            load = self.load(Interval(p.t, p.h, p.end, p.earliest, p.latest), p.state(),
                             rows_of(p.data, self.n, table.width, table.size))
            memset(out, 0, self.n * table.width * sizeof(double))
            return read_rows(load, out, self.n, table.width, table.stages)
        self.stats.nfev += table.stages
        return self.function.along(table.stages, p.times, p.y, p.data, table.width, out,
                                   self.linear.other)

    cdef int call(self, double x, const double *y, double *out) except -1:
        self.stats.nfev += 1
        return self.function.at(self.polynomial.time(x), y, out)

    cpdef double iterate(self, bint first) except? -1:
        cdef LanePolynomial polynomial = self.polynomial
        cdef LaneLinear linear = self.linear
        cdef Tables table = polynomial.table
        cdef int width = table.width
        cdef index_t count = self.n * width, c
        cdef double *residual = polynomial.work
        self.stats.newton_iterations += 1
        self.evaluate(residual)
        self.increment, self.previous = self.previous, self.increment
        cdef double *inertia = self.increment
        mix(self.n, table.size, table.slopes, polynomial.data, width, NULL, inertia, width, NULL)
        if linear.pencil.mass:
            multiply(&linear.pencil.mass_pattern, linear.pencil.mass, False, inertia, linear.other,
                     width)
            inertia = linear.other
        for c in range(self.n):
            self.end_load[c] = residual[c * width + table.end]
        if not combine(count, polynomial.h, residual, -1, inertia, residual):
            return NAN
        for c in range(self.n):
            self.end_residual[c] = residual[c * width + table.end]
        if first:
            self.residual = INFINITY if linear.pencil.mass else linear.norm(residual)
        if not linear.solve(residual, self.increment, self.sweep_share, self.sweep_floor):
            self.failure = linear.systems.failure
            return INFINITY
        finite = combine(count, 1, self.increment, 1, polynomial.data, polynomial.data)
        polynomial.rescale()
        return self.measure(first) if finite and polynomial.state_size < INFINITY else INFINITY

    cdef double measure(self, bint first) noexcept:
        cdef LanePolynomial polynomial = self.polynomial
        cdef Tables table = polynomial.table
        cdef double norm = 0, before = 0, remainder = 0, top = 0, size, scaled, turn
        cdef double *sizes = self.a
        cdef double *turns = self.b
        cdef index_t c
        largest(self.n, self.increment, NULL, table.weights, table.width, sizes)
        if not first:
            largest(self.n, self.increment, self.previous, table.weights, table.width, turns)
        for c in range(self.n):
            size = max(sizes[c] - polynomial.noise[c], 0.0) if polynomial.noise else sizes[c]
            scaled = size * polynomial.inverse_scale[c]
            norm = max(norm, scaled)
            top = max(top, size / polynomial.leniency(c) if polynomial.excess else size)
            if not first:
                before = max(before, self.sizes[c] * polynomial.inverse_scale[c])
                turn = max(turns[c], size * LEAST_TURN + TINY)
                remainder = max(remainder, scaled * (size / turn))
            self.sizes[c] = size
        self.remainder = INFINITY if first else remainder
        self.rate = INFINITY if first else norm / (before + TINY)
        self.roundings = top / (polynomial.state_size * ROUNDING)
        return norm

    cdef void end_inertia(self, double *out) noexcept:
        """Write what the last increment added to M p' at the end."""
        cdef Tables table = self.polynomial.table
        cdef double *slope = self.linear.other if self.linear.pencil.mass else out
        cdef double total
        cdef index_t c
        cdef int i
        for c in range(self.n):
            total = 0
            for i in range(table.stages):
                total += table.slopes[i * table.width + table.end] * self.increment[c * table.width + i]
            slope[c] = total
        if slope != out:
            self.linear.times_mass(slope, out)

    cpdef bint confirmed(self, double allowed, double share, double slack) except? -1:
        cdef double *after = self.a
        cdef double *inertia = self.b
        cdef double *bound = self.c
        cdef double *left = self.d
        cdef bint small = self.linear.pencil.mass == NULL
        cdef index_t c
        self.polynomial.write(1, False, after)
        self.call(1, after, after)
        self.end_inertia(inertia)
        self.linear.mass_bound(self.polynomial.scale, bound)
        for c in range(self.n):
            left[c] = self.end_residual[c] - inertia[c]
            left[c] += self.polynomial.h * (after[c] - self.end_load[c])
        if slack:
            self.linear.jacobian_bound(self.polynomial.scale, after)
            for c in range(self.n):
                if not fabs(left[c]) <= slack * (bound[c] + fabs(self.polynomial.h) * after[c]):
                    break
            else:
                return True
        for c in range(self.n):
            if not fabs(left[c]) <= allowed * bound[c]:
                if not fabs(left[c]) <= share * fabs(self.end_residual[c]):
                    return False
                small = False
        return small or self.filtered(left) <= allowed

    cpdef bint unresponsive(self, double significant, double slack) except? -1:
        cdef LanePolynomial polynomial = self.polynomial
        cdef int width = polynomial.table.width
        cdef double *move = self.increment + polynomial.table.end
        cdef double *promised = self.a
        cdef double *base = self.b
        cdef double *after = self.c
        cdef double relative = 0, precision, felt, gain, inertia, terms
        cdef bint suspect = False
        cdef index_t c
        self.end_inertia(promised)
        self.linear.mass_bound(self.polynomial.scale, after)
        if slack:
            self.linear.jacobian_bound(polynomial.scale, base)
        for c in range(self.n):
            inertia, promised[c] = promised[c], fabs(self.end_residual[c] - promised[c])
            if slack:
                inertia = fabs(inertia) + slack * fabs(polynomial.h) * base[c]
            if promised[c] > significant * after[c] + fabs(inertia) + TINY:
                suspect = True
            else:
                promised[c] = 0
        if not suspect:
            return False
        precision = polynomial.run.precision
        felt = sqrt(precision)
        polynomial.write(1, False, base)
        for c in range(self.n):
            relative = max(relative, fabs(move[c * width]) / (fabs(base[c]) + polynomial.scale[c]))
            base[c] -= move[c * width]
        if relative == 0:
            return False
        gain, suspect = max(felt / relative, 1.0), False
        if not self.has_end:
            self.call(1, base, self.end_load)
        for c in range(self.n):
            after[c] = base[c] + gain * move[c * width]
        self.call(1, after, after)
        for c in range(self.n):
            promised[c] /= fabs(polynomial.h)
            if fabs(after[c] - self.end_load[c]) < RESPONSE * gain * promised[c]:
                suspect = True
            else:
                promised[c] = 0
        if not suspect:
            return False
        for c in range(self.n):
            after[c] = base[c] * (1 + felt * sin((c + 1.0) * (c + 1)))
        self.call(1, after, after)
        for c in range(self.n):
            terms = fabs(after[c] - self.end_load[c]) / felt + fabs(self.end_load[c])
            if promised[c] > RESPONSE_ROUNDINGS * precision * terms:
                return True
        return False

    cdef double filtered(self, const double *vector) except? -1:
        """Return the norm of the response to the same residual at all nodes, left in `work`."""
        cdef LanePolynomial polynomial = self.polynomial
        cdef Tables table = polynomial.table
        cdef double *response = polynomial.work
        cdef double norm = 0, size
        cdef index_t c
        cdef int i
        for c in range(self.n):
            for i in range(table.width):
                response[c * table.width + i] = vector[c] if i <= table.end else 0
        if not self.linear.precondition(response, response):
            return INFINITY
        for c in range(self.n):
            size = fabs(response[c * table.width + table.end]) * polynomial.inverse_scale[c]
            if size != size:
                return NAN
            norm = max(norm, size)
        return norm

    cpdef double defect(self, double x) except? -1:
        cdef index_t c
        self.polynomial.write(x, False, self.a)
        self.call(x, self.a, self.a)
        self.polynomial.write(x, True, self.b)
        self.linear.times_mass(self.b, self.c)
        for c in range(self.n):
            self.a[c] = self.polynomial.h * self.a[c] - self.c[c]
        return self.filtered(self.a)

    cpdef response(self, change):
        cdef Tables table = self.polynomial.table
        read_vector(change, self.a, self.n)
        self.linear.times_mass(self.a, self.b)
        if not self.filtered(self.b) < INFINITY:
            return change + INFINITY
        return vector_of(self.polynomial.work + table.end, self.n, table.width)

    cpdef bint calm(self, double growth, double reach) except? -1:
        return is_calm(self.linear, growth, reach)
