from .arrays cimport Memory
from .lanes cimport index_t
from ..._stats cimport Stats


cdef class Function:
    cdef index_t n
    cdef object rhs

    cdef int at(self, double t, const double *y, double *out) except -1
    cdef int along(self, int count, const double *times, const double *y, const double *data,
                   int width, double *out, double *rows) except -1


cdef Function make_function(object rhs)
cdef int excuse(object rhs, object error, double *out, index_t count) except -1
