cimport cython

from .._engine.interface cimport Polynomial
from .interpolant cimport Step

cdef int ORDER, CROWDED, FINEST, REFINEMENTS
cdef double FEWEST, MOST

cpdef int sample_count(Polynomial polynomial) except -1

@cython.locals(finer=int)
cpdef list sample(events, tuple args, Step step, int count, before)

@cython.locals(h=double, i=int)
cpdef tuple _grid(Step step, int count, before)

@cython.locals(middle=double, i=Py_ssize_t, budget=int)
cpdef tuple _refined(event, tuple args, Step step, list times, list values)

cdef double _number(value) except? -1

@cython.locals(a=double, b=double, width=double, value=double, fall=double, near=Py_ssize_t,
               far=Py_ssize_t)
cdef bint _may_dip(list times, list values, Py_ssize_t i) except -1

@cython.locals(times=list, values=list, i=Py_ssize_t)
cpdef list separating_times(list samples)

cdef int _sign(double value) noexcept
