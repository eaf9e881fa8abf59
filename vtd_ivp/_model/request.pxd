cimport cython

cdef double inf

@cython.locals(time=double, last=double, sign=double)
cpdef read_times(t_eval, double start, double end)
