cimport cython

from .._stepper.stepper cimport Stepper

cdef double inf


cdef class Stops:
    cdef readonly double time, direction, bound
    cdef readonly bint endless
    cdef Stepper _stepper
    cdef list _ahead
    cdef double _behind, _after

    @cython.locals(last=double)
    cdef _confine(self)
    cpdef add(self, double time, double before, double after, bint smooth)
    cpdef bint advance(self) except -1
    cpdef bint closer(self, double end) except -1
