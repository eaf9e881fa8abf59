cimport cython

from .._tape.evaluate cimport Point
from .._tape.tape cimport Tape

cdef int ADD, EQUAL, ONE, SELECT, SUBTRACT, ZERO


@cython.final
cdef class Path:
    cdef readonly Tape tape
    cdef readonly object numpy
    cdef Point _point
    cdef object _fork
    cdef bint _full
    cdef int _status
    cdef list _turns
    cdef dict _decided

    cpdef bint decide(self, int condition) except -1
    cpdef double concrete(self, int node) except? -1
    cdef bint _compares(self, int condition, int node) except -1
    cdef bint _fixed(self, int node) except -1
    cpdef require_finite(self, int node)
    @cython.locals(own=list, others=list, i=Py_ssize_t)
    cpdef finish(self, list results)
