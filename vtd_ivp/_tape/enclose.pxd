cimport cython

from .tape cimport Tape, compute

cdef double inf, pi
cdef int ABS, ADD, AT_MOST, CALL, DIVIDE, EQUAL, LARGER, LESS, LOOKUP, MAX, MIN, NEGATE, QUOTIENT
cdef int REMAINDER, SELECT, SUBTRACT, T


@cython.final
cdef class Enclosure:
    cdef readonly double low, high
    cdef Tape _tape
    cdef list _lows, _highs

    cpdef confine(self, int node, double low, double high)
    cpdef bint settled(self, list nodes) except -1
    cpdef run(self, list plan, double start, double end)
    cdef _span(self, double x, double y)
    cdef _bound(self, int op, double a0, double a1, double b0, double b1, c, bint same)
    cdef _corners(self, int op, double a0, double a1, double b0, double b1, c)
    cdef _call(self, function, double a0, double a1, double b0, double b1)
