# The dense output of one step.

def evaluate(series, first, last, double start, double end, times):
    """Evaluate a contiguous real series at a vector of times, with `first` and `last` at its ends."""
    times = ascontiguousarray(times, float)
    cdef index_t size = len(series), n = len(first), count = len(times), c, i, j
    result = empty((count, n))
    if count == 0:
        return result.T
    cdef double *terms = data_of(series)
    cdef double *t = data_of(times)
    cdef double *out = data_of(result)
    cdef double values[2 * WIDEST]
    if size > 2 * WIDEST:
        raise ValueError("the kernel has no room for a series of this length")
    for i in range(count):
        if t[i] == start or t[i] == end:
            read_rows((last if t[i] == end else first)[None], out, n, 1, 1)
        else:
            values[0] = 1
            chebyshev((t[i] - start) / (end - start), size - 1, values + 1, 1)
            memset(out, 0, n * sizeof(double))
            for j in range(size - 1, -1, -1):
                for c in range(n):
                    out[c] += values[j] * terms[j * n + c]
        out += n
    return result.T
