from .lanes cimport index_t

cdef int fill_rows(const double *terms, index_t size, index_t n, double start, double end,
                   object times, index_t first, index_t last, object rows) except -1
