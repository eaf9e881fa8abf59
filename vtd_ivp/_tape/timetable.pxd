cimport cython

from .enclose cimport Enclosure
from .evaluate cimport Point
from .tape cimport Tape

cdef double inf, nan, MARGIN, NEAR_ZERO, FEW_KNOTS, SOON, NOISE, EPS
cdef int FLOOR, QUOTIENT, ROUND, NEWTON_STEPS, ENCLOSURES, FLICKERS


@cython.final
cdef class Watch:
    cdef readonly int node, live, op, a, b, slope_a, slope_b
    cdef list plan, slopes, knots
    cdef object table
    cdef double period


@cython.final
cdef class Entry:
    cdef readonly double before, time, after
    cdef readonly Watch watch
    cdef public bint watch_all
    cdef bint found
    cdef int flickers
    cdef double followed, patience


@cython.final
cdef class Timetable:
    cdef list _entries, _lives
    cdef Point _point, _rough
    cdef Enclosure _enclosure
    cdef double _direction, _least, _lowest, _highest

    @cython.locals(entry=Entry)
    cpdef Entry next_change(self, double start, double end)
    @cython.locals(entry=Entry)
    cpdef bint follow_knots(self, double start, double end) except -1
    cdef bint _beyond(self, double time, double other)
    cdef double _margin(self, double time) except? -1
    cdef double _at(self, Watch watch, double time) except? -1
    cdef bint _is_noise(self, Watch watch, double time) except -1
    cdef bint _keeps(self, Watch watch, double start, double end) except -1
    cdef bint _has_left(self, Watch watch, double time) except -1
    cdef _search(self, Entry entry, double end)
    cdef _widen(self, Watch watch, double value)
    @cython.locals(gap=double, slope=double)
    cdef double _guess(self, Watch watch, double time) except? -1
    cdef double _level(self, Watch watch, bint rising) except? -1
    cdef _bisect(self, Entry entry, double end)
