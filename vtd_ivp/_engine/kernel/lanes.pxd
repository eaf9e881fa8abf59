# The declarations of the C headers.

cdef extern from "lanes.h" nogil:
    ctypedef Py_ssize_t index_t
    enum:
        BLOCK
        LANES
        WIDEST
    ctypedef struct pattern_t:
        index_t n, size
        bint dense
        const index_t *starts
        const index_t *columns
    const index_t *row_columns "ROW_COLUMNS"(const pattern_t *pattern, index_t row)

cdef extern from "stages.h" nogil:
    void mix(index_t n, int rows, const double *matrix, const double *source, int source_width,
             const index_t *gather, double *out, int width, const index_t *scatter)
    void multiply(const pattern_t *pattern, const double *values, bint per_stage,
                  const double *source, double *out, int width)
    bint combine(index_t count, double a, const double *x, double b, const double *y, double *out)
    void largest(index_t n, const double *a, const double *b, const double *weights, int width,
                 double *out)
    void spectrum(index_t n, const double *a, const double *weights, int width, double *out)
    void chebyshev_rows(int count, const double *twice, int width, double *out)
    void add_tails(index_t n, const double *series, int series_width, int last, int above,
                   double lowest, double highest, const double *values, const double *twice,
                   const double *mask, double *out, int width)

cdef extern from "lu.h" nogil:
    ctypedef struct lu_t:
        index_t n, lower, upper, stride, list_size
        double *a
        int *lists
    void add_lanes(lu_t *lu, const double *factors, const pattern_t *pattern, const double *values,
                   const index_t *rank, const double *scales)
    bint factor_lanes(lu_t *lu)
    void solve_lanes(const lu_t *lu, double *x, int width)
    void solve_lanes_transposed(const lu_t *lu, double *x, int width)


cdef inline int lane_of(int shift) noexcept nogil:
    """Return where a shift's real part lies in a row; its imaginary part is LANES further on."""
    return shift // LANES * BLOCK + shift % LANES


cdef inline void chebyshev(double x, int count, double *out) noexcept nogil:
    """Write T_1 to T_count at the point x of [0, 1]."""
    cdef double before = 1, value = 2 * x - 1, twice = 2 * value
    cdef int j
    for j in range(count):
        out[j] = value
        before, value = value, twice * value - before
