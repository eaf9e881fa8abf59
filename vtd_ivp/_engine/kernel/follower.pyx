"""The iteration for the tangents. `_engine/interface.py` documents the methods."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

from ..interface cimport Corrector, Follower
from .arrays cimport Memory, read_vector, vector_of
from .corrector cimport LaneCorrector
from .interpreter cimport Machine, collect
from .lanes cimport BLOCK, WIDEST, combine, index_t, largest, mix, multiply, pattern_t
from .linear cimport LaneLinear
from .polynomial cimport LanePolynomial
from .tables cimport Tables

import numpy as np


@cython.final
cdef class LaneFollower(Follower):
    cdef Memory memory, lent
    cdef LanePolynomial own, state
    cdef LaneLinear linear
    cdef Machine machine
    cdef object load
    cdef index_t n, count, by_p
    cdef const double *sizes
    # The recording's entries at all stages: those of the Jacobian, then those by `p`.
    cdef pattern_t pattern
    cdef const index_t *rows
    cdef const index_t *starts
    cdef double *entries
    cdef bint recorded
    cdef double *moves  # the norm of each tangent's last increment
    cdef double *residual
    cdef double *other
    cdef double *vector

    def __init__(self, problem, load, sizes):
        self.polynomial = self.own = LanePolynomial(problem)
        self.memory, self.machine, self.load, self.by_p = Memory(), Machine(), load, len(sizes)
        self.n = problem.mass.n
        self.count, self.sizes = self.own.n // self.n, <double *>self.memory.view(sizes, float)
        self.moves, self.vector = self.memory.doubles(self.count), self.memory.doubles(self.own.n)
        self.residual = self.memory.doubles(self.n * WIDEST)
        self.other = self.memory.doubles(self.n * WIDEST)

    cpdef follow(self, Corrector corrector, recorded, p):
        self.linear = (<LaneCorrector?>corrector).linear
        self.state = self.linear.polynomial
        self.machine.load(None if recorded is None else recorded.program, p)
        if recorded is not None:
            self.lent = Memory()
            self.lent.pattern(recorded.pattern, &self.pattern)
            self.rows = <index_t *>self.lent.view(recorded.rows, np.intp)
            self.starts = <index_t *>self.lent.view(recorded.starts, np.intp)
            self.entries = self.lent.doubles(self.machine.program.output_count * WIDEST)

    cpdef prepare(self):
        cdef LanePolynomial state = self.state
        cdef Tables table = state.table
        cdef Machine machine = self.machine
        cdef index_t size, j
        cdef int first = 0, used, i
        for j in range(self.count):
            self.moves[j] = INFINITY
        self.recorded = machine.program is not None
        while self.recorded and first < table.width:
            used, size = min(table.stages - first, BLOCK), machine.program.output_count
            machine.run_block(state.times + first, state.y, state.data + first, table.width, used)
            self.recorded = not collect(size, machine.registers, machine.program.outputs, used,
                                        self.entries + first, table.width)
            for i in range(used):
                self.recorded &= machine.output(size - 1)[i] == 1
            first += BLOCK

    cdef int ask(self, double *loads) except -1:
        """Write the loads of all tangents, from Python."""
        cdef LanePolynomial state = self.state, own = self.own
        cdef int width = state.table.width, i
        cdef index_t c
        memset(loads, 0, own.n * width * sizeof(double))
        for i in range(state.table.stages):
            y = state.state() + vector_of(state.data + i, self.n, width)
            tangents = own.state() + vector_of(own.data + i, own.n, width)
            values = self.load(state.times[i], y, tangents.reshape(-1, self.n))
            read_vector(values.ravel(), self.vector, own.n)
            for c in range(own.n):
                loads[c * width + i] = self.vector[c]
        return 0

    cdef void apply(self, index_t j, double *out) noexcept:
        """Write the load of one tangent, from the recording."""
        cdef int width = self.state.table.width, i
        cdef const double *y = self.own.y + j * self.n
        cdef const double *data = self.own.data + j * self.n * width
        cdef const double *entry
        cdef index_t c, e
        for c in range(self.n):
            for i in range(width):
                self.other[c * width + i] = y[c] + data[c * width + i]
        multiply(&self.pattern, self.entries, True, self.other, out, width)
        if j < self.by_p:
            for e in range(self.starts[j], self.starts[j + 1]):
                entry = self.entries + (self.pattern.size + e) * width
                for i in range(width):
                    out[self.rows[e] * width + i] += self.sizes[j] * entry[i]

    cpdef double iterate(self, double floor) except? -1:
        cdef LanePolynomial own = self.own
        cdef LaneLinear linear = self.linear
        cdef Tables table = own.table
        cdef int width = table.width
        cdef index_t n = self.n, count = n * width, c, j
        cdef double *load = self.residual
        cdef double *inertia
        cdef double *data
        cdef double norm = 0
        if not self.recorded:
            self.ask(own.work)
        for j in range(self.count):
            if self.moves[j] <= floor:
                self.moves[j] = -1
                continue
            data, inertia = own.data + j * count, self.other
            if self.recorded:
                self.apply(j, load)
            else:
                load = own.work + j * count
            mix(n, table.size, table.slopes, data, width, NULL, inertia, width, NULL)
            if linear.pencil.mass:
                inertia = linear.other
                multiply(&linear.pencil.mass_pattern, linear.pencil.mass, False, self.other,
                         inertia, width)
            if not (combine(count, own.h, load, -1, inertia, load)
                    and linear.precondition(load, load) and combine(count, 1, load, 1, data, data)):
                return INFINITY
            largest(n, load, NULL, table.weights, width, self.vector + j * n)
        own.rescale()
        for j in range(self.count):
            if self.moves[j] >= 0:
                self.moves[j] = 0
                for c in range(j * n, (j + 1) * n):
                    self.moves[j] = max(self.moves[j], self.vector[c] * own.inverse_scale[c])
                norm = max(norm, self.moves[j])
        return norm
