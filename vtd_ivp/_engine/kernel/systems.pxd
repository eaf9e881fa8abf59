from .arrays cimport Memory
from .lanes cimport index_t, pattern_t
from .polynomial cimport LanePolynomial
from .tables cimport Tables


cdef struct pencil_t:
    pattern_t mass_pattern, jacobian_pattern
    const double *mass  # NULL for the identity
    const double *jacobian


cdef class Systems:
    cdef Memory memory
    cdef index_t n
    cdef const index_t *rank  # where each row of a right side belongs, or NULL
    cdef Tables table
    cdef str failure

    cdef int factor(self, Tables table, double h, const pencil_t *pencil) except -1
    cdef int solve(self, double *x) except -1
    cdef int solve_transposed(self, double *x) except -1


cdef Systems make_systems(object problem, object layout, LanePolynomial polynomial)
