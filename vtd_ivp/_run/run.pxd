cimport cython

from .._output.interpolant cimport Step
from .._stepper.stepper cimport Stepper
from .integrator cimport Integrator


@cython.final
cdef class Run:
    cdef readonly object t, y, direction
    cdef object _restart, _monitor, _events, _ranks, _bound, _max_step, _t_old, _t_end
    cdef Integrator _integrator
    cdef bytes _handed, _before
    cdef list _cuts
    cdef bint _sound, _first

    @cython.locals(integrator=Integrator, same=bint, first=bint)
    cpdef advance(self, t, y, bound, max_step)
    cdef _cut(self, Integrator integrator)
    cdef _state(self, bytes handed)
    cpdef interpolant(self)
