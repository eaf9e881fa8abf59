from .value cimport Complex, Symbol, Value, as_complex, lift, select

cdef int NUMPY, TRUTH

cpdef from_numpy(number)
cpdef as_number(number)
