cimport cython

from ..._trace.tape.tape cimport Tape
from .arrays cimport Memory
from .lanes cimport index_t

cdef extern from "interpreter.h" nogil:
    const char *OPERATION_NAMES
    ctypedef struct instruction_t:
        int op, out, a, b, c
        const void *object
    void interpret(const instruction_t *code, index_t count, double *registers, int used)
    void spread(index_t n, const double *y, const double *data, int width, double *out)
    int collect(index_t n, const double *registers, const int *offsets, int used, double *out,
                int width)


@cython.final
cdef class Registers:
    cdef Memory memory
    cdef int *uses
    cdef int *offsets
    cdef int *free
    cdef int count, free_count

    cdef int fix(self, int node) noexcept
    cdef int take(self, int node) noexcept
    cdef int read(self, int node) noexcept


@cython.final
cdef class Program:
    cdef readonly index_t size
    cdef bint certain  # whether the last output is always 1
    cdef Memory memory
    cdef list tables
    # The first `hoisted` instructions depend on the parameters alone.
    cdef instruction_t *code
    cdef index_t hoisted, input_count, parameter_count, constant_count, output_count, register_count
    cdef double *constants
    cdef int *outputs

    cdef int count(self, Tape tape, int *uses) except -1
    cdef int write(self, Tape tape, int node, Registers registers, instruction_t *out) except -1


@cython.final
cdef class Machine:
    cdef readonly Program program
    cdef Memory memory
    cdef double *registers
    cdef index_t room

    cpdef load(self, Program program, p)
    cdef void run(self, double t, const double *y) noexcept
    cdef void run_block(self, const double *times, const double *y, const double *data, int width,
                        int used) noexcept
    cdef bint read(self, index_t count, double *out) noexcept
    cdef double *output(self, index_t index) noexcept
