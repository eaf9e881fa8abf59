cimport cython

from ..._stats cimport Stats
from .arrays cimport Memory
from .jacobians cimport Source
from .lanes cimport index_t
from .polynomial cimport LanePolynomial
from .systems cimport Systems, pencil_t


@cython.final
cdef class LaneLinear:
    cdef Memory memory
    cdef LanePolynomial polynomial
    cdef Source source
    cdef Systems systems
    cdef Stats stats
    cdef pencil_t pencil
    cdef index_t n, size
    cdef const double *diagonal  # as in `Mass`, or NULL for the identity
    cdef int count  # of the samples in use: none, one, or one from each end
    cdef bint anchored, at_end, explicit
    cdef double span, latest_time
    cdef double *left
    cdef double *latest
    cdef double *point
    cdef double *frozen
    cdef double *deviation
    cdef double *other
    cdef double *sizes

    cdef int make_room(self) except -1
    cdef int adopt(self, object entries) except -1
    cdef void move_on(self, bint accepted) noexcept
    cdef int sample(self, double x) except -1
    cdef int linearize(self, object points) except -1
    cdef int factor(self) except -1
    cdef int interpolate(self) except -1
    cdef int precondition(self, const double *residual, double *out,
                          bint transposed=*) except -1
    cdef double norm(self, const double *values) noexcept
    cdef int solve(self, double *residual, double *out, double share, double floor) except -1
    cdef void times_mass(self, const double *vector, double *out) noexcept
    cdef void mass_bound(self, const double *sizes, double *out) noexcept
    cdef void jacobian_bound(self, const double *sizes, double *out) noexcept
