cdef class Polynomial:
    cdef public double h, bend
    cdef public int terms

    cpdef use(self, equations)
    cpdef confine(self, double earliest, double latest)
    cpdef start(self, y, bint smooth)
    cpdef inherit(self, taylor, h)
    cpdef inherited(self)
    cpdef predict(self, double t, double end)
    cpdef revert(self)
    cpdef temper(self)
    cpdef set_unknowns(self, unknowns)
    cpdef at(self, double x)
    cpdef double moved(self, double x) except? -1
    cpdef double estimate(self) except? -1
    cpdef double term(self, int degree) except? -1
    cpdef bint crossed(self) except -1
    cpdef series(self)
    cpdef accept(self)
    cpdef state(self)
    cpdef rounding(self)
    cpdef record(self)
    cpdef bint fill(self, double start, double end, times, Py_ssize_t first, Py_ssize_t last,
                    rows) except -1


cdef class Corrector:
    cdef public double rate, remainder, roundings, residual, sweep_share, sweep_floor
    cdef public str failure

    cpdef use(self, equations)
    cpdef adopt(self, entries)
    cpdef move_on(self, bint accepted)
    cpdef bint linearize(self, points) except -1
    cpdef linearization(self)
    cpdef bint factor(self) except -1
    cpdef gauge(self)
    cpdef bint absorb(self, double allowed) except -1
    cpdef double iterate(self, bint first) except? -1
    cpdef bint confirmed(self, double allowed, double share) except -1
    cpdef bint unresponsive(self, double significant, double slack) except -1
    cpdef double defect(self, double x) except? -1
    cpdef response(self, change)
    cpdef double filtered_estimate(self) except? -1
    cpdef bint calm(self, double growth, double reach) except -1


cdef class Probe:
    cdef public double size

    cpdef double speed(self, double time) except? -1
    cpdef double change(self, double time, double h) except? -1
    cpdef weigh(self)
    cpdef sample(self, int slot, double time, double x)
    cpdef double distance(self, int slot, int near, int far, double place) except? -1
    cpdef int release(self, double x) except? -2


cdef class Follower:
    cdef public Polynomial polynomial

    cpdef follow(self, corrector, recorded, p)
    cpdef prepare(self)
    cpdef double iterate(self, double floor) except? -1


cdef class Engine:
    cdef readonly Polynomial polynomial
    cdef readonly Corrector corrector
    cdef readonly Probe probe
