cimport cython

cdef object ndarray


@cython.final
cdef class Step:
    cdef public object start, end, record, dense, node_series, k, nonnegative
    cdef public bint lifted, split

    cpdef outward(self, rows)
    cpdef at(self, times)
    cpdef last(self)
    cpdef fill(self, times, Py_ssize_t first, Py_ssize_t last, rows)
