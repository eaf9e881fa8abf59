cimport cython

cdef object ndarray, REAL


@cython.final
cdef class Step:
    cdef public object start, end, record, dense, node_series, k, nonnegative
    cdef public bint lifted, split

    cpdef outward(self, rows)
    cpdef at(self, times)
    cpdef last(self)
    @cython.locals(step=Step)
    cpdef Step another(self, start, end, record)
