cimport cython

from .._tape.tape cimport Tape
from .path cimport Path

cdef int ABS, ADD, AT_MOST, CALL, DIVIDE, EQUAL, FLOOR, LESS, MAX, MOVING, MULTIPLY, NEGATE, ONE
cdef int QUOTIENT, REMAINDER, ROUND, SELECT, SUBTRACT, ZERO, NUMPY, TRUTH


cdef class Symbol:
    cdef readonly Path path

    cpdef binary(self, int op, number, bint swap)


cdef class Value(Symbol):
    cdef readonly int node, kind

    cpdef Value unary(self, int op)
    @cython.locals(other=Value, kind=int, a=int, b=int)
    cpdef binary(self, int op, number, bint swap)
    cdef _wider(self, int op, other, bint swap)
    cpdef Value like(self, int kind)
    cpdef Value truth(self)
    cpdef Value negation(self)
    cdef _logical(self, int op, number)


cdef class Complex(Symbol):
    cdef readonly int re, im

    @cython.locals(other=Complex, a=Complex, b=Complex, tape=Tape)
    cpdef binary(self, int op, number, bint swap)


@cython.locals(value=Value)
cpdef Value make(Path path, int node, int kind)
@cython.locals(value=Value, kind=int)
cpdef Value lift(Path path, number)
@cython.locals(test=Value, a=Value, b=Value)
cpdef select(condition, yes, no)
cpdef Complex as_complex(Path path, number)
@cython.locals(number=Complex)
cpdef Complex pair(Path path, int re, int im)
@cython.locals(node=int)
cpdef list inputs(Path path, int first, int count, bint paired)
cpdef list nodes_of(Path path, list numbers, bint paired)
