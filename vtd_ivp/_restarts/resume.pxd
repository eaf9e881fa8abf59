from .._stepper.stepper cimport Stepper
from .stops cimport Stops

cpdef resume(Stepper stepper, Stops stops, y, bint smooth, heading)
