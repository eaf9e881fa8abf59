cimport cython

from ..interface cimport Probe
from .corrector cimport LaneCorrector
from .lanes cimport index_t
from .polynomial cimport LanePolynomial


@cython.final
cdef class LaneProbe(Probe):
    cdef LaneCorrector corrector
    cdef LanePolynomial polynomial
    cdef index_t n
    cdef double *weights
    cdef double *slots

    cdef int call(self, double time, const double *y, double *out) except -1
