from .._stepper.stepper cimport Stepper
from .guard cimport Guard


cdef class Holding(Guard):
    cdef Stepper _stepper
    cdef object _floor, _switched
    cdef double _time
    cdef bint _fixed, _holding

    cpdef double check(self, double end) except? -1
