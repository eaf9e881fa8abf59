from .._control.estimate cimport Estimate
from .._engine.interface cimport Corrector, Follower, Polynomial
from .._output.interpolant cimport Step
from .._stepper.stepper cimport Stepper

cdef double inf, ENOUGH, STALLED, DIVERGED
cdef int MAX_ITERATIONS


cdef class Tangents(Estimate):
    cdef Stepper _stepper
    cdef Follower _follower
    cdef Polynomial _polynomial
    cdef Corrector _corrector
    cdef object _columns, _directions, _problem, _jit, _equations, _made
    cdef long long _version
    cdef double _h
    cdef bint _solved, _fresh

    cdef _keep_up(self)
    cpdef double of(self, Stepper stepper) except? -1
    cdef _predict(self, double t, double end)
    cdef bint _solve(self) except -1
    cdef _allow_for_noise(self)
    cpdef _follow(self, Stepper stepper)
    cpdef state(self)
    cpdef Step output(self)
