cimport cython

cdef double inf, nan
cdef long long BITS, MOST_NODES
cdef int ABS, ADD, AT_MOST, CALL, CONSTANT, DIVIDE, EQUAL, FLOOR, INPUT, LARGER, LESS, LOOKUP, MAX
cdef int MIN, MULTIPLY, NEGATE, OBJECT, PRODUCT, QUOTIENT, REMAINDER, ROUND, SEARCH, SELECT
cdef int SUBTRACT, ZERO, ONE, TIME, STATE, PARAMETER, MOVING, SWITCHED, RECURRING, TABULATED

cpdef double compute(int op, double a, double b, c) except? -1


@cython.final
cdef class Tape:
    cdef readonly int n, m, limit
    cdef readonly list values
    cdef readonly dict profiles
    cdef list _codes, _flags
    cdef dict _nodes, _constants

    @cython.locals(tape=Tape)
    cpdef Tape copy(self, int limit)
    cpdef int size(self)
    @cython.locals(code=cython.longlong)
    cpdef int op(self, int node) except -1
    @cython.locals(code=cython.longlong)
    cpdef int operand(self, int node, int slot) except -1
    cpdef int flags(self, int node) except -1
    cdef int _append(self, code, int flags, value) except -1
    cpdef int input(self, int flags) except -1
    cpdef int constant(self, double value) except -1
    cdef int _named(self, key, long long op, int flags, value) except -1
    cpdef int function(self, ufunc) except -1
    cpdef int table(self, values) except -1
    @cython.locals(code=cython.longlong, key=object)
    cpdef int apply(self, long long op, long long a, long long b, long long c) except -1
    cdef int _simplified(self, int op, int a, int b) except -2
    cdef int _flags_of(self, int op, int a, int b, int c) except -1
    @cython.locals(slot=int)
    cpdef list needed(self, list outputs)
