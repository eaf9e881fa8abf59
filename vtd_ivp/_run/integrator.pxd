from .._restarts.stops cimport Stops
from .._stepper.stepper cimport Stepper


cdef class Integrator:
    cdef readonly Stepper stepper
    cdef readonly Stops stops
    cdef public double error
    cdef object _slivers, _review
    cdef long long _healthy

    cpdef advance(self)
    cpdef step(self)
    cpdef accept(self, double end, bint cut)
