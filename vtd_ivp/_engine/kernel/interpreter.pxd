cimport cython

from ..._trace.tape.tape cimport Tape
from .arrays cimport Memory
from .lanes cimport index_t

cdef extern from "interpreter.h" nogil:
    const char *OPERATION_NAMES
    ctypedef struct instruction_t:
        int op, out, a, b, c
        const void *object
    ctypedef struct matrix_t:
        int rows, columns
        const int *inputs
        const double *entries

    const instruction_t *interpret(const instruction_t *first, const instruction_t *end,
                                   double *registers, int used)
    void spread(index_t n, const double *y, const double *data, int width, double *out)
    int collect(index_t n, const double *registers, const int *offsets, int used, double *out,
                int width)


@cython.final
cdef class Registers:
    cdef Memory memory
    cdef int *uses
    cdef int *offsets
    cdef int *free
    cdef int *order
    cdef int *links  # see `find_sums`
    cdef int count, free_count

    cdef int fix(self, int node) noexcept
    cdef int take(self, int node) noexcept
    cdef int read(self, int node) noexcept


@cython.final
cdef class Program:
    cdef readonly index_t size
    cdef readonly index_t products, calls  # in a run: terms of matrices and sums, calls into Python
    cdef bint certain  # whether the last output is always 1
    cdef Memory memory
    cdef list tables
    cdef dict routines  # by node: the routine, its inputs, and its readers with their registers
    # The first `hoisted` instructions depend on the parameters alone.
    cdef instruction_t *code
    cdef index_t hoisted, input_count, parameter_count, constant_count, output_count, register_count
    cdef double *constants
    cdef int *outputs
    cdef int *terms  # room for the next one of a sum

    cdef int count(self, Tape tape, int *uses) except -1
    cdef int write(self, Tape tape, int node, Registers registers, instruction_t *out) except -1
    cdef int add_term(self, Tape tape, int node, Registers registers, instruction_t *out) except -1
    cdef int write_call(self, Tape tape, int node, Registers registers, instruction_t *out) except -1
    cdef int place_part(self, Tape tape, int node, Registers registers) except -1


@cython.final
cdef class Machine:
    cdef readonly Program program
    cdef Memory memory
    cdef double *registers
    cdef index_t room

    cpdef load(self, Program program, p)
    cdef int execute(self, Program program, index_t first, index_t last, int used) except -1
    cdef int call(self, tuple call, const double *live, int used) except -1
    cdef int run(self, double t, const double *y) except -1
    cdef int run_block(self, const double *times, const double *y, const double *data, int width,
                       int used) except -1
    cdef bint read(self, index_t count, double *out) noexcept
    cdef double *output(self, index_t index) noexcept
