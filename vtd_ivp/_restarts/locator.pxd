cimport cython

from .._engine.interface cimport Probe
from .._stepper.stepper cimport Stepper

cdef double inf, EPS, EDGE, STEEP, SIGNIFICANT, ON_LINE, ON_BOTH, INSIDE, PLACED, ROUGHLY


cdef class Finder:
    cdef readonly double low, high
    cdef readonly bint jump, grazing

    cpdef bint find(self, double start, double end, double reach) except -1


cdef class Locator(Finder):
    cdef readonly bint varies
    cdef Stepper _stepper
    cdef Probe _probe
    cdef double _reach, _h, _size
    cdef double _times[5]

    @cython.locals(outer_low=int, low=int, middle=int, high=int, outer_high=int)
    cpdef bint find(self, double start, double end, double reach) except -1
    cdef bint _close_in(self, int outer_low, int low, int middle, int high,
                        int outer_high) except -1
    cdef bint _bisect(self, int low, double a, int high, double b, int middle,
                      double size) except -1
    cpdef bint persists(self) except -1
    cdef bint _found(self, double low, double high, bint jump)
    cdef bint _placed(self, double a, double b, double size)
    cdef _sample(self, int slot, double time)
    cdef double _off(self, int slot, int near, int far) except? -1
