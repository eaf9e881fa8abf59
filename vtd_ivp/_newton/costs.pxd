cimport cython

cdef double CALL, CALL_PER_EQUATION, WRITTEN_OUT, CALL_PER_ENTRY, SPARSE_JACOBIAN, PYTHON_OVERHEAD


@cython.final
cdef class Costs:
    cdef readonly double call, jacobian, solve, factor, overhead, plain_overhead
    cdef readonly bint iterative

    cpdef double iteration(self, int stages)
