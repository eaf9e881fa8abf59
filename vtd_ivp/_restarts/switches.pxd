cimport cython

from .._jit.jit cimport Jit
from .._stepper.stepper cimport Stepper
from .locator cimport Finder

cdef double EPS, PLACED, SIGNIFICANT, FAINT
cdef int PARTS, KINKS, STEPS_PER_KINK


cdef class Switches(Finder):
    cdef Stepper _stepper
    cdef Jit _jit
    cdef object _rhs, _machine
    cdef long long _version, _kinks
    cdef double _precision, _span
    cdef readonly bint thorough

    cpdef bint exist(self) except -1
    cpdef signature(self, double time)
    @cython.locals(part=int, low=double, high=double)
    cpdef bint find(self, double start, double end, double reach) except -1
    cpdef close_in(self, bytes first, double low, double high)
    @cython.locals(slot=int, time=double)
    cpdef double jump_size(self) except? -1
    cpdef bint matters(self, double size) except -1
    cdef bint _counts(self) except -1
