cimport cython

from .._engine.interface cimport Corrector
from .._stats cimport Stats
from .costs cimport Costs

cdef double inf, CHEAP_SOLVE, RENEW, FACTORS_IN_HAND, COSTLY, MILD
cdef int SINGLES, FREE_ITERATIONS, MAX_PATIENCE, FAILURE
cdef tuple MIDDLE, BOTH_ENDS


@cython.final
cdef class Reuse:
    cdef readonly Costs costs
    cdef readonly double factor_cost
    cdef readonly bint constant, fresh, plain
    cdef object _problem, _layout, _equations
    cdef Stats _stats
    cdef tuple _points
    cdef bint _lavish, _always, _fill_known, _due, _optional
    cdef Corrector _corrector
    cdef double _jacobian_cost, _plain_cost, _plain_share, _waste, _allowance
    cdef int _stages, _needed, _eager, _patience, _failures, _wait
    cdef long long _age, _steps, _spent

    @cython.locals(stages=int)
    cpdef weigh(self, equations)
    cpdef reset(self)
    cpdef factored(self)
    cpdef start(self, bint known)
    cpdef tuple renewal(self, bint factored)
    cpdef bint failed(self)
    cpdef accepted(self, int iterations)
    cdef _give_up(self, bint early)
    cdef bint _do_without(self) except -1
    cdef _waste_without(self, double waste)
