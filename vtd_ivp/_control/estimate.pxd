cimport cython

from .._engine.interface cimport Polynomial
from .._stepper.stepper cimport Stepper

cdef double inf, SMOOTH_BEND, BEND_SHARE, EXPECTED_SHARE, ROUGH, BLIND_SHARE


cdef class Estimate:
    cdef readonly double decay, lower
    cdef object _table
    cdef double _constant, _blind, _bend_share

    cpdef double of(self, Stepper stepper) except? -1
    cpdef double of_series(self, Polynomial polynomial, bint fresh) except? -1
    @cython.locals(decay=double, lower=double, own=double)
    cpdef double joined(self, double error, Polynomial polynomial, bint fresh) except? -1
