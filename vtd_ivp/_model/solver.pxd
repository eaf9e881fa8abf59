cimport cython

from .._jit.jit cimport Jit
from .._run.integrator cimport Integrator
from .._setup.setup cimport Setup
from .driver cimport Driver


@cython.final
cdef class Solver:
    cdef readonly object fun, options, notice
    cdef dict _settings, _archives, _idle

    @cython.locals(setup=Setup, integrator=Integrator, driver=Driver)
    cdef _run(self, task, settings, archive)
    cdef Integrator _again(self, Setup setup, task, bint watchful)
