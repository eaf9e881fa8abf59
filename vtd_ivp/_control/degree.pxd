cimport cython

cdef int LOWEST_DEGREE, VOTES, FAST
cdef double OVERHEAD, IDLE


@cython.final
cdef class DegreeControl:
    cdef readonly double factor
    cdef int _least, _lowest, _highest, _votes

    cpdef int recover(self, int r)
    cpdef int propose_limited(self, int r, double lower)
    @cython.locals(vote=int)
    cpdef int propose(self, int r, double decay, bint idle, int iterations)
    cdef int _vote(self, int r, int vote)
