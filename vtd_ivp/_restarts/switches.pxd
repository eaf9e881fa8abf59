cimport cython

from .._jit.jit cimport Jit
from .._stepper.stepper cimport Stepper
from .excursions cimport Excursions
from .locator cimport Finder

cdef double EPS, PLACED, SIGNIFICANT, FAINT
cdef int KINKS, STEPS_PER_KINK


cdef class Switches(Finder):
    cdef Stepper _stepper
    cdef Jit _jit
    cdef object _rhs, _machine
    cdef long long _version, _kinks
    cdef double _precision, _span
    cdef readonly bint thorough
    cdef readonly Excursions excursions

    cpdef bint exist(self) except -1
    cpdef signature(self, double time)
    cpdef bint find(self, double start, double end, double reach) except -1
    cpdef double changed(self, bytes first, double start, double end) except? -1
    cpdef double inside(self, bytes first, double start, double end) except? -1
    cpdef close_in(self, bytes first, double start, double beyond)
    cdef _bisect(self, bytes first, double low, double high)
    @cython.locals(slot=int, time=double)
    cpdef double jump_size(self) except? -1
    cpdef bint matters(self, double size) except -1
    cdef bint _counts(self) except -1
