cimport cython

from .._restarts.breaks cimport Breaks
from .._stepper.stepper cimport Stepper
from .guard cimport Guard

cdef double nan, PER_WIDTH, PER_QUIET, PER_PULSE, LONGEST, WIDER, DEFECT, HARM, GROWN, SLIVER, DRIVEN
cdef int TESTS, FIRST_TEST


cdef class Bursts(Guard):
    cdef Stepper _stepper
    cdef Breaks _breaks
    cdef double _edge, _suspect, _width, _longest, _driven_step
    cdef long long _tests, _checks, _due
    cdef bint _driven, _sharp

    cpdef double check(self, double end) except? -1
    cdef _listen(self)
    cdef bint _is_driven(self, double t, double h) except -1
    @cython.locals(gap=double)
    cdef _note_edge(self, double time, bint sharp)
    @cython.locals(usual=double)
    cdef double _patrol(self, double t, double h) except? -1
