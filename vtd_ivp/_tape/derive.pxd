cimport cython

from .tape cimport Tape

cdef int ABS, ADD, CALL, DIVIDE, INPUT, LESS, MAX, MIN, MOVING, MULTIPLY, NEGATE, ONE, PRODUCT
cdef int QUOTIENT, SELECT, STATE, SUBTRACT, ZERO, T, Y


@cython.final
cdef class Derivation:
    cdef readonly bint exact
    cdef Tape _tape

    cdef int _chain(self, int node, int slot, int seed) except -1
    cdef int _negated(self, int node) except -1
    cdef int _either(self, int condition, int seed, bint wanted) except -1
    cdef int _slope(self, int node, int slot, int a, int b) except -1
    @cython.locals(node=int, seed=int, slot=int)
    cpdef dict gradient(self, int output, int by)
    cdef bint _varies(self, int node, int by) except -1
    @cython.locals(node=int, seed=int, slot=int)
    cpdef list along(self, list outputs, dict tangents)


@cython.locals(derivation=Derivation, row=cython.longlong, node=int)
cpdef dict jacobian(Tape tape, list outputs, int by, int first, long long width)
