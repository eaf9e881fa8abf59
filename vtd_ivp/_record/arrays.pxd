cimport cython

from .elementwise cimport as_number, from_numpy
from .value cimport Complex, Symbol, Value, make, select

cdef int NUMPY, TRUTH

cpdef bint has_symbols(thing) except -1
cpdef adopt(result, bint always=*)
@cython.locals(i=Py_ssize_t)
cpdef objects(thing)
cdef bint _is_flat(list entries) except -1
