cimport cython

from .._guards.guard cimport Guard
from .._restarts.resume cimport resume
from .._restarts.stops cimport Stops
from .._stepper.stepper cimport Stepper
from .integrator cimport Integrator

cdef double EPS


@cython.final
cdef class Mesh:
    cdef readonly double origin, step
    cdef readonly list points

    cpdef double point(self, long long index, double direction) except? -1


cdef class MeshIntegrator(Integrator):
    cdef Mesh _mesh
    cdef list _guards
    cdef long long _index

    cpdef advance(self)
    @cython.locals(close=double, guard=Guard)
    cdef bint _try(self) except -1
