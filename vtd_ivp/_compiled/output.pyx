"""The dense output of one step."""

from libc.string cimport memcpy

from .arrays cimport data_of
from .lanes cimport WIDEST, chebyshev, index_t

import numpy as np

cdef object empty = np.empty, ascontiguousarray = np.ascontiguousarray, REAL = np.dtype(float)


def evaluate(object record, double start, double end, object times):
    """Evaluate the real record of a step at a vector of times, with one row for each."""
    times = ascontiguousarray(times, REAL)
    shape = record.shape
    cdef index_t size = shape[0] - 2, n = shape[1], count = len(times), c, i, j
    if size > 2 * WIDEST:
        raise ValueError("the kernel has no room for a series of this length")
    result = empty((count, n))
    cdef double *terms = data_of(record)
    cdef double *t = data_of(times)
    cdef double *out = data_of(result)
    cdef double values[2 * WIDEST]
    cdef double time
    for i in range(count):
        memcpy(&time, t + i, sizeof(double))  # may be unaligned
        if time == start or time == end:
            memcpy(out, terms + (size + (time == end)) * n, n * sizeof(double))
        else:
            values[0] = 1
            chebyshev((time - start) / (end - start), size - 1, values + 1)
            for c in range(n):
                out[c] = 0
            for j in range(size - 1, -1, -1):
                for c in range(n):
                    out[c] += values[j] * terms[j * n + c]
        out += n
    return result
