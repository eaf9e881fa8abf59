cimport cython

from .._stepper.stepper cimport Stepper
from .degree cimport DegreeControl
from .estimate cimport Estimate
from .first_step cimport first_step
from .step_size cimport StepSizeControl

cdef double inf, EPS, IDLE, CHEAP_FACTORS, LEAST_SHRINK, SMALLEST_STEP, FEW_NUMBERS


@cython.final
cdef class Controller:
    cdef public double size, ceiling, error
    cdef readonly double min_step, max_step
    cdef readonly Estimate estimate
    cdef Stepper _stepper
    cdef StepSizeControl _sizes
    cdef DegreeControl _degrees
    cdef double _direction, _factor_cost
    cdef bint _given

    cdef _tune(self, double factor)
    cdef _set_degree(self, int r, double factor)
    cpdef double resolution(self)
    cpdef bint begin(self) except -1
    @cython.locals(end=double, size=double)
    cpdef double propose(self, double stop) except? -1
    cpdef bint approves(self) except -1
    cpdef bint shrink(self, double h, bint solved) except -1
    cpdef bint cut(self, double h, double size) except -1
    cpdef plan(self, double h, bint stopped)
