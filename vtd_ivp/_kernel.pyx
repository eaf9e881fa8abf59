# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The compiled engine for real problems with dense or banded matrices.

`_step/engine.py` documents the interface and holds the constants.
"""

cimport cython
cimport scipy.linalg.cython_lapack as lapack
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_Clear
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, NAN, fabs, pow, sin
from libc.string cimport memcpy, memset

import numpy as np

from vtd_ivp._common import Interval
from vtd_ivp._scheme.arithmetic import DOUBLE
from vtd_ivp._scheme.chebyshev import taylor_at
from vtd_ivp._step import engine as shared

cdef extern from "Python.h":
    int get_buffer "PyObject_GetBuffer"(object, Py_buffer *, int)  # leaves the error to the caller
    Py_ssize_t Py_REFCNT(object)
    void *PyMem_Calloc(size_t, size_t)

cdef extern from "lanes.h" nogil:
    ctypedef Py_ssize_t index_t
    void mix(index_t n, int rows, const double *matrix, const double *source, int source_width,
             const index_t *gather, double *out, int width, const index_t *scatter)
    void multiply(index_t n, const index_t *starts, const index_t *columns, const double *values,
                  int per_stage, const double *source, double *out, int width)
    double largest(const double *a, const double *b, const double *weights, int stages)
    int factor_lanes(index_t n, index_t lower, index_t upper, index_t stride, double *a,
                     int *pivots)
    void solve_lanes(index_t n, index_t lower, index_t reach, index_t stride, const double *a,
                     const int *pivots, double *x, int width)

cdef enum:
    BLOCK = 8  # as in lanes.h
    LANES = 4
    WIDEST = 16  # room for the data of the highest degree
    MAX_SAMPLES = 2

cdef object ndarray = np.ndarray, empty = np.empty, intp = np.intp
cdef object ascontiguousarray = np.ascontiguousarray
cdef double TINY = DOUBLE.tiny
cdef double CENTRE = shared.CENTRE
cdef double LEAST_TURN = 1 / shared.LARGEST_EXTRAPOLATION
cdef double TAIL_ALTERNATING = shared.TAIL_ALTERNATING, TAIL_GROWING = shared.TAIL_GROWING
cdef double RESPONSE_SHARE = shared.RESPONSE_SHARE, RESPONSE_MOVE = shared.RESPONSE_MOVE
cdef double RESPONSE_NOISE = shared.RESPONSE_ROUNDINGS * DOUBLE.eps
cdef int MAX_SWEEPS = shared.MAX_SWEEPS


cdef inline int lane_of(int shift) noexcept nogil:
    """Return where a shift's real part lies in a row; its imaginary part is LANES further on."""
    return shift // LANES * BLOCK + shift % LANES


cdef inline void chebyshev(double x, int count, double *out, int stride) noexcept:
    """Write T_1 to T_count at the point x of [0, 1]."""
    cdef double before = 1, value = 2 * x - 1, twice = 2 * value
    cdef int j
    for j in range(count):
        out[j * stride] = value
        before, value = value, twice * value - before


include "_compiled/memory.pxi"
include "_compiled/calls.pxi"
include "_compiled/tables.pxi"
include "_compiled/systems.pxi"
include "_compiled/output.pxi"


