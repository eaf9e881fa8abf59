"""The polynomial of a step, in stage arrays. `_engine/interface.py` documents the methods."""

cimport cython
from libc.math cimport INFINITY, fabs, hypot
from libc.string cimport memcpy, memset

from .arrays cimport data_of, new_array, read_rows, read_vector, rows_of, vector_of
from .lanes cimport BLOCK, add_tails, chebyshev, chebyshev_rows, mix, spectrum
from .output cimport fill_rows
from .tables cimport tables_of

import numpy as np

from ... import _scales
from .. import constants
from ..._scheme.arithmetic import DOUBLE

cdef object REAL = np.dtype(float)
cdef double TINY = DOUBLE.tiny
cdef double TAIL_ALTERNATING = constants.TAIL_ALTERNATING, TAIL_GROWING = constants.TAIL_GROWING
cdef double NOISE_ALLOWED = constants.NOISE_ALLOWED, PAST_ZERO = _scales.NOTICEABLE
cdef int DIP_POINTS = constants.DIP_POINTS


@cython.final
cdef class LanePolynomial(Polynomial):
    def __init__(self, problem):
        cdef Memory memory = Memory()
        tolerance, floor = problem.tolerance, problem.rhs.floor
        cdef index_t n = len(tolerance.rtol)
        self.memory, self.n = memory, n
        self.rtol = <double *>memory.view(tolerance.rtol, REAL)
        self.atol = <double *>memory.view(tolerance.atol, REAL)
        self.sides = <double *>memory.view(problem.state.sides, REAL)
        self.shared_tolerance, self.run = tolerance.shared, problem.state
        self.paired = tolerance.paired
        if tolerance.excess is not None:
            self.excess = <double *>memory.view(tolerance.excess, REAL)
        if floor is not None:
            self.declared = <char *>memory.view(floor.declared, bool)
            self.held = <char *>memory.view(floor.held, bool)
        self.y, self.first, self.last = memory.doubles(n), memory.doubles(n), memory.doubles(n)
        self.scale, self.inverse_scale = memory.doubles(n), memory.doubles(n)
        self.slope = memory.doubles(n)
        self.data, self.work = memory.doubles(n * WIDEST), memory.doubles(n * WIDEST)
        self.estimated = self.trial = &self.both[0]
        self.accepted = &self.both[1]
        self.trial.terms, self.accepted.terms = memory.doubles(n * WIDEST), memory.doubles(n * WIDEST)

    cpdef use(self, equations):
        self.table = tables_of(equations.tableau)
        if self.table.left and self.taylor == NULL:
            self.taylor = self.memory.doubles(self.n * WIDEST)
            self.taylor_width = self.table.width

    cpdef confine(self, double earliest, double latest):
        self.earliest, self.latest = earliest, latest

    cpdef start(self, y, bint smooth):
        if y is not None:
            read_vector(y, self.y, self.n)
        self.has_slope, self.taylor_h, self.smooth = False, 1, self.smooth and smooth
        self.revert()

    cpdef inherit(self, taylor, h):
        if self.table.left:
            read_rows(taylor, self.taylor, self.n, self.table.width, self.table.left)
        self.taylor_h, self.taylor_width = h, self.table.width

    cpdef inherited(self):
        return rows_of(self.taylor, self.n, self.taylor_width, self.table.left), self.taylor_h

    cdef void node_times(self, double *out) noexcept:
        cdef const double *points = self.table.points
        cdef double t = self.t, h = self.h, earliest = self.earliest, latest = self.latest
        cdef int i
        for i in range(self.table.width):
            out[i] = min(max(t + points[i] * h, earliest), latest)
        for i in range(self.table.end, self.table.stages):
            out[i] = self.time(1)

    cdef double time(self, double x) noexcept:
        return min(max(self.end if x == 1 else self.t + x * self.h, self.earliest), self.latest)

    cpdef predict(self, double t, double end):
        self.begin(t, end, False)

    cpdef clip(self, double end):
        self.begin(self.t, end, True)
        self.estimate()

    cdef void begin(self, double t, double end, bint whole) noexcept:
        cdef Tables table = self.table
        cdef int width = table.width, j
        cdef double power = 1
        cdef index_t c
        self.t, self.h, self.end = t, end - t, end
        if self.guide:
            self.extrapolate(whole)
        else:
            memset(self.data, 0, self.n * width * sizeof(double))
        for j in range(table.left):
            power *= self.h / self.taylor_h
            for c in range(self.n):
                self.data[c * width + table.stages + j] = self.taylor[c * self.taylor_width + j] * power
        self.node_times(self.times)
        self.rescale()

    cdef void extrapolate(self, bint whole) noexcept:
        cdef Tables table = self.table
        cdef series_t *guide = self.guide
        cdef double values[(WIDEST + 1) * WIDEST]
        cdef double weights[WIDEST * WIDEST]
        cdef double twice[WIDEST]
        cdef bint beyond = guide == self.accepted
        cdef double smallest = INFINITY, stretch = 4 * self.h / guide.h, term, at_origin
        cdef int farthest = table.probe_count - 1, width = table.width, last = 1, above, i, j
        cdef double *curve = self.work if table.stages > table.end + 1 else self.data
        for i in range(width):
            twice[i] = 4 * beyond - 2 + stretch * table.probes[i]
        chebyshev_rows(guide.size, twice, width, values)
        for j in range(1, guide.size + 1):
            term = guide.norms[j - 1] * max(fabs(values[j * width + farthest]), 1.0)
            if whole or term <= smallest:
                smallest, last = term, j
        for j in range(1, last + 1):
            at_origin = 1 if beyond or j % 2 == 0 else -1
            for i in range(width):
                weights[(j - 1) * width + i] = values[j * width + i] - at_origin
        above = min(last, guide.size - 1) if beyond else 0
        mix(self.n, last - (above > 0), weights, guide.terms, guide.width, NULL, curve, width, NULL)
        if above:
            add_tails(self.n, guide.terms, guide.width, last, above, -TAIL_ALTERNATING,
                      TAIL_GROWING / twice[farthest], values, twice, table.probe_mask, curve, width)
        if curve != self.data:
            mix(self.n, farthest + 1, table.from_probes, curve, width, NULL, self.data, width, NULL)

    cpdef revert(self):
        self.guide = self.accepted if self.smooth else NULL

    cpdef temper(self):
        cdef Tables table = self.table
        cdef series_t *guide = self.guide
        cdef double *data
        cdef double y, change, sign
        cdef bint faint, changed = False
        cdef index_t c
        cdef int i
        for c in range(self.n if guide else 0):
            y, data = self.y[c], self.data + c * table.width
            faint = fabs(y) < self.atol[c]
            if y == 0 or not (faint or (guide.size > 1 and self.sides[c] * y > 0
                                        and guide.terms[c * guide.width + 1] * y > 0)):
                continue
            change, sign = 0, 1 if y > 0 else -1
            for i in range(table.end + 1):
                change = min(change, sign * data[i])
            if change < -fabs(y) * (0.5 if faint else 1):
                changed, change = True, -fabs(y) / (2 * change)
                for i in range(table.stages):
                    data[i] *= change
        if changed:
            self.rescale()

    cpdef allow(self, noise):
        if noise is not None:
            if self.noise_room == NULL:
                self.noise_room = self.memory.doubles(self.n)
            read_vector(noise, self.noise_room, self.n)
        self.noise = NULL if noise is None else self.noise_room

    cpdef set_unknowns(self, unknowns):
        read_rows(unknowns, self.data, self.n, self.table.width, self.table.stages)
        self.rescale()

    cdef double leniency(self, index_t c) noexcept:
        if self.excess == NULL or self.excess[c] == 0:
            return 1
        cdef double ratio = max(self.run.span / fabs(self.h), 1.0)
        return ratio if self.excess[c] == 1 else ratio * ratio

    cdef double modulus(self, const double *y, index_t c) noexcept:
        return hypot(y[c], y[c ^ 1]) if self.paired else fabs(y[c])

    cdef void rescale(self) noexcept:
        cdef double *change = self.data + self.table.end
        cdef double *scale = self.scale
        cdef double *y = self.y
        cdef double top = 0, floor
        cdef int width = self.table.width
        cdef index_t n = self.n, c
        for c in range(n):
            scale[c] = max(fabs(y[c]), fabs(y[c] + change[c * width]))
            top = max(top, scale[c])
        for c in range(0, n if self.paired else 0, 2):
            scale[c] = scale[c + 1] = max(
                hypot(y[c], y[c + 1]),
                hypot(y[c] + change[c * width], y[c + 1] + change[(c + 1) * width]))
            top = max(top, scale[c])
        self.state_size, floor = top + TINY, self.shared_tolerance * top + TINY
        for c in range(n):
            scale[c] = self.atol[c] + self.rtol[c] * scale[c] + floor
        for c in range(n if self.excess else 0):
            scale[c] *= self.leniency(c)
        for c in range(n if self.noise else 0):
            scale[c] += NOISE_ALLOWED * self.noise[c]
        for c in range(n):
            self.inverse_scale[c] = 1 / scale[c]

    cdef void write(self, double x, bint slope, double *out) noexcept:
        """Write the state, or h times the slope, at a fraction of the step."""
        cdef Tables table = self.table
        cdef double weights[WIDEST]
        cdef double total
        cdef index_t c
        cdef int i
        if not slope and (x == 0 or x == 1):
            for c in range(self.n):
                out[c] = self.y[c] + self.data[c * table.width + table.end] if x else self.y[c]
            return
        table.weights_at(x, slope, weights)
        for c in range(self.n):
            total = 0
            for i in range(table.size):
                total += weights[i] * self.data[c * table.width + i]
            out[c] = total if slope else self.y[c] + total

    cpdef at(self, double x):
        self.write(x, False, self.work)
        return vector_of(self.work, self.n, 1)

    cpdef double estimate(self) except? -1:
        cdef Tables table = self.table
        cdef series_t *trial = self.trial
        cdef int width = table.width, j
        cdef double slope, bend = 0
        cdef index_t c
        mix(self.n, table.size, table.series, self.data, width, NULL, trial.terms, width, NULL)
        trial.size, trial.width, trial.h, self.guide = table.size, width, self.h, trial
        self.estimated = trial
        spectrum(self.n, trial.terms, self.inverse_scale, width, trial.norms)
        for c in range(self.n if self.has_slope else 0):
            slope = 0
            for j in range(table.size):
                slope += table.left_slopes[j] * trial.terms[c * width + j]
            bend = max(bend, fabs(slope - self.h * self.slope[c]) * self.inverse_scale[c])
        self.bend, self.terms = bend, table.size
        return trial.norms[table.size - 1] * table.error_constant

    cpdef double term(self, Py_ssize_t degree) except? -1:
        return self.estimated.norms[degree - 1]

    cdef bint past_zero(self, index_t c, double value) noexcept:
        return self.sides[c] * value < -PAST_ZERO * self.atol[c]

    cdef bint dips_at(self, index_t c) noexcept:
        """Tell whether a component's polynomial is well below zero anywhere."""
        cdef double *terms = self.trial.terms + c * self.trial.width
        cdef double values[WIDEST]
        cdef double constant = self.y[c] + PAST_ZERO * self.scale[c], spread = 0, value
        cdef double last = self.y[c] + PAST_ZERO * self.scale[c], fall = 0
        cdef int size = self.trial.size, i, j
        for j in range(size):
            constant += -terms[j] if j % 2 else terms[j]
            spread += fabs(terms[j])
        for i in range(1, DIP_POINTS if constant < spread else 0):
            chebyshev(i / (DIP_POINTS - 1.0), size, values)
            value = constant
            for j in range(size):
                value += values[j] * terms[j]
            if value < 0 or (fall > 0 and value > last and 4 * last < fall + value - last):
                return True
            fall, last = last - value, value
        return False

    cpdef bint crossed(self) except? -1:
        cdef double *change = self.data + self.table.end
        cdef index_t c
        for c in range(self.n):
            if self.past_zero(c, self.y[c] + change[c * self.table.width]):
                return True
        return False

    cpdef bint dips(self) except? -1:
        cdef index_t c
        for c in range(self.n):
            if self.declared[c] and not self.held[c] and self.dips_at(c):
                return True
        return False

    cdef void expand(self, series_t *series, const double *start, double *out) noexcept:
        """Write a whole series as rows; an accepted one is followed by the states at its ends."""
        cdef double term, rest
        cdef index_t n = self.n, c
        cdef int j
        for c in range(n):
            rest = 0  # the series at x = 0, without its constant
            for j in range(series.size - 1, -1, -1):
                term = out[(j + 1) * n + c] = series.terms[c * series.width + j]
                rest += term if j % 2 else -term
            out[c] = start[c] - rest
        if series == self.accepted:
            memcpy(out + (series.size + 1) * n, self.first, n * sizeof(double))
            memcpy(out + (series.size + 2) * n, self.last, n * sizeof(double))

    cpdef series(self):
        rows = new_array(self.trial.size + 1, self.n, False)
        self.expand(self.trial, self.y, data_of(rows))
        return rows

    cpdef accept(self):
        cdef Tables table = self.table
        cdef int width = table.width, j
        cdef double slope, rate = 1 / self.h
        cdef index_t c
        self.accepted, self.trial = self.trial, self.accepted
        self.guide, self.smooth, self.has_slope, self.taylor_h = self.accepted, True, True, self.h
        if table.left:
            self.taylor_width = width
            mix(self.n, table.size, table.inherit, self.data, width, NULL, self.taylor, width, NULL)
        for c in range(self.n):
            self.first[c] = self.y[c]
            self.y[c] += self.data[c * width + table.end]
            if self.declared and self.y[c] < 0 and self.declared[c] and not self.held[c]:
                self.y[c] = 0
            self.last[c], slope = self.y[c], 0
            for j in range(table.size):
                slope += fabs(table.left_slopes[j]) * self.accepted.terms[c * width + j]
            self.slope[c] = slope * rate

    cpdef tolerances(self):
        return vector_of(self.scale, self.n, 1)

    cpdef state(self):
        return vector_of(self.y, self.n, 1)

    cpdef record(self):
        rows = new_array(self.accepted.size + 3, self.n, False)
        self.expand(self.accepted, self.first, data_of(rows))
        return rows

    cpdef bint fill(self, double start, double end, times, Py_ssize_t first, Py_ssize_t last,
                    rows) except? -1:
        self.expand(self.accepted, self.first, self.work)
        fill_rows(self.work, self.accepted.size + 1, self.n, start, end, times, first, last, rows)
        return True
