cimport cython

from .._engine.interface cimport Probe
from .._jit.jit cimport Jit
from .._stepper.stepper cimport Stepper
from .._tape.timetable cimport Entry, Timetable
from .stops cimport Stops

cdef double CONTINUOUS


cdef class Schedule(Stops):
    cdef Jit _jit
    cdef long long _version
    cdef Timetable _timetable

    @cython.locals(change=Entry)
    cpdef bint refresh(self) except -1
    cdef Timetable _current(self, double start)
    cpdef bint advance(self) except -1
    cpdef bint closer(self, double end) except -1
