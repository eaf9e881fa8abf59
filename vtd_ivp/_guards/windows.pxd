from .._restarts.breaks cimport Breaks
from .._restarts.switches cimport Switches
from .._stepper.stepper cimport Stepper
from .guard cimport Guard

cdef double nan, DEFECT, HARMLESS, BEYOND
cdef int SEARCHES, STEPS_PER_SEARCH


cdef class Windows(Guard):
    cdef Stepper _stepper
    cdef Switches _switches
    cdef Breaks _breaks
    cdef long long _searches
    cdef object _changes

    cpdef double check(self, double end) except? -1
    cdef double _search(self, bytes first, double beyond, double end) except? -1
    cdef double _aim(self, double low, double high) except? -1
    cdef bint _worth_a_look(self, changed) except -1
    cdef bint _affordable(self)
    cdef bint _off(self, double time) except -1
