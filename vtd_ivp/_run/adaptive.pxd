cimport cython

from .._control.controller cimport Controller
from .._guards.guard cimport Guard
from .._restarts.breaks cimport Breaks
from .._restarts.stops cimport Stops
from .._stepper.stepper cimport Stepper
from .integrator cimport Integrator
from .stall cimport StallWatch

cdef double inf, SMALLEST_STEP, SUSPICIOUS_ERROR, FIRST_REVIEW, REVIEW_SPACING, EXPLICABLE
cdef int REPROJECT, MAX_CRAWL


cdef class AdaptiveIntegrator(Integrator):
    cdef readonly Controller controller
    cdef list _guards
    cdef object _bridge, _trouble
    cdef Breaks _breaks
    cdef StallWatch _watch
    cdef double _failed_end, _setbacks, _next_review
    cdef int _failures, _crawl
    cdef bint _odd

    cpdef advance(self)
    @cython.locals(guard=Guard)
    cdef bint _guards_approve(self, double end) except -1
    cdef _finish(self, double end, bint stopped)
    cdef _recover(self, double end)
    cdef bint _review_due(self, bint solved) except -1
    @cython.locals(end=double)
    cdef bint _at_resolution(self) except -1
