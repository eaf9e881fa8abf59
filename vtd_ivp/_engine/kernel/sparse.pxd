cimport cython

from .arrays cimport Memory
from .lanes cimport index_t, pattern_t

cdef extern from "sparse.h" nogil:
    ctypedef struct triangle_t:
        index_t *starts
        int *columns
    ctypedef struct fill_t:
        index_t n
        const index_t *order
        const index_t *rank
        triangle_t lower, upper
        int *alike
        index_t first
        bint mirrored
    ctypedef struct factors_t:
        double *lower
        double *upper
        double *pivots
        double *row
        double *sums
        double *diagonal
        index_t *next

    bint factor_sparse(const fill_t *fill, factors_t *lu, const double *shifts,
                       const pattern_t *m, const double *mass, double h, const pattern_t *j,
                       const double *jacobian, double growth)
    void solve_sparse(const fill_t *fill, const factors_t *lu, double *x, int width)
    void solve_sparse_transposed(const fill_t *fill, const factors_t *lu, double *x, int width)
    bint factor_real(const fill_t *fill, const factors_t *lu, int count, const pattern_t *patterns,
                     const double **values, const double *multiples, double growth)
    void solve_real(const fill_t *fill, const factors_t *lu, double *b)


@cython.final
cdef class Fill:
    cdef Memory memory
    cdef fill_t places
    cdef readonly object rank
    cdef readonly double entries, operations

    cdef bint eliminate(self, list patterns, double most) except -1
    cdef bint is_mirrored(self, index_t *cursors) noexcept


@cython.final
cdef class Factors:
    cdef Memory memory
    cdef Fill fill
    cdef factors_t lu

    cdef bint factor(self, const double *shifts, const pattern_t *m, const double *mass, double h,
                     const pattern_t *j, const double *jacobian) noexcept
    cdef void solve(self, double *x, int width, bint transposed) noexcept
