cdef class Guard:
    cpdef double check(self, double end) except? -1
