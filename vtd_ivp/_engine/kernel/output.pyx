"""The dense output of one step."""

from libc.string cimport memcpy

from .arrays cimport as_reals, data_of, length_of, new_array
from .lanes cimport WIDEST, chebyshev, index_t


def evaluate(object record, double start, double end, object times):
    """Evaluate the real record of a step at a vector of times, with one row for each."""
    times = as_reals(times)
    cdef index_t count = length_of(times, 0)
    result = new_array(count, length_of(record, 1), False)
    fill_rows(data_of(record), length_of(record, 0) - 2, length_of(record, 1), start, end, times, 0,
              count, result)
    return result


cdef int fill_rows(const double *terms, index_t size, index_t n, double start, double end,
                   object times, index_t first, index_t last, object rows) except -1:
    """Likewise for some of the times, into the same rows of an array that is as wide."""
    if size > 2 * WIDEST or not 0 <= first <= last <= min(length_of(times, 0), length_of(rows, 0)):
        raise ValueError("the kernel has no room for this series or these times")
    cdef double *t = data_of(times)
    cdef double *out = data_of(rows) + first * n
    cdef double values[2 * WIDEST]
    cdef double time
    cdef index_t c, i, j
    for i in range(first, last):
        time = t[i]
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
    return 0
