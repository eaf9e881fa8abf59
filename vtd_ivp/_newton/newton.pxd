cimport cython

from .._engine.interface cimport Corrector, Engine, Polynomial
from .._stats cimport Stats
from .reuse cimport Reuse

cdef double inf, nan, EPS, NEWTON_TOLERANCE, LOOSE_SHARE, LOOSE, PATIENT_FAILURES, ROUNDINGS
cdef double BELOW_ROUNDING, HOPELESS, STALLED_RATE, NOISE_SHARE, NOISE_ROUNDINGS, CREEPING
cdef double CREEPING_SHARE, SIGNIFICANT, CLOSE, WARY_SHARE, HIGHER_INDEX_STRICTNESS, SAME_STEP
cdef double SOLVE_ROUNDINGS, AFFINE_ROUNDINGS, SWEEP_SHARE
cdef int WARY, MAX_ITERATIONS, HIGHER_INDEX_ITERATIONS


@cython.final
cdef class Newton:
    cdef readonly Reuse reuse
    cdef readonly int iterations
    cdef readonly bint close
    cdef readonly double tolerance
    cdef Polynomial _polynomial
    cdef Corrector _corrector
    cdef Stats _stats
    cdef object _equations
    cdef bint _double, _fixed, _affine, _noisy, _exhaustive, _confirmable, _magnified
    cdef int _limit, _wary
    cdef double _significant, _slack, _strictness, _share, _least, _enough, _faint, _factored, _rate

    cpdef reset(self)
    cdef _aim(self)
    cpdef use(self, equations)
    cpdef start(self, bint known)
    cpdef bint renew(self, tuple points) except -1
    cpdef solve(self, double t, double end)
    cdef _prepare(self, double h)
    @cython.locals(share=double)
    cdef _solve_affine(self)
    cdef _iterate(self)
    cdef bint _first_suffices(self, double size) except -1
    cdef bint _is_noise(self) except -1
    cdef bint _is_faint(self, double size) except -1
    @cython.locals(tolerance=double)
    cdef bint _converged(self, double size) except -1
    cdef bint _hopeless(self, double size) except -1
