cimport cython

from ..interface cimport Corrector
from ..._stats cimport Stats
from .arrays cimport Memory
from .functions cimport Function
from .lanes cimport index_t
from .linear cimport LaneLinear
from .polynomial cimport LanePolynomial


@cython.final
cdef class LaneCorrector(Corrector):
    cdef Memory memory
    cdef LanePolynomial polynomial
    cdef LaneLinear linear
    cdef Function function
    cdef Stats stats
    cdef object load
    cdef index_t n
    cdef bint has_end
    # Vectors; the last four are for anyone.
    cdef double *end_load
    cdef double *end_residual
    cdef double *sizes
    cdef double *a
    cdef double *b
    cdef double *c
    cdef double *d
    # Stage arrays
    cdef double *increment
    cdef double *previous

    cdef int evaluate(self, double *out) except -1
    cdef int call(self, double x, const double *y, double *out) except -1
    cdef double measure(self, bint first) noexcept
    cdef void end_inertia(self, double *out) noexcept
    cdef double filtered(self, const double *vector) except? -1
