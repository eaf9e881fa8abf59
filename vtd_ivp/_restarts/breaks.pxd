cimport cython

from .._control.controller cimport Controller
from .._stepper.stepper cimport Stepper
from .resume cimport resume
from .locator cimport Finder, Locator
from .stops cimport Stops

cdef double nan, REACH, HORIZON, UNNOTICED, SHORT_OF, LOOK_AHEAD
cdef int FOLLOWING, MISSES_PER_SKIP, MOST_SKIPS


@cython.final
cdef class Breaks:
    cdef readonly double aim
    cdef public bint driven
    cdef readonly list passed
    cdef public object listener
    cdef dict _ahead
    cdef Stepper _stepper
    cdef Stops _stops
    cdef Controller _controller
    cdef Locator _locator
    cdef Finder _switches
    cdef double _last, _spacing
    cdef long long _last_step, _misses, _skips
    cdef tuple _beyond

    cpdef cross(self)
    cpdef anticipate(self)
    cpdef bint search(self, double end) except -1
    cpdef bint approach(self, double low, double high) except -1
    cdef double _predict(self, double size) except? -1
    cdef bint _find(self, Finder finder, double end, double reach) except -1
    cdef bint _in_time(self, double end, bint expected) except -1
    @cython.locals(locator=Finder)
    cdef bint _in_state(self, double end) except -1
    cdef _leap(self, double before, double time, bint jump)
    cdef bint _rests(self, double time) except -1
