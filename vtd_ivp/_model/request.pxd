cimport cython

cdef double inf
cdef object ndarray, REAL

@cython.locals(time=double, last=double, sign=double)
cpdef read_times(t_eval, double start, double end)

@cython.locals(poison=double, entry=double)
cdef bint _all_finite(array) except -1
