cimport cython

from .._output.interpolant cimport Step
from .._restarts.stops cimport Stops
from .._run.integrator cimport Integrator
from .._stats cimport Stats
from .._stepper.stepper cimport Stepper

cdef object breathe
cdef double nan
cdef int BREATH


@cython.final
cdef class Track:
    cdef readonly object times
    cdef readonly Py_ssize_t count
    cdef object _rows

    cpdef begin(self, first, Py_ssize_t count)
    @cython.locals(stepper=Stepper, step=Step)
    cpdef take(self, source, double end, Py_ssize_t count)


@cython.final
cdef class Driver:
    cdef readonly list ends, pieces
    cdef readonly object events, columns
    cdef object _y0, _functions
    cdef readonly Track states, tangents
    cdef readonly bint terminated
    cdef list _times
    cdef bint _every

    @cython.locals(stepper=Stepper, stops=Stops, stats=Stats, end=double, due=double, count=Py_ssize_t,
                   endless=bint, times=list)
    cdef _step_through(self, Integrator integrator, monitor, tangents)
    cpdef run(self, Integrator integrator, monitor, tangents)
    cpdef expect(self, p, columns)
    cpdef dict stats(self, setup)
