cimport cython

from .._engine.interface cimport Corrector, Engine, Polynomial, Probe
from .._newton.newton cimport Newton
from .._output.interpolant cimport Step
from .._stats cimport Stats


@cython.final
cdef class Stepper:
    cdef readonly object problem, method, layout, equations, table
    cdef readonly Stats stats
    cdef readonly Polynomial polynomial
    cdef readonly Corrector corrector
    cdef readonly Probe probe
    cdef readonly Newton newton
    cdef readonly list amendments
    cdef readonly double t_old, tried, earliest, latest
    cdef readonly int degree, highest_degree, builds
    cdef int _first_degree
    cdef dict _known
    cdef readonly bint fresh, was_fresh, bridged
    cdef public double t
    cdef public int iterations
    cdef public bint jumped
    cdef object _schemes, _postprocessor, _made, _rhs, _described
    cdef Step _output
    cdef double _end
    cdef bint _fixed, _floored, _unread, _derives

    @cython.locals(engine=Engine)
    cdef _build(self, int r)
    cpdef reset(self, double t, y)
    cdef _begin(self, double t, y)
    cpdef set_degree(self, int r)
    cpdef confine(self, double earliest, double latest)
    cpdef double nearest(self, double t)
    cpdef restart(self, y, bint smooth)
    cpdef attempt(self, double end)
    cpdef accept(self, double end)
    cdef Step _describe(self, record, table)
    cpdef Step output(self)
    cpdef reached(self)
    cpdef fill(self, times, Py_ssize_t first, Py_ssize_t last, rows)
