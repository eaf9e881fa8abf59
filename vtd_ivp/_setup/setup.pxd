cimport cython

from .._control.controller cimport Controller
from .._control.estimate cimport Estimate
from .._guards.bursts cimport Bursts
from .._guards.fidelity cimport Fidelity
from .._guards.growth cimport Growth
from .._guards.signs cimport Signs
from .._jit.jit cimport Jit
from .._restarts.breaks cimport Breaks
from .._restarts.schedule cimport Schedule
from .._restarts.stops cimport Stops
from .._run.adaptive cimport AdaptiveIntegrator
from .._run.integrator cimport Integrator
from .._stepper.stepper cimport Stepper

cdef double inf, EPS

cdef _check_span(double t0, double bound)


@cython.final
cdef class Setup:
    cdef readonly object settings, stats, limits, method, mesh, monitor, problem, tangents
    cdef public Jit jit
    cdef public object columns
    cdef object _y0, _first_recording
    cdef double _t0, _bound
    cdef Stepper _stepper
    cdef Controller _controller

    cpdef Integrator start(self)
    cpdef bint reusable(self) except -1
    cpdef Integrator again(self, double t0, y0, double bound)
    cdef Stepper _stepper_at(self, double t, y, double bound, limits)
    @cython.locals(stops=Stops)
    cdef Integrator _integrator(self, Stepper stepper, y, double bound, limits)
    cdef Integrator _adaptive(self, Stepper stepper, Stops stops, limits, list guards)
