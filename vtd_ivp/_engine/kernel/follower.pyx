"""The iteration for the tangents. `_engine/interface.py` documents the methods."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from ..interface cimport Corrector, Follower
from .arrays cimport Memory, read_vector, vector_of
from .corrector cimport LaneCorrector
from .interpreter cimport Machine, collect
from .lanes cimport BLOCK, WIDEST, combine, index_t, largest, mix, multiply
from .linear cimport LaneLinear
from .polynomial cimport LanePolynomial
from .tables cimport Tables

import numpy as np


@cython.final
cdef class LaneFollower(Follower):
    def __init__(self, problem, directions, inflow):
        self.polynomial = self.own = LanePolynomial(problem)
        self.memory, self.machine, self.directions = Memory(), Machine(), directions
        self.count, self.n = inflow.shape
        rhs = directions.problem.rhs
        if rhs.inflow is not None:
            self.inflow = <double *>self.memory.view(inflow, float)
        if rhs.floor is not None:
            self.declared = <char *>self.memory.view(rhs.floor.declared, bool)
            self.held = <char *>self.memory.view(rhs.floor.held, bool)
        self.moves, self.vector = self.memory.doubles(self.count), self.memory.doubles(self.own.n)
        self.residual = self.memory.doubles(self.n * WIDEST)
        self.other = self.memory.doubles(self.n * WIDEST)

    cpdef follow(self, Corrector corrector, recorded, columns):
        self.linear = (<LaneCorrector?>corrector).linear
        self.state, self.seeds = self.linear.polynomial, columns.seeds
        self.machine.load(None if recorded is None else recorded.program, columns.fun.p)
        if recorded is not None:
            self.lent = Memory()
            self.lent.pattern(recorded.pattern, &self.pattern)
            weights = self.seeds[:, recorded.columns]
            owners, places = weights.nonzero()
            self.starts = <index_t *>self.lent.view(owners.searchsorted(np.arange(self.count + 1)),
                                                    np.intp)
            self.places = <index_t *>self.lent.view(places, np.intp)
            self.rows = <index_t *>self.lent.view(recorded.rows, np.intp)
            self.weights = <double *>self.lent.view(weights[owners, places], float)
            self.entries = self.lent.doubles(self.machine.program.output_count * WIDEST)

    cpdef prepare(self):
        cdef LanePolynomial state = self.state
        cdef Tables table = state.table
        cdef Machine machine = self.machine
        cdef const double *y = state.y
        cdef const double *data = state.data
        cdef double value
        cdef index_t size, j, c
        cdef int first = 0, used, i
        for j in range(self.count):
            self.moves[j] = INFINITY
        self.recorded = machine.program is not None
        if self.declared:  # as `Floor.mirrored`
            memset(self.vector, 0, self.n * sizeof(double))
            for c in range(self.n):
                for i in range(table.width):
                    value = 0 if self.held[c] else y[c] + data[c * table.width + i]
                    self.other[c * table.width + i] = fabs(value) if self.declared[c] else value
            y, data = self.vector, self.other
        while self.recorded and first < table.width:
            used, size = min(table.stages - first, BLOCK), machine.program.output_count
            machine.run_block(state.times + first, y, data + first, table.width, used)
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
            values = self.directions.at(state.times[i], y, tangents.reshape(-1, self.n), self.seeds)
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
        for c in range(self.n if self.held else 0):
            if self.held[c]:
                memset(self.other + c * width, 0, width * sizeof(double))
        multiply(&self.pattern, self.entries, True, self.other, out, width)
        for e in range(self.starts[j], self.starts[j + 1]):
            c, entry = self.rows[self.places[e]], self.entries + (self.pattern.size + self.places[e]) * width
            for i in range(width):
                out[c * width + i] += self.weights[e] * entry[i]

    cpdef double iterate(self, double floor) except? -1:
        cdef LanePolynomial own = self.own
        cdef LaneLinear linear = self.linear
        cdef Tables table = own.table
        cdef int width = table.width, i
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
            for c in range(n if self.inflow else 0):
                for i in range(table.stages if self.inflow[j * n + c] else 0):
                    load[c * width + i] += self.inflow[j * n + c]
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
