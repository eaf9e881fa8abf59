cimport cython

from .tape cimport Tape

cdef int ABS, EQUAL, LESS, MAX, MIN, MOVING, MULTIPLY, ONE, QUOTIENT, RECURRING, REMAINDER, SELECT
cdef int STATE, SWITCHED, TABULATED, TIME, ZERO, UNFORESEEN

@cython.locals(flags=int, slot=int)
cpdef list find_switches(Tape tape, list outputs, bint timed)
@cython.locals(known=int)
cdef _join(Tape tape, dict lives, int node, int live)
cdef bint _is_switch(Tape tape, int node, bint timed) except -1
cdef int _condition(Tape tape, int node) except -1
cdef int _gate(Tape tape, int node, int slot, int live, int unknown) except -1
