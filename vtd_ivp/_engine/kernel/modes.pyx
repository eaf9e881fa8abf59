"""Cheap proofs that a step leaves no growing mode unresolved, which spare it the eigenvalues."""

from libc.math cimport fabs, frexp, hypot, ldexp, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from .lanes cimport LANES, index_t, pattern_t, row_columns

cdef extern from "roots.h" nogil:
    enum:
        LARGEST
    void to_hessenberg(double *a, int n, int row)
    void characteristic(const double *a, int n, int row, double *p)


cdef bint is_calm(LaneLinear linear, double growth, double reach) noexcept:
    cdef index_t c
    for c in range(linear.n if linear.diagonal else 0):
        if linear.diagonal[c] == 0 and not prescribes(linear, c):
            return False
    if linear.count == 0 or discs_are_calm(linear, growth, reach):
        return True
    diagonal = linear.pencil.mass == NULL or linear.pencil.mass_pattern.size == linear.n
    return diagonal and growth >= 0 and blocks_are_calm(linear, growth, reach)


cdef bint prescribes(LaneLinear linear, index_t c) noexcept:
    """Tell whether a row is a Dirichlet row, which has no part in any mode."""
    cdef pattern_t *pattern = &linear.pencil.mass_pattern
    cdef index_t e
    for e in range(pattern.starts[c], pattern.starts[c + 1]):
        if linear.pencil.mass[e] != 0:
            return False
    pattern = &linear.source.pattern
    for e in range(pattern.starts[c], pattern.starts[c + 1] if linear.count else 0):
        if (linear.latest[e] != 0) != (row_columns(pattern, c)[e - pattern.starts[c]] == c):
            return False
    return linear.count and pattern.starts[c + 1] > pattern.starts[c]


cdef inline double row_factor(LaneLinear linear, index_t c) noexcept:
    if linear.diagonal and linear.diagonal[c] == 0:
        return 0
    return linear.polynomial.h / linear.diagonal[c] if linear.diagonal else linear.polynomial.h


cdef bint discs_are_calm(LaneLinear linear, double growth, double reach) noexcept:
    """Try Gershgorin's discs, of the rows and of the columns, and then Bendixson's rectangle."""
    cdef pattern_t *pattern = &linear.source.pattern
    cdef const index_t *columns
    cdef index_t n = linear.n, c, e, first
    cdef double *sums = linear.other
    cdef double *centres = linear.other + 2 * n
    cdef double value, factor, edge, right = reach
    cdef bint calm
    cdef int axis
    memset(sums, 0, 3 * n * sizeof(double))
    for c in range(n):
        columns, first, factor = row_columns(pattern, c), pattern.starts[c], row_factor(linear, c)
        for e in range(pattern.starts[c + 1] - first):
            value = factor * linear.latest[first + e]
            sums[c] += fabs(value)
            sums[n + columns[e]] += fabs(value)
            if columns[e] == c:
                centres[c] = value
    for axis in range(2):
        calm, edge = True, 0
        for c in range(n):
            value = sums[axis * n + c] - fabs(centres[c]) + centres[c]
            calm, edge = calm and (sums[axis * n + c] <= reach or value <= growth), max(edge, value)
        if calm:
            return True
        right = min(right, edge)
    return growth >= 0 and right < reach and hypot(right, skewness(linear)) <= reach


cdef double transposed(LaneLinear linear, index_t row, index_t column) noexcept:
    """Return the entry of h J that lies opposite this one."""
    cdef pattern_t *pattern = &linear.source.pattern
    cdef const index_t *columns = row_columns(pattern, column)
    cdef index_t first = pattern.starts[column], low = 0, high = pattern.starts[column + 1] - first
    cdef index_t middle
    while low < high:
        middle = (low + high) // 2
        if columns[middle] == row:
            return row_factor(linear, column) * linear.latest[first + middle]
        low, high = (middle + 1, high) if columns[middle] < row else (low, middle)
    return 0


cdef double skewness(LaneLinear linear) noexcept:
    """Bound the imaginary parts of the eigenvalues by the norm of the skew part.

    Each unknown is scaled to make its strongest link to an earlier one symmetric, which does
    away with boundary rows, uneven grids and mild convection.
    """
    cdef pattern_t *pattern = &linear.source.pattern
    cdef index_t n = linear.n, c, e, other
    cdef double *units = linear.other
    cdef double *sums = linear.other + n
    cdef double own, opposite, skew, strongest = 0, largest = 0
    cdef int sweep
    for sweep in range(2):
        for c in range(n):
            if sweep == 0:
                units[c], sums[c], strongest = 1, 0, 0
            for e in range(pattern.starts[c + 1] - pattern.starts[c]):
                other = row_columns(pattern, c)[e]
                own = row_factor(linear, c) * linear.latest[pattern.starts[c] + e]
                if own == 0 or (sweep == 0 and other >= c):
                    continue
                opposite = transposed(linear, c, other)
                if sweep == 0 and own * opposite > strongest:
                    units[c], strongest = units[other] * sqrt(own / opposite), own * opposite
                elif sweep == 1 and (other < c or opposite == 0):
                    skew = fabs(own * units[other] / units[c] - opposite * units[c] / units[other])
                    sums[c] += skew / 2
                    sums[other] += skew / 2
    for c in range(n):
        largest = sums[c] if sums[c] > largest or sums[c] != sums[c] else largest
    return largest


