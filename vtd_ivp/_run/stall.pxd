cimport cython

from .._stepper.stepper cimport Stepper

cdef int FAILURES, LOOK_EVERY


@cython.final
cdef class StallWatch:
    cdef Stepper _stepper
    cdef double _t0, _failing_since, _ringing_since
    cdef long long _failures, _moving, _steps, _ringing
    cdef bint _warned

    cpdef failed(self, cause)
    cpdef odd_step(self, double error)
