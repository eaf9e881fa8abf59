cdef class Stats:
    cdef public long long nfev, njev, nlu, steps, rejected
    cdef public long long newton_failures, newton_iterations, linear_iterations
    cdef public object derivative_source, linear_algebra
    cdef public bint kernel, jit

    cpdef reset(self)
