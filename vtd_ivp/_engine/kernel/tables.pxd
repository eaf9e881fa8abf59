cimport cython

from .lanes cimport WIDEST


@cython.final
cdef class Tables:
    cdef int size, left, stages, end, probe_count, count, width
    cdef double error_constant
    cdef object complex_shifts, complex_backward
    cdef double points[WIDEST]
    cdef double probes[WIDEST]
    cdef double probe_mask[WIDEST]
    cdef double weights[WIDEST]
    cdef double shifts[WIDEST]
    cdef double left_slopes[WIDEST]  # of T_1, T_2, ...
    cdef double slopes[WIDEST * WIDEST]
    cdef double series[WIDEST * WIDEST]
    cdef double derivative[WIDEST * WIDEST]  # data -> the series of p', from T_0 on
    cdef double inherit[WIDEST * WIDEST]
    cdef double from_probes[WIDEST * WIDEST]
    cdef double forward[WIDEST * WIDEST]
    cdef double backward[WIDEST * WIDEST]
    cdef double inverse[WIDEST * WIDEST]  # what these two amount to without a Jacobian

    cdef int fill(self, double *target, matrix) except -1
    cdef void weights_at(self, double x, bint slope, double *out) noexcept


cdef Tables tables_of(object tableau)
