cimport cython

from .._stats cimport Stats


@cython.final
cdef class Jit:
    cdef readonly object archive, p, recording, machine, slopes
    cdef readonly bint active, compiled
    cdef readonly long long version
    cdef public bint watchful
    cdef object _plain, _spare
    cdef Stats _stats

    cpdef bint start(self, double t, y) except -1
    cpdef visit(self, double t, y)
    cdef _extend(self, double t, y)
    cdef _use(self, recording)
    cpdef run(self, program, double t, inputs)
    cpdef compare(self, double t, y)
    cdef _compare(self, recording, outputs, double t, y)
