cimport cython

from .._stats cimport Stats
from .costs cimport Costs

cdef double inf, CHEAP_SOLVE, CHEAP_JACOBIAN, RENEW, FACTORS_IN_HAND, STALE_GROWTH
cdef int SINGLES, FREE_ITERATIONS, MAX_PATIENCE
cdef tuple MIDDLE, BOTH_ENDS


@cython.final
cdef class Reuse:
    cdef readonly Costs costs
    cdef readonly double factor_cost
    cdef readonly bint constant, fresh
    cdef object _problem, _layout, _equations
    cdef Stats _stats
    cdef tuple _points
    cdef bint _lavish, _fill_known, _due
    cdef double _jacobian_cost, _step
    cdef int _needed, _eager, _patience
    cdef long long _waste, _age

    @cython.locals(stages=int)
    cpdef weigh(self, equations)
    cpdef factored(self)
    cpdef start(self, bint known)
    cpdef tuple renewal(self, double h, bint factored)
    cpdef bint failed(self)
    cpdef accepted(self, int iterations)
    cdef _give_up(self, bint early)
