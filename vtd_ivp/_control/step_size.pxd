cimport cython

cdef double SAFETY, MAX_GROWTH, FIRST_GROWTH, MAX_SHRINK, NEWTON_SHRINK, NEGLIGIBLE, EXACT
cdef double RISE_SHARE, MAX_RISE, MAX_FALL, HOLD, MAX_HOLD, KEEP, KEEP_PER_COST, LEAST_KEEP


@cython.final
cdef class StepSizeControl:
    cdef double _exponent, _h, _hold, _ideal, _keep
    cdef bint _troubled

    cpdef restart(self)
    cpdef tune(self, int r, double factor_cost, double factor)
    cpdef double accepted(self, double h, double error)
    cpdef double rejected(self, double h, double error)
    cpdef double failed(self, double h)
