cimport cython

from .lanes cimport index_t, pattern_t

cdef double *data_of(object array) except NULL
cdef object new_array(index_t rows, index_t columns, bint is_complex)
cdef index_t length_of(object array, int axis) except -1
cdef object as_time(double t)
cdef object as_reals(object values)
cdef object vector_of(const double *values, index_t n, index_t stride)
cdef object rows_of(const double *stages, index_t n, int width, int rows)
cdef int read_rows(object array, double *stages, index_t n, int width, int rows) except -1
cdef int read_vector(object array, double *out, index_t n) except -1
cdef int read_exact(object value, bint is_complex, index_t rows, index_t columns,
                    double *out) except -1
cdef void bound(const pattern_t *pattern, const double *values, const double *sizes,
                double *out) noexcept


@cython.final
cdef class Memory:
    cdef list arrays
    cdef void **blocks
    cdef double *free
    cdef index_t room

    cdef double *doubles(self, index_t count) except NULL
    cdef void *view(self, object values, object dtype) except NULL
    cdef int pattern(self, object source, pattern_t *out) except -1
