"""The transpose of a tangent's step. `_engine/interface.py` documents the methods."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from ..interface cimport Retracer
from .arrays cimport Memory, data_of, length_of
from .follower cimport LaneFollower
from .lanes cimport BLOCK, LANES, WIDEST, chebyshev, combine, index_t, largest, mix, pattern_t
from .lanes cimport row_columns
from .linear cimport LaneLinear
from .polynomial cimport LanePolynomial
from .tables cimport Tables

import numpy as np

from .. import constants
from ..._scheme.arithmetic import DOUBLE

cdef extern from "transposed.h" nogil:
    void add_transposed(const pattern_t *pattern, const double *values, bint per_stage,
                        double factor, const double *source, double *out, int width)

cdef double CENTRE = constants.CENTRE, ROUNDING_STALL = constants.ROUNDING_STALL
cdef double TINY = DOUBLE.tiny, LEAST_RATE = constants.LEAST_RATE
cdef int RETRACINGS = constants.RETRACINGS


@cython.final
cdef class LaneRetracer(Retracer):
    """It borrows the state's polynomial and factors, and the follower's derivatives of `fun`."""

    cdef Memory memory, lent
    cdef LaneFollower follower
    cdef LanePolynomial state
    cdef LaneLinear linear
    cdef Tables table
    cdef index_t n, by_p
    cdef bint alike  # whether the follower's Jacobian can be factorised as it is
    cdef const index_t *columns
    # The transposes of the table's matrices, and the values of T_1, T_2, ... at its nodes.
    cdef double slopes[WIDEST * WIDEST]
    cdef double forward[WIDEST * WIDEST]
    cdef double backward[WIDEST * WIDEST]
    cdef double at_nodes[WIDEST * WIDEST]
    cdef double at_centre[WIDEST]
    cdef double sums[WIDEST]  # of the rows of `slopes`
    cdef double ones[WIDEST]
    # Stage arrays
    cdef double *load
    cdef double *multipliers
    cdef double *residual
    cdef double *other
    cdef double *rows  # for each probe, the sizes of its terms with M and with J in each equation
    cdef double *a
    cdef double *b

    def __init__(self, LaneFollower follower):
        cdef Memory memory = Memory()
        cdef index_t n = follower.n
        self.memory, self.follower, self.n = memory, follower, n
        self.load, self.multipliers = memory.doubles(n * WIDEST), memory.doubles(n * WIDEST)
        self.residual, self.other = memory.doubles(n * WIDEST), memory.doubles(n * WIDEST)
        self.rows = memory.doubles(2 * n * follower.count)
        self.a, self.b = memory.doubles(n), memory.doubles(n)

    cpdef follow(self, recorded, pattern):
        self.linear, self.state, self.lent = self.follower.linear, self.follower.state, Memory()
        if recorded is not None:
            self.columns = <index_t *>self.lent.view(recorded.columns, np.intp)
            self.by_p = len(recorded.columns)
            self.alike = self.follower.held == NULL and not pattern.dense and (
                recorded.pattern.keys.tobytes() == pattern.keys.tobytes())

    cdef void transpose(self, Tables table) noexcept:
        cdef int width = table.width, stages = table.stages, i, j
        cdef double values[WIDEST]
        cdef double sign
        self.table = table
        for i in range(WIDEST * WIDEST):
            self.slopes[i] = self.forward[i] = self.backward[i] = self.at_nodes[i] = 0
        for i in range(WIDEST):
            self.at_centre[i] = self.ones[i] = i < stages
            self.sums[i] = 0
        for i in range(stages):
            chebyshev(table.points[i], stages, values)
            for j in range(stages):
                self.slopes[j * width + i] = table.slopes[i * width + j]
                self.sums[i] += table.slopes[j * width + i]
                self.at_nodes[j * width + i] = values[j] - (1 if j % 2 else -1)
                if j != i:
                    self.at_centre[i] *= (CENTRE - table.points[j]) / (table.points[i] - table.points[j])
            for j in range(width):
                sign = 1 if j % BLOCK < LANES else -1  # the solves do not conjugate
                self.forward[i * width + j] = sign * table.backward[j * width + i]
                self.backward[j * width + i] = sign * table.forward[i * width + j]

    cdef int restore(self, page) except -1:
        """Make the page's step the one that is being tried."""
        cdef LanePolynomial state = self.state
        cdef const double *record = data_of(page.step.record)
        cdef const double *near
        cdef int width = self.table.width, stages = self.table.stages, j
        cdef index_t n = self.n, c
        for c in range(n):
            for j in range(stages):
                self.other[c * width + j] = record[(j + 1) * n + c]
        mix(n, stages, self.at_nodes, self.other, width, NULL, state.data, width, NULL)
        memcpy(state.y, record + (stages + 1) * n, n * sizeof(double))
        if page.near is not None:
            near = data_of(page.near)
            for c in range(n):
                state.data[c * width + stages - 1] = near[c] - state.y[c]
        state.t, state.end, state.earliest, state.latest = page.start, page.end, page.earliest, page.latest
        state.h = state.end - state.t
        state.node_times(state.times)
        state.rescale()
        return 0

    cdef int factor(self) except -1:
        cdef LaneLinear linear = self.linear
        cdef const double *entries = self.follower.entries
        cdef int width = self.table.width, i
        cdef index_t e
        cdef double total
        linear.make_room()
        if self.alike:
            for e in range(linear.size):
                total = 0
                for i in range(self.table.stages):
                    total += self.at_centre[i] * entries[e * width + i]
                linear.latest[e] = total
            linear.count = 1
        elif not linear.sample(CENTRE):
            return 0
        return linear.factor()

    cdef int weigh(self, probes) except -1:
        cdef const double *values = data_of(probes)
        cdef index_t n = self.n, c, j
        for j in range(self.follower.count):
            for c in range(n):
                self.a[c] = self.state.scale[c] + self.state.rtol[c] * fabs(values[j * n + c])
            self.linear.mass_bound(self.a, self.rows + 2 * j * n)
            self.linear.jacobian_bound(self.a, self.rows + (2 * j + 1) * n)
        return 0

    cdef void write_residual(self) noexcept:
        cdef LaneLinear linear = self.linear
        cdef int width = self.table.width
        cdef index_t n = self.n, c
        memcpy(self.residual, self.load, n * width * sizeof(double))
        add_transposed(&self.follower.pattern, self.follower.entries, True, self.state.h,
                       self.multipliers, self.residual, width)
        for c in range(n if self.follower.held else 0):
            if self.follower.held[c]:
                memcpy(self.residual + c * width, self.load + c * width, width * sizeof(double))
        mix(n, self.table.stages, self.slopes, self.multipliers, width, NULL, self.other, width, NULL)
        if linear.pencil.mass:
            add_transposed(&linear.pencil.mass_pattern, linear.pencil.mass, False, -1, self.other,
                           self.residual, width)
        else:
            combine(n * width, -1, self.other, 1, self.residual, self.residual)

    cdef double iterate(self) except? -1:
        """Improve the multipliers, and return the share by which they have changed."""
        cdef const index_t *rank = self.linear.systems.rank
        cdef int width = self.table.width
        cdef index_t n = self.n, c, j
        cdef double moved, size, share = 0
        mix(n, self.table.stages, self.forward, self.residual, width, NULL, self.other, width, rank)
        if not self.linear.systems.solve_transposed(self.other):
            return INFINITY
        mix(n, width, self.backward, self.other, width, rank, self.residual, width, NULL)
        if not combine(n * width, 1, self.residual, 1, self.multipliers, self.multipliers):
            return INFINITY
        largest(n, self.residual, NULL, self.ones, width, self.a)
        largest(n, self.multipliers, NULL, self.ones, width, self.b)
        for j in range(2 * self.follower.count):
            moved, size = 0, TINY
            for c in range(n):
                moved += self.rows[j * n + c] * self.a[c]
                size += self.rows[j * n + c] * self.b[c]
            share = max(share, moved / size)
        return share

    cdef int solve(self, double share) except -1:
        cdef index_t count = self.n * self.table.width
        cdef double size = 0, before = INFINITY, rate
        cdef int turn
        memset(self.multipliers, 0, count * sizeof(double))
        memcpy(self.residual, self.load, count * sizeof(double))
        for turn in range(RETRACINGS):
            size = self.iterate()
            rate = size / before
            if size == 0 or (turn and size * max(rate, LEAST_RATE) <= share * (1 - rate)):
                return 1
            if not size < INFINITY or (turn > 1 and not rate < 1):
                break
            before = size
            self.write_residual()
        return size <= ROUNDING_STALL * share

    cpdef bint retrace(self, page, times, weights, carried, double share) except? -1:
        cdef LaneFollower follower = self.follower
        cdef LaneLinear linear = self.linear
        cdef Tables table = self.state.table
        cdef int width = table.width, stages = table.stages, i
        cdef index_t n = self.n, outputs = length_of(times, 0), c, e, k
        cdef double shares[WIDEST]
        cdef double *y = data_of(carried.y)
        cdef double *direct = self.state.work  # what the outputs take from the first state
        cdef double *target
        cdef const double *entry
        cdef const double *row
        cdef double total
        if table is not self.table:
            self.transpose(table)
        self.restore(page)
        follower.prepare()
        if not (follower.recorded and self.factor()):
            return False
        self.weigh(page.probes)
        memset(self.load, 0, n * width * sizeof(double))
        memset(direct, 0, n * sizeof(double))
        for c in range(n):
            self.load[c * width + stages - 1] = y[c]
        for k in range(outputs):
            table.weights_at((data_of(times)[k] - self.state.t) / self.state.h, False, shares)
            row, total = data_of(weights) + k * n, 1
            for i in range(stages):
                total -= shares[i]
            for c in range(n):
                direct[c] += total * row[c]
                for i in range(stages):
                    self.load[c * width + i] += shares[i] * row[c]
        if not self.solve(share):
            return False
        target = data_of(carried.inflow)
        for c in range(n):
            self.a[c], total, y[c] = 0, 0, direct[c]
            for i in range(stages):
                self.a[c] += self.sums[i] * self.multipliers[c * width + i]
                total += self.multipliers[c * width + i]
            target[c] += self.state.h * total
        for c in range(n):
            if linear.pencil.mass == NULL:
                y[c] += self.a[c]
                continue
            for e in range(linear.pencil.mass_pattern.starts[c], linear.pencil.mass_pattern.starts[c + 1]):
                k = row_columns(&linear.pencil.mass_pattern, c)[e - linear.pencil.mass_pattern.starts[c]]
                y[k] += linear.pencil.mass[e] * self.a[c]
        for e in range(self.by_p):
            if e == 0:
                target = data_of(carried.p)
            entry = follower.entries + (follower.pattern.size + e) * width
            row, total = self.multipliers + follower.rows[e] * width, 0
            for i in range(stages):
                total += entry[i] * row[i]
            target[self.columns[e]] += self.state.h * total
        return True
