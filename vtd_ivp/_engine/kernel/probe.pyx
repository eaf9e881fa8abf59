"""Calls of `fun` beside those of Newton's method. `_engine/interface.py` documents them."""

cimport cython
from libc.math cimport NAN, fabs

from .arrays cimport bound
from .linear cimport LaneLinear

from ... import _scales
from .. import constants

cdef double NEAR_ZERO = _scales.FINEST * _scales.NOTICEABLE, PULL = constants.PULL

cdef enum:
    SLOTS = 5


@cython.final
cdef class LaneProbe(Probe):
    def __init__(self, LaneCorrector corrector):
        self.corrector, self.polynomial, self.n = corrector, corrector.polynomial, corrector.n
        self.weights = corrector.memory.doubles(self.n)
        self.slots = corrector.memory.doubles(SLOTS * self.n)

    cdef int call(self, double time, const double *y, double *out) except -1:
        self.corrector.stats.nfev += 1
        return self.corrector.function.at(time, y, out)

    cpdef double speed(self, double time) except? -1:
        cdef LanePolynomial p = self.polynomial
        cdef LaneLinear linear = self.corrector.linear
        cdef double *slope = self.slots
        cdef double *inverse = self.slots + self.n
        cdef double *scale = self.weights
        cdef double largest = 0, typical = 0, speed = 0
        cdef bint blind = False
        cdef index_t c
        self.call(time, p.y, slope)
        for c in range(self.n):
            if slope[c] - slope[c] != 0:
                return NAN
            scale[c] = p.atol[c] + p.rtol[c] * p.modulus(p.y, c)
            largest, blind = max(largest, p.modulus(p.y, c)), blind or scale[c] == 0
        for c in range(self.n if blind else 0):
            scale[c] = max(p.modulus(p.y, c), min(p.atol[c] / p.rtol[c], max(largest, 1.0)))
            typical = max(typical, scale[c])
        if linear.pencil.mass:
            bound(&linear.pencil.mass_pattern, linear.pencil.mass, NULL, inverse)
        self.size = 0
        for c in range(self.n):
            if blind:
                scale[c] = p.rtol[c] * (scale[c] or typical or 1.0)
            inverse[c] = 1 if linear.pencil.mass == NULL else 1 / inverse[c] if inverse[c] else 0
            self.size = max(self.size, p.modulus(p.y, c) / scale[c])
            self.weights[c] = inverse[c] / scale[c]
            speed = max(speed, fabs(slope[c]) * self.weights[c])
        return speed

    cpdef double change(self, double time, double h) except? -1:
        cdef double *later = self.slots + 2 * self.n
        cdef index_t c
        for c in range(self.n):
            later[c] = self.polynomial.y[c] + h * self.slots[self.n + c] * self.slots[c]
        self.call(time, later, later)
        return self.distance(2, 0, 0, 0)

    cpdef weigh(self):
        cdef double *stiffness = self.corrector.a
        cdef double h = fabs(self.polynomial.h), row
        cdef index_t c
        cdef double *scale = self.polynomial.scale
        if self.polynomial.excess:
            scale = self.corrector.b
            for c in range(self.n):
                scale[c] = self.polynomial.scale[c] / self.polynomial.leniency(c)
        self.corrector.linear.mass_bound(scale, self.weights)
        self.corrector.linear.jacobian_bound(scale, stiffness)
        for c in range(self.n):
            row = self.weights[c] + h * stiffness[c]
            self.weights[c] = h / row if row > 0 else 0

    cpdef sample(self, Py_ssize_t slot, double time, double x):
        cdef double *out = self.slots + slot * self.n
        self.polynomial.write(x, False, out)
        self.call(time, out, out)

    cpdef double distance(self, Py_ssize_t slot, Py_ssize_t near, Py_ssize_t far,
                          double place) except? -1:
        cdef double *f = self.slots
        cdef double norm = 0, size
        cdef index_t n = self.n, c
        for c in range(n):
            size = f[slot * n + c] - f[near * n + c] - place * (f[far * n + c] - f[near * n + c])
            size = fabs(size) * self.weights[c]
            if size != size:
                return NAN
            norm = max(norm, size)
        return norm

    cpdef Py_ssize_t release(self, double x) except? -1:
        cdef LanePolynomial p = self.polynomial
        cdef LaneCorrector corrector = self.corrector
        cdef double *load = corrector.a
        cdef double *suspect = corrector.b
        cdef double *slope = corrector.c
        cdef double *inertia = corrector.d
        cdef double pull
        cdef int found = 0, freed = 0
        cdef index_t c
        p.write(x, False, load)
        p.write(1, False, suspect)
        for c in range(self.n):
            suspect[c] = p.past_zero(c, load[c]) and p.past_zero(c, suspect[c])
            if suspect[c]:
                found, load[c] = 1, p.sides[c] * NEAR_ZERO * min(p.atol[c], fabs(load[c]))
        if not found:
            return -1
        self.call(p.time(x), load, load)
        p.write(x, True, slope)
        corrector.linear.times_mass(slope, inertia)
        for c in range(self.n):
            if suspect[c]:
                pull = p.h * load[c] - inertia[c]
                if corrector.linear.diagonal:
                    pull /= corrector.linear.diagonal[c]
                if not -p.sides[c] * (slope[c] + pull) <= PULL * fabs(slope[c]):
                    p.sides[c], freed = 0, freed + 1
        return freed
