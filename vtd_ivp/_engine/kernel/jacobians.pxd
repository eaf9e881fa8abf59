from .arrays cimport Memory
from .functions cimport Function
from .lanes cimport index_t, pattern_t
from .polynomial cimport LanePolynomial
from ..._stats cimport Stats


cdef class Source:
    cdef Memory memory
    cdef object jacobian
    cdef Stats stats
    cdef pattern_t pattern

    cdef int entries(self, double t, const double *y, const double *change, index_t stride,
                     double *out) except -1


cdef Source make_source(object jacobian, Function function, LanePolynomial polynomial)
