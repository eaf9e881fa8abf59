"""Cheap proofs that a step leaves no growing mode unresolved, which spare it the eigenvalues."""

from libc.math cimport fabs
from libc.string cimport memset

from .lanes cimport index_t, pattern_t, row_columns

cdef extern from "roots.h" nogil:
    enum:
        LARGEST
        ROW
    int deflate(double a[][ROW], int n)
    void to_hessenberg(double a[][ROW], int n)
    void characteristic(double a[][ROW], int n, double p[][ROW])


cdef bint is_calm(LaneLinear linear, double growth, double reach) noexcept:
    cdef index_t c
    for c in range(linear.n if linear.diagonal else 0):
        if linear.diagonal[c] == 0 and not prescribes(linear, c):
            return False
    if linear.count == 0 or discs_are_calm(linear, growth, reach):
        return True
    diagonal = linear.pencil.mass == NULL or linear.pencil.mass_pattern.size == linear.n
    return diagonal and growth >= 0 and linear.n <= LARGEST and roots_are_calm(linear, growth, reach)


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
    """Try Gershgorin's discs, of the rows and of the columns."""
    cdef pattern_t *pattern = &linear.source.pattern
    cdef const index_t *columns
    cdef index_t n = linear.n, c, e, first
    cdef double *sums = linear.other
    cdef double *centres = linear.other + 2 * n
    cdef double value, factor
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
        calm = True
        for c in range(n):
            value = sums[axis * n + c]
            calm = calm and (value <= reach or value - fabs(centres[c]) + centres[c] <= growth)
        if calm:
            return True
    return False


cdef bint roots_are_calm(LaneLinear linear, double growth, double reach) noexcept:
    """Count the roots of the characteristic polynomial to the right of `growth`."""
    cdef pattern_t *pattern = &linear.source.pattern
    cdef double a[LARGEST][ROW]
    cdef double p[LARGEST + 1][ROW]
    cdef const index_t *columns
    cdef int n = linear.n, c, e, count
    cdef double value = 0
    for c in range(n):
        memset(a[c], 0, ROW * sizeof(double))
        columns = row_columns(pattern, c)
        for e in range(pattern.starts[c + 1] - pattern.starts[c]):
            a[c][columns[e]] = row_factor(linear, c) * linear.latest[pattern.starts[c] + e]
        a[c][c] -= growth
    n = deflate(a, n)
    to_hessenberg(a, n)
    characteristic(a, n, p)
    count = sign_changes(p[n], n)
    if count == 0:
        return True
    # A single root is real, and lies within reach if the polynomial has turned positive there.
    # Otherwise Cauchy's bound must hold them all.
    for c in range(n, -1, -1):
        value = value * (reach - growth) + (p[n][c] if count == 1 or c == n else -fabs(p[n][c]))
    return value > 0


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