cdef bint all_finite(double *values, index_t count) noexcept:
    cdef double poison[BLOCK]
    cdef index_t i
    cdef int l
    memset(poison, 0, sizeof(poison))
    for i in range(count // BLOCK):
        for l in range(BLOCK):
            poison[l] += 0 * values[i * BLOCK + l]
    for l in range(1, BLOCK):
        poison[0] += poison[l]
    return poison[0] == 0


@cython.final
cdef class Engine:
    cdef readonly double remainder, relative, bend
    cdef public double sweep_share, sweep_floor, noise
    cdef public str failure
    cdef Memory memory
    cdef Calls calls
    cdef Systems systems
    cdef Tables table
    cdef object tables_of, load, stats, state
    cdef index_t n, size
    cdef double t, h, end, earliest, latest, shared_tolerance, time_scale, state_size
    cdef double taylor_h, guide_h, origin
    cdef int guide_size, guide_width, sample_count, iterations
    cdef bint identity, anchored, has_slope, load_has_end
    cdef double norms[WIDEST]
    cdef double offsets[MAX_SAMPLES]
    cdef double *samples[MAX_SAMPLES]
    cdef index_t *mass_starts
    cdef index_t *mass_columns
    cdef double *mass
    cdef double *excess
    # Jacobians
    cdef double *frozen
    cdef double *deviation
    # Vectors
    cdef double *y
    cdef double *y_before
    cdef double *inverse_scale
    cdef double *point
    cdef double *slope
    cdef double *end_load
    cdef double *end_residual
    # Stage arrays
    cdef double *data
    cdef double *taylor
    cdef double *guide
    cdef double *increment
    cdef double *previous
    cdef double *work
    cdef double *other

    def __init__(self, problem, layout, tables_of):
        self.memory = Memory()
        self.calls, self.systems = Calls(problem), Systems(layout)
        self.tables_of, self.stats, self.failure = tables_of, problem.stats, ""
        self.n, self.size = self.calls.n, self.calls.size
        mass, tolerance = problem.mass, problem.tolerance
        self.identity, self.mass = mass.identity, self.memory.copy(mass.values)
        if not self.identity:
            self.mass_starts = self.memory.starts(mass.pattern)
            self.mass_columns = self.memory.columns(mass.pattern)
        self.shared_tolerance, self.time_scale = tolerance.shared, tolerance.time_scale
        if tolerance.excess is not None:
            self.excess = self.memory.copy(tolerance.excess)
        self.frozen, self.slope = self.memory.doubles(self.size), self.memory.doubles(self.n)
        self.y, self.y_before = self.memory.doubles(self.n), self.memory.doubles(self.n)
        self.inverse_scale, self.point = self.memory.doubles(self.n), self.memory.doubles(self.n)
        self.end_load, self.end_residual = self.memory.doubles(self.n), self.memory.doubles(self.n)
        self.data, self.taylor, self.guide = self.stages(), self.stages(), self.stages()
        self.increment, self.previous = self.stages(), self.stages()
        self.work, self.other = self.stages(), self.stages()

    cdef double *stages(self) except NULL:
        return self.memory.doubles(self.n * WIDEST)

    cdef double *sample(self, int index) except NULL:
        if self.samples[index] == NULL:
            self.samples[index] = self.memory.doubles(self.size)
        return self.samples[index]

    def use(self, equations):
        self.table = self.tables_of(equations.tableau)
        self.load = None if equations.plain else equations.load
        self.load_has_end = equations.has_end

    def confine(self, double earliest, double latest):
        self.earliest, self.latest = earliest, latest

    def start(self, y, jacobian, slope):
        self.has_slope = slope is not None
        if self.has_slope:
            read_rows(slope[None], self.slope, self.n, 1, 1)
        read_rows(y[None], self.y, self.n, 1, 1)
        self.state = y.copy()
        self.guide_size = self.sample_count = 0
        self.taylor_h = 1
        self.anchored = jacobian is not None
        if self.anchored and self.size:
            read_rows(jacobian[None], self.frozen, self.size, 1, 1)
            memcpy(self.sample(0), self.frozen, self.size * sizeof(double))

    def inherit(self, taylor, double h):
        read_rows(taylor, self.taylor, self.n, BLOCK, self.table.left)
        self.taylor_h = h

    def inherited(self):
        return rows_of(self.taylor, self.n, BLOCK, self.table.left), self.taylor_h

    cdef inline double time(self, double x) noexcept:
        return min(max(self.end if x == 1 else self.t + x * self.h, self.earliest), self.latest)

    def predict(self, double t, double h, double end):
        cdef Tables table = self.table
        cdef int width = table.width, j
        cdef double power = 1
        cdef index_t c
        self.t, self.h, self.end, self.iterations = t, h, end, 0
        if self.guide_size:
            self.extrapolate()
        else:
            memset(self.data, 0, self.n * width * sizeof(double))
        for j in range(table.left):
            power *= h / self.taylor_h
            for c in range(self.n):
                self.data[c * width + table.stages + j] = self.taylor[c * BLOCK + j] * power
        self.rescale()

    cdef void extrapolate(self) noexcept:
        cdef Tables table = self.table
        cdef double values[(WIDEST + 1) * WIDEST]
        cdef double weights[WIDEST * WIDEST]
        cdef double twice[WIDEST]
        cdef double at_origin[WIDEST + 1]
        cdef double smallest = INFINITY, x, term, ratio = 0, start
        cdef int probes = table.probe_count, width = table.width, last = 1, above, i, j
        cdef double *curve = self.work if table.stages > table.end + 1 else self.data
        cdef double *guide
        cdef index_t c
        chebyshev(self.origin, self.guide_size, at_origin + 1, 1)
        for i in range(width):
            x = self.origin + (self.h / self.guide_h * table.probes[i] if i < probes else 0)
            values[i], twice[i] = 1, 4 * x - 2
            chebyshev(x, self.guide_size, values + width + i, width)
        for j in range(1, self.guide_size + 1):
            term = self.norms[j - 1] * max(fabs(values[j * width + probes - 1]), 1.0)
            if term <= smallest:
                smallest, last = term, j
            for i in range(width):
                weights[(j - 1) * width + i] = values[j * width + i] - at_origin[j]
        above = min(last, self.guide_size - 1) if self.origin else 0
        mix(self.n, last - (above > 0), weights, self.guide, self.guide_width, NULL,
            curve, width, NULL)
        # From the last term on, each component's series is taken for a geometric one.
        for c in range(self.n if above else 0):
            guide = self.guide + c * self.guide_width
            ratio = guide[above] / guide[above - 1] if guide[above - 1] != 0 else 0
            ratio = min(max(ratio, -TAIL_ALTERNATING), TAIL_GROWING / twice[probes - 1])
            start = 1 / (1 - ratio)
            for i in range(probes):
                term = values[last * width + i] - ratio * values[(last - 1) * width + i]
                term = term / (1 + ratio * (ratio - twice[i])) - start
                curve[c * width + i] += guide[last - 1] * term
        if curve != self.data:
            mix(self.n, probes, table.from_probes, curve, width, NULL, self.data, width, NULL)
        self.keep_signs()

    cdef void keep_signs(self) noexcept:
        cdef int width = self.table.width, i
        cdef double y, change
        cdef index_t c
        for c in range(self.n):
            y, change = self.y[c], self.data[c * width + self.table.end]
            if fabs(y) < self.calls.atol[c] and y * (y / 2 + change) < 0:
                for i in range(self.table.stages):
                    self.data[c * width + i] *= -y / (2 * change)

    cdef inline double leniency(self, index_t c) noexcept:
        return pow(max(self.time_scale / fabs(self.h), 1.0), self.excess[c]) if self.excess else 1

    cdef void rescale(self) noexcept:
        cdef double *change = self.data + self.table.end
        cdef double *scale = self.inverse_scale
        cdef double *rtol = self.calls.rtol
        cdef double *atol = self.calls.atol
        cdef double top = 0, floor
        cdef int width = self.table.width
        cdef index_t c
        for c in range(self.n):
            scale[c] = max(fabs(self.y[c]), fabs(self.y[c] + change[c * width]))
            top = max(top, scale[c])
        self.state_size, floor = top + TINY, self.shared_tolerance * top + TINY
        for c in range(self.n):
            scale[c] = 1 / (atol[c] + rtol[c] * scale[c] + floor)
        if self.excess:
            for c in range(self.n):
                scale[c] /= self.leniency(c)

    def linearize(self, points):
        cdef Tables table = self.table
        cdef double values[WIDEST]
        cdef double at_start[WIDEST]
        cdef double weights[WIDEST]
        cdef double x, total
        cdef int count = len(points), width = table.width, index, i, j
        cdef index_t c
        if not 0 < count <= MAX_SAMPLES:
            raise ValueError("the kernel has no room for this number of Jacobians")
        self.sample_count = 0
        chebyshev(0, table.size, at_start, 1)
        for index in range(count):
            x = points[index]
            self.offsets[index] = x * self.h
            if x == 0 and self.anchored:
                continue
            if index == 0:
                self.anchored = False
            chebyshev(x, table.size, values, 1)
            for i in range(table.size):
                total = 0
                for j in range(table.size):
                    total += table.series[i * width + j] * (values[j] - at_start[j])
                weights[i] = total
            for c in range(self.n):
                total = 0
                for i in range(table.size):
                    total += weights[i] * self.data[c * width + i]
                self.point[c] = self.y[c] + total
            if not self.calls.linearize(self.time(x), self.point, self.data + table.end, width,
                                        self.sample(index)):
                return False
            if x == 0:
                self.anchored = True
        self.sample_count = count
        memcpy(self.frozen, self.samples[count - 1], self.size * sizeof(double))
        return True

    def factor(self):
        if self.sample_count > 1:
            self.interpolate()
        self.stats.nlu += self.table.count
        if self.systems.factor(self.table, self.h, self.mass, self.frozen):
            return True
        self.failure = "the matrix is singular"
        return False

    cdef double lagrange(self, int index, double x) noexcept:
        """Return the weight of one of the two samples in their linear interpolant at x."""
        cdef double other = self.offsets[1 - index]
        return (x * self.h - other) / (self.offsets[index] - other)

    cdef int interpolate(self) except -1:
        cdef Tables table = self.table
        cdef double centre[MAX_SAMPLES]
        cdef double weights[MAX_SAMPLES * WIDEST]
        cdef double total
        cdef int count = self.sample_count, width = table.width, index, i
        cdef index_t e
        if self.deviation == NULL:
            self.deviation = self.memory.doubles(self.size * (WIDEST + MAX_SAMPLES))
        cdef double *gathered = self.deviation + self.size * WIDEST
        for index in range(count):
            centre[index] = self.lagrange(index, CENTRE)
            for i in range(width):
                weights[index * width + i] = (
                    self.h * (self.lagrange(index, table.points[i]) - centre[index])
                    if i < table.stages else 0)
        for e in range(self.size):
            total = 0
            for index in range(count):
                gathered[e * count + index] = self.samples[index][e]
                total += centre[index] * self.samples[index][e]
            self.frozen[e] = total
        mix(self.size, count, weights, gathered, count, NULL, self.deviation, width, NULL)
        return 0

    cdef void precondition(self, double *residual, double *out) noexcept:
        """Solve with the factors; `out` may be `residual`, and `other` is overwritten."""
        cdef Tables table = self.table
        cdef int width = table.width
        cdef index_t *rank = self.systems.rank
        mix(self.n, table.stages, table.forward, residual, width, NULL, self.other, width, rank)
        self.systems.solve(self.other, width)
        mix(self.n, width, table.backward, self.other, width, rank, out, width, NULL)

    cdef double norm(self, double *values) noexcept:
        cdef int width = self.table.width, stages = self.table.stages
        cdef double size = 0
        cdef index_t c
        for c in range(self.n):
            size = max(size, largest(values + c * width, NULL, self.table.weights, stages)
                       * self.inverse_scale[c])
        return size

    cdef void sweep(self) noexcept:
        """Correct the increment for the part of the Jacobian that the factors leave out."""
        cdef double *change = self.increment
        cdef double before = self.norm(change), size
        cdef double enough = max(self.sweep_share * before, self.sweep_floor)
        cdef int width = self.table.width, _
        cdef index_t i
        for _ in range(MAX_SWEEPS):
            if not before > enough:
                return
            multiply(self.n, self.calls.starts, self.calls.columns, self.deviation, True, change,
                     self.other, width)
            self.work, self.other = self.other, self.work
            change = self.work
            self.precondition(change, change)
            size = self.norm(change)
            if not size < before:
                return
            for i in range(self.n * width):
                self.increment[i] += change[i]
            before = size

    cdef int evaluate(self) except -1:
        """Put the load into `work`."""
        cdef Tables table = self.table
        cdef int width = table.width, stages = table.stages, i
        cdef double *rows = self.other
        cdef index_t n = self.n, c
        if self.load is not None:
            step = Interval(self.t, self.h, self.end, self.earliest, self.latest)
            load = self.load(step, self.state, rows_of(self.data, n, width, table.size))
            memset(self.work, 0, n * width * sizeof(double))
            return read_rows(load, self.work, n, width, stages)
        self.stats.nfev += stages
        # Through one row per stage, so that a large stage array is read once and written once.
        for c in range(n):
            for i in range(stages):
                rows[i * n + c] = self.y[c] + self.data[c * width + i]
        for i in range(stages):
            memcpy(self.calls.state(), rows + i * n, n * sizeof(double))
            self.calls.evaluate(self.time(table.points[i]), rows + i * n)
        for c in range(n):
            for i in range(width):
                self.work[c * width + i] = rows[i * n + c] if i < stages else 0
        return 0

    def iterate(self):
        cdef Tables table = self.table
        cdef int width = table.width
        cdef index_t count = self.n * width, i
        cdef double h = self.h
        self.stats.newton_iterations += 1
        self.evaluate()
        if not all_finite(self.work, count):
            return NAN
        self.increment, self.previous = self.previous, self.increment
        cdef double *inertia = self.increment
        cdef double *residual = self.work
        mix(self.n, table.size, table.slopes, self.data, width, NULL, inertia, width, NULL)
        if not self.identity:
            multiply(self.n, self.mass_starts, self.mass_columns, self.mass, False, inertia,
                     self.other, width)
            inertia = self.other
        for i in range(self.n):
            self.end_load[i] = residual[i * width + table.end]
            self.end_residual[i] = h * self.end_load[i] - inertia[i * width + table.end]
        for i in range(count):
            residual[i] = h * residual[i] - inertia[i]
        self.precondition(residual, self.increment)
        if self.sample_count > 1:
            self.sweep()
        for i in range(count):
            self.data[i] += self.increment[i]
        self.rescale()
        if not (all_finite(self.data, count) and self.state_size < INFINITY):
            return INFINITY
        return self.measure()

    cdef double measure(self) noexcept:
        cdef double *weights = self.table.weights
        cdef double noise = self.noise * self.state_size
        cdef double norm = 0, remainder = 0, top = 0, size, scaled, turn
        cdef int width = self.table.width, stages = self.table.stages
        cdef index_t c
        for c in range(self.n):
            size = largest(self.increment + c * width, NULL, weights, stages)
            scaled = size * self.inverse_scale[c]
            norm = max(norm, scaled)
            top = max(top, size / self.leniency(c) if self.excess else size)
            if self.iterations and scaled > remainder * LEAST_TURN:
                turn = largest(self.increment + c * width, self.previous + c * width, weights,
                               stages)
                turn = max(turn, (size if size <= noise else size * LEAST_TURN) + TINY)
                remainder = max(remainder, scaled * (size / turn))
        self.remainder = remainder if self.iterations else INFINITY
        self.relative = top / self.state_size
        self.iterations += 1
        return norm

    def unresponsive(self, double significant):
        cdef Tables table = self.table
        cdef double *promised = self.work
        cdef double *after = self.other
        cdef double *base = self.point
        cdef double relative = 0, gain, move, terms
        cdef bint suspect = False
        cdef index_t c
        if not self.promise(promised, significant):
            return False
        for c in range(self.n):
            move = self.increment[c * table.width + table.end]
            base[c] = self.y[c] + (self.data[c * table.width + table.end] - move)
            terms = fabs(base[c] + move) + 1 / self.inverse_scale[c]
            relative = max(relative, fabs(move) / terms)
        if relative == 0:
            return False
        gain = max(RESPONSE_MOVE / relative, 1.0)
        if not self.load_has_end:
            self.respond(base, 0, self.end_load)
        self.respond(base, gain, after)
        for c in range(self.n):
            promised[c] *= gain / fabs(self.h)
            if fabs(after[c] - self.end_load[c]) < RESPONSE_SHARE * promised[c]:
                suspect = True
            else:
                promised[c] = 0
        if not suspect:
            return False
        for c in range(self.n):
            base[c] *= 1 + RESPONSE_MOVE * sin((c + 1.0) * (c + 1))
        self.respond(base, 0, after)
        for c in range(self.n):
            terms = fabs(after[c] - self.end_load[c]) / RESPONSE_MOVE + fabs(self.end_load[c])
            if promised[c] > RESPONSE_NOISE * terms:
                return True
        return False

    cdef bint promise(self, double *promised, double significant) noexcept:
        """Write the significant residuals that the Jacobian is to remove; tell if there are any."""
        cdef Tables table = self.table
        cdef double *slope = self.other
        cdef double inertia, bound
        cdef bint found = False
        cdef index_t c, e
        cdef int i
        for c in range(self.n):
            inertia = 0
            for i in range(table.stages):
                inertia += (table.slopes[i * table.width + table.end]
                            * self.increment[c * table.width + i])
            slope[c] = inertia
        for c in range(self.n):
            inertia, bound = slope[c], 1 / self.inverse_scale[c]
            if not self.identity:
                inertia = bound = 0
                for e in range(self.mass_starts[c], self.mass_starts[c + 1]):
                    inertia += self.mass[e] * slope[self.mass_columns[e]]
                    bound += fabs(self.mass[e]) / self.inverse_scale[self.mass_columns[e]]
            promised[c] = fabs(self.end_residual[c] - inertia)
            if promised[c] > significant * bound + fabs(inertia):
                found = True
            else:
                promised[c] = 0
        return found

    cdef int respond(self, double *base, double gain, double *out) except -1:
        """Call `fun` at the end of the step, `gain` increments away from `base`."""
        cdef double *state = self.calls.state()
        cdef index_t c
        for c in range(self.n):
            state[c] = base[c] + gain * self.increment[c * self.table.width + self.table.end]
        self.stats.nfev += 1
        return self.calls.evaluate(self.time(1), out)

    def set_unknowns(self, unknowns):
        read_rows(unknowns, self.data, self.n, self.table.width, self.table.stages)
        self.iterations = 0
        self.rescale()

    def estimate(self):
        cdef Tables table = self.table
        cdef int width = table.width, j
        cdef double norms[WIDEST]
        cdef double slope, bend = 0
        cdef index_t c
        mix(self.n, table.size, table.series, self.data, width, NULL, self.guide, width, NULL)
        self.guide_size, self.guide_width, self.guide_h, self.origin = table.size, width, self.h, 0
        memset(norms, 0, sizeof(norms))
        for c in range(self.n):
            slope = 0
            for j in range(table.size):
                norms[j] = max(norms[j], fabs(self.guide[c * width + j]) * self.inverse_scale[c])
                slope += table.left_slopes[j] * self.guide[c * width + j]
            bend = max(bend, fabs(slope - self.h * self.slope[c]) * self.inverse_scale[c])
        self.bend = bend if self.has_slope else 0
        memcpy(self.norms, norms, sizeof(norms))
        memcpy(self.y_before, self.y, self.n * sizeof(double))
        return norms[table.size - 1] * table.error_constant

    @property
    def spectrum(self):
        return [self.norms[j] for j in range(self.guide_size)]

    def accept(self):
        cdef Tables table = self.table
        cdef int last = self.sample_count - 1, width = table.width, j
        cdef double slope
        cdef index_t c
        self.anchored = last > 0 and self.offsets[last] == self.h
        if last > 0:
            memcpy(self.frozen, self.samples[last], self.size * sizeof(double))
            self.samples[0], self.samples[last] = self.samples[last], self.samples[0]
        self.sample_count, self.origin, self.taylor_h = 0, 1, self.h
        if table.left:
            mix(self.n, table.size, table.inherit, self.data, width, NULL, self.work, width, NULL)
            for c in range(self.n):
                for j in range(table.left):
                    self.taylor[c * BLOCK + j] = self.work[c * width + j]
        for c in range(self.n):
            self.y[c] += self.data[c * width + table.end]
            slope = 0
            for j in range(table.size):
                slope += fabs(table.left_slopes[j]) * self.guide[c * width + j]
            self.slope[c] = slope / self.h
        self.has_slope = True
        if self.load is not None:
            self.state = vector_of(self.y, self.n, 1)
        return vector_of(self.y, self.n, 1)

    def series(self):
        series = empty((self.guide_size + 1, self.n))
        cdef double *out = data_of(series)
        cdef double term, rest
        cdef index_t n = self.n, c
        cdef int j
        for c in range(n):
            rest = 0  # the series at x = 0, without its constant
            for j in range(self.guide_size - 1, -1, -1):
                term = out[(j + 1) * n + c] = self.guide[c * self.guide_width + j]
                rest += term if j % 2 else -term
            out[c] = self.y_before[c] - rest
        return series
