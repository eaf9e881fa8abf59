cimport cython

from .._stepper.stepper cimport Stepper
from .guard cimport Guard

cdef int LINKS
cdef double FREE_TESTS, TEST_SHARE


cdef class Signs(Guard):
    cdef Stepper _stepper
    cdef long long _tests

    @cython.locals(x=double, share=double)
    cpdef double check(self, double end) except? -1
