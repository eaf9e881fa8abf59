from .._restarts.schedule cimport Schedule
from .._jit.jit cimport Jit
from .._stepper.stepper cimport Stepper
from .guard cimport Guard

cdef int RARER


cdef class Fidelity(Guard):
    cdef Stepper _stepper
    cdef Schedule _stops
    cdef Jit _jit
    cdef bint _active, _watchful, _emulated, _relied_on
    cdef long long _version, _steps, _restarts, _due_step, _due_restart
    cdef double _trusted

    cpdef double check(self, double end) except? -1
    cdef _reached(self)
    cdef bint _due(self, double end) except -1
    cdef _compare(self, double end)
    cdef double _catch_up(self, double end) except? -1
