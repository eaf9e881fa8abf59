cimport cython

from .._stepper.stepper cimport Stepper
from .._tape.enclose cimport Enclosure

cdef double nan, FINEST
cdef int ALLOWANCE, PER_STEP, OVERHEAD, Y


@cython.final
cdef class Excursions:
    cdef Stepper _stepper
    cdef Enclosure _enclosure
    cdef list _outputs, _plan, _components, _columns, _parts
    cdef int _cost, _credit

    cpdef refund(self)
    cpdef new_step(self)
    cpdef begin(self, double start, double end)
    @cython.locals(low=double, high=double, middle=double)
    cpdef double suspect(self) except? -1
    @cython.locals(index=int)
    cdef bint _is_settled(self, double start, double end) except -1
    @cython.locals(
        j=int, term=double, at_a=double, at_b=double, mean=double, curvature=double, spread=double,
        before_a=double, before_b=double, basis_a=double, basis_b=double,
    )
    cdef _confine(self, int component, list series, double a, double b)