cdef bint blocks_are_calm(LaneLinear linear, double growth, double reach) noexcept:
    """Test each strongly connected block of the matrix, as Tarjan's search completes it."""
    cdef pattern_t *pattern = &linear.source.pattern
    cdef index_t n = linear.n, depth = 0, top = 0, seed = 0, c, other, first
    # An unknown's place on the stack counts from 1. It is 0 before and n + 1 afterwards.
    cdef index_t *place = <index_t *>linear.other
    cdef index_t *low = place + n
    cdef index_t *stack = place + 2 * n
    cdef index_t *path = place + 3 * n
    cdef index_t *done = place + 4 * n  # the entries of each row that have been followed
    memset(place, 0, 5 * n * sizeof(index_t))
    while seed < n:
        if depth == 0:
            path[0], depth, seed = seed, place[seed] == 0, seed + (place[seed] != 0)
            continue
        c = path[depth - 1]
        first = pattern.starts[c]
        if place[c] == 0:
            stack[top], place[c], low[c], top = c, top + 1, top + 1, top + 1
        while first + done[c] < pattern.starts[c + 1]:
            other = row_columns(pattern, c)[done[c]]
            if linear.latest[first + done[c]] != 0:
                if place[other] == 0:
                    path[depth], depth = other, depth + 1
                    break
                low[c] = min(low[c], low[other])
            done[c] += 1
        else:
            depth -= 1
            if low[c] == place[c]:
                first = place[c] - 1
                if not roots_are_calm(linear, stack + first, top - first, place, growth, reach):
                    return False
                while top > first:
                    top -= 1
                    place[stack[top]] = low[stack[top]] = n + 1
    return True


cdef bint roots_are_calm(LaneLinear linear, const index_t *block, index_t n, const index_t *place,
                         double growth, double reach) noexcept:
    """Count the roots of a block's characteristic polynomial to the right of `growth`."""
    cdef pattern_t *pattern = &linear.source.pattern
    cdef const index_t *columns
    cdef int row = (n // LANES + 2) * LANES, exponent = 0, total = 0, count
    cdef index_t i, j, c, e
    cdef double value = 0, unit
    cdef double *a = <double *>malloc((2 * n + 1) * row * sizeof(double)) if n <= LARGEST else NULL
    if a == NULL:
        return False
    cdef double *p = a + 2 * n * row
    memset(a, 0, n * row * sizeof(double))
    for i in range(n):
        c, columns = block[i], row_columns(pattern, block[i])
        for e in range(pattern.starts[c + 1] - pattern.starts[c]):
            j = place[columns[e]] - place[block[0]]
            if 0 <= j < n:
                a[i * row + j] = row_factor(linear, c) * linear.latest[pattern.starts[c] + e]
        a[i * row + i] -= growth
        frexp(a[i * row + i], &exponent)
        total += exponent
    unit = ldexp(1.0, -total // <int>n)  # roots around 1 keep the coefficients in range
    for i in range(n * row):
        a[i] *= unit
    to_hessenberg(a, n, row)
    characteristic(a, n, row, a + n * row)
    count = sign_changes(p, n)
    reach = unit * (reach - growth)
    for i in range(n, -1, -1):  # Cauchy's bound on all roots
        value = value * reach + (p[i] if i == n else -fabs(p[i]))
        a[i] = p[n - i]
    if count > 0 and not value > 0 and reach > 0:
        # Those in the disc from 0 to `reach` have reciprocals to the right of 1 / `reach`.
        for i in range(n):
            for j in range(n - 1, i - 1, -1):
                a[j] += a[j + 1] / reach
        value = sign_changes(a, n) == count
    free(a)
    return count == 0 or value > 0


cdef int sign_changes(double *p, int n) noexcept:
    """Return the number of roots in the right half-plane by Routh's table, or -1 if unknown."""
    cdef double rows[2][LARGEST]
    cdef double *upper = rows[0]
    cdef double *lower = rows[1]
    cdef double ratio
    cdef int count = 0, i, j
    memset(rows, 0, sizeof(rows))
    for j in range(n + 1):
        rows[j % 2][j // 2] = p[n - j]
    for i in range(n):
        ratio = upper[0] / lower[0]
        if ratio - ratio != 0 or ratio == 0:
            return -1
        count += ratio < 0
        for j in range((n - i) // 2 + 1):
            upper[j] = upper[j + 1] - ratio * lower[j + 1]
        upper, lower = lower, upper
    return count
