from .linear cimport LaneLinear

cdef bint is_calm(LaneLinear linear, double growth, double reach) noexcept
