cimport cython

from .._stepper.stepper cimport Stepper

cdef double inf, PROBE, FIRST_SHARE, RESTING_SHARE, JUMP_SIZE, FAINTEST

@cython.locals(span=double, order=int)
cpdef double first_step(Stepper stepper, double direction) except? -1
