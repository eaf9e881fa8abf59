cimport cython

from ..interface cimport Follower
from .arrays cimport Memory
from .interpreter cimport Machine
from .lanes cimport index_t, pattern_t
from .linear cimport LaneLinear
from .polynomial cimport LanePolynomial


@cython.final
cdef class LaneFollower(Follower):
    cdef Memory memory, lent
    cdef LanePolynomial own, state
    cdef LaneLinear linear
    cdef Machine machine
    cdef object directions, seeds
    cdef index_t n, count
    cdef const double *inflow  # or NULL
    cdef const char *declared  # as in `Floor`, or NULL
    cdef const char *held
    # The recording's entries at all stages: those of the Jacobian, then those by `p`.
    cdef pattern_t pattern
    cdef double *entries
    cdef bint recorded
    # For each tangent, from `starts` on: the entries by `p` that it takes, their rows and weights.
    cdef const index_t *starts
    cdef const index_t *places
    cdef const index_t *rows
    cdef const double *weights
    cdef double *moves  # the norm of each tangent's last increment
    cdef double *residual
    cdef double *other
    cdef double *vector

    cdef int ask(self, double *loads) except -1
    cdef void apply(self, index_t j, double *out) noexcept
