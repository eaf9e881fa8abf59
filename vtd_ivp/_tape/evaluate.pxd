cimport cython

from .tape cimport Tape, compute

cdef int MOVING, OBJECT, SELECT, T


@cython.final
cdef class Point:
    cdef readonly list values
    cdef Tape _tape
    cdef double _noise

    @cython.locals(earlier=int)
    cpdef double value(self, int node) except? -1
    cpdef run(self, list plan, double t)
    cdef _compute(self, int node)
