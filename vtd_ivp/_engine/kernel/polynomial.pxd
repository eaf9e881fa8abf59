cimport cython

from ..._problem.state cimport RunState
from ..interface cimport Polynomial
from .arrays cimport Memory
from .lanes cimport WIDEST, index_t
from .tables cimport Tables


cdef struct series_t:
    double *terms  # a stage array, from T_1 on
    int size, width
    double h
    double norms[WIDEST]


@cython.final
cdef class LanePolynomial(Polynomial):
    cdef Memory memory
    cdef Tables table
    cdef RunState run
    cdef index_t n
    cdef double t, end, earliest, latest, taylor_h, state_size, shared_tolerance
    cdef double times[WIDEST]  # at which `fun` is called for the stages
    cdef bint has_slope, paired
    cdef series_t both[2]
    cdef series_t *trial
    cdef series_t *accepted
    cdef series_t *estimated
    cdef series_t *guide
    cdef bint smooth  # whether `accepted` may be the guide
    # The problem's own vectors; the last four may be NULL.
    cdef const double *rtol
    cdef const double *atol
    cdef double *sides
    cdef const double *excess
    cdef const char *declared
    cdef const char *held
    cdef double *noise
    cdef double *noise_room
    # Vectors
    cdef double *y
    cdef double *first
    cdef double *last
    cdef double *scale
    cdef double *inverse_scale
    cdef double *slope
    # Stage arrays; `work` is for anyone.
    cdef double *data
    cdef int taylor_width  # that of the degree which wrote `taylor`
    cdef double *taylor
    cdef double *work

    cdef void node_times(self, double *out) noexcept
    cdef double time(self, double x) noexcept
    cdef double leniency(self, index_t c) noexcept
    cdef double modulus(self, const double *y, index_t c) noexcept
    cdef void begin(self, double t, double end, bint whole) noexcept
    cdef void extrapolate(self, bint whole) noexcept
    cdef void rescale(self) noexcept
    cdef void write(self, double x, bint slope, double *out) noexcept
    cdef bint past_zero(self, index_t c, double value) noexcept
    cdef bint dips_at(self, index_t c) noexcept
    cdef void expand(self, series_t *series, const double *start, double *out) noexcept
