from .._control.controller cimport Controller
from .._stepper.stepper cimport Stepper
from .guard cimport Guard

cdef double inf, GROWTH, RESOLVED, SHARE, ALLOWANCE, PARTS, RESTING, CHEAP, SCREEN, MODES, UNEXCITED
cdef int REVIEW, PATIENCE


cdef class Growth(Guard):
    cdef Stepper _stepper
    cdef Controller _controller
    cdef double _part, _screen, _checked, _credit, _rate, _exponent
    cdef long long _steps

    cpdef double check(self, double end) except? -1
    cdef bint _renew(self) except -1
    cdef double _inspect(self, double h, double reach) except? -1
    cdef double _fastest(self, double reach, double growth) except? -1
    cdef double _follow(self, double end, double h) except? -1
    cdef bint _calm(self, double growth, double reach) except -1
    cdef double _price(self) except? -1
