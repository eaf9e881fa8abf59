"""Where sparse factors with diagonal pivots have their entries, and room for those."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from .arrays cimport data_of
from .lanes cimport BLOCK, LANES

import numpy as np

from ..._common import StepFailure
from .. import constants

cdef double PIVOT_GROWTH = constants.PIVOT_GROWTH
# With fewer multiplications for each unknown, testing for symmetry takes what it might save.
cdef double WORTH_MIRRORING = 50

cdef extern from *:
    """
    static inline int lowest_bit(uint64_t word)
    {
    #ifdef __GNUC__
        return __builtin_ctzll(word);
    #else
        int bit = 0;
        while (!(word >> bit & 1))
            bit++;
        return bit;
    #endif
    }
    """
    int lowest_bit(uint64_t word) noexcept


# A set of columns that hands them out in rising order: a bit for each, and one for each word.
cdef struct queue_t:
    uint64_t *words
    uint64_t *groups
    index_t group, group_count


cdef inline void push(queue_t *queue, index_t column) noexcept:
    queue.words[column >> 6] |= <uint64_t>1 << (column & 63)
    queue.groups[column >> 12] |= <uint64_t>1 << (column >> 6 & 63)


cdef inline index_t pop(queue_t *queue) noexcept:
    """Take the lowest column; -1 means none. Until then, only higher ones may be pushed."""
    while not queue.groups[queue.group]:
        queue.group += 1
        if queue.group == queue.group_count:
            queue.group = 0
            return -1
    cdef index_t word = queue.group << 6 | lowest_bit(queue.groups[queue.group])
    cdef index_t column = word << 6 | lowest_bit(queue.words[word])
    queue.words[word] &= queue.words[word] - 1
    if not queue.words[word]:
        queue.groups[queue.group] &= queue.groups[queue.group] - 1
    return column


cdef int resize(triangle_t *triangle, index_t room) except -1:
    cdef int *columns = <int *>PyMem_Realloc(triangle.columns, room * sizeof(int))
    if columns == NULL:
        raise MemoryError
    triangle.columns = columns
    return 0


@cython.final
cdef class Fill:
    """The pattern of the factors of a sum of matrices whose unknowns are taken in some `order`.

    Attributes
    ----------
    entries, operations : float
        Those of the factors, and the multiplications that make them. Both are infinite if there
        would be more than `most` entries, or if a pivot is zero whatever the values.
    """

    def __init__(self, patterns, order, double most):
        cdef index_t n = len(order)
        self.memory, self.rank, self.places.n = Memory(), np.empty(n, np.intp), n
        self.rank[order] = np.arange(n)
        self.places.order = <index_t *>self.memory.view(order, np.intp)
        self.places.rank = <index_t *>self.memory.view(self.rank, np.intp)
        self.places.lower.starts = <index_t *>self.memory.doubles(n + 1)
        self.places.upper.starts = <index_t *>self.memory.doubles(n + 1)
        self.places.alike = <int *>self.memory.doubles(n // 2 + 1)
        if not self.eliminate(list(patterns), most):
            self.entries = self.operations = INFINITY

    def __dealloc__(self):
        PyMem_Free(self.places.lower.columns)
        PyMem_Free(self.places.upper.columns)

    cdef bint eliminate(self, list patterns, double most) except -1:
        """Merge rows of U, pruned as by Eisenstat and Liu (SIAM J. Matrix Anal. 13, 1992)."""
        cdef Memory scratch = Memory()
        cdef index_t n = self.places.n, below = 0, above = 0, room = 0, i, k, e, c
        cdef triangle_t *lower = &self.places.lower
        cdef triangle_t *upper = &self.places.upper
        cdef index_t *ends = <index_t *>scratch.doubles(n)  # of what matters in each row of U
        cdef pattern_t given[2]
        cdef queue_t queue
        cdef int *alike = self.places.alike
        cdef bint nested
        queue.group, queue.group_count = 0, (n >> 12) + 1
        queue.words = <uint64_t *>scratch.doubles((n >> 6) + 1)
        queue.groups = <uint64_t *>scratch.doubles(queue.group_count)
        scratch.pattern(patterns[0], &given[0])
        scratch.pattern(patterns[len(patterns) - 1], &given[1])
        for i in range(n):
            if max(below, above) + n > room:
                room = 2 * (max(below, above) + n)
                resize(lower, room)
                resize(upper, room)
            c = self.places.order[i]
            for k in range(2):
                for e in range(given[k].starts[c], given[k].starts[c + 1]):
                    push(&queue, self.places.rank[given[k].columns[e]])
            k, nested = pop(&queue), False
            while 0 <= k < i:
                lower.columns[below], below = <int>k, below + 1
                self.operations += upper.starts[k + 1] - upper.starts[k]
                for e in range(upper.starts[k], ends[k]):
                    push(&queue, upper.columns[e])
                    if upper.columns[e] == i:  # from now on, row i brings the rest
                        ends[k], nested = e + 1, k == i - 1
                k = pop(&queue)
            if k != i or below + above > most:
                return False
            k = pop(&queue)
            while k >= 0:
                upper.columns[above], above = <int>k, above + 1
                k = pop(&queue)
            lower.starts[i + 1], upper.starts[i + 1], ends[i] = below, above, above
            if nested:
                alike[i - 1] = upper.starts[i] - upper.starts[i - 1] == above - upper.starts[i] + 1
        for i in range(n - 1, -1, -1):
            alike[i] = alike[i + 1] + 1 if alike[i] else 1
        while self.places.first < n and not (lower.starts[self.places.first + 1]
                                             or upper.starts[self.places.first + 1]):
            self.places.first += 1
        self.entries = below + above + n
        self.places.mirrored = self.operations > WORTH_MIRRORING * n and self.is_mirrored(ends)
        return True

    cdef bint is_mirrored(self, index_t *cursors) noexcept:
        cdef const triangle_t *lower = &self.places.lower
        cdef const triangle_t *upper = &self.places.upper
        cdef index_t count = 0, i, e, k
        for i in range(self.places.n):
            cursors[i] = upper.starts[i]
            for e in range(lower.starts[i], lower.starts[i + 1]):
                k = lower.columns[e]
                if k >= self.places.first:
                    if cursors[k] == upper.starts[k + 1] or upper.columns[cursors[k]] != i:
                        return False
                    cursors[k], count = cursors[k] + 1, count + 1
        return count == upper.starts[self.places.n]


cdef object room_for(Fill fill, int doubles):
    try:  # NumPy asks for huge pages, and those that symmetry leaves alone cost nothing
        return np.empty(<index_t>fill.entries * doubles + BLOCK)
    except MemoryError:
        raise StepFailure(
            f"The sparse factors ran out of memory on {fill.places.n} unknowns. "
            'Pass `linear_solver="krylov"`.'
        ) from None


@cython.final
cdef class Factors:
    """Those of LANES matrices with one `Fill`."""

    def __init__(self, Fill fill):
        cdef index_t n = fill.places.n
        self.memory, self.fill = Memory(), fill
        cdef size_t start = <size_t>self.memory.view(room_for(fill, BLOCK), float)
        self.lu.pivots = <double *>((start + 63) & ~<size_t>63)
        self.lu.lower = self.lu.pivots + n * BLOCK
        self.lu.upper = self.lu.lower + fill.places.lower.starts[n] * BLOCK
        self.lu.row, self.lu.sums = self.memory.doubles(n * BLOCK), self.memory.doubles(n * LANES)
        if fill.places.mirrored:
            self.lu.diagonal = self.memory.doubles(n * BLOCK)
            self.lu.next = <index_t *>self.memory.doubles(n)

    cdef bint factor(self, const double *shifts, const pattern_t *m, const double *mass, double h,
                     const pattern_t *j, const double *jacobian) noexcept:
        return factor_sparse(&self.fill.places, &self.lu, shifts, m, mass, h, j, jacobian,
                             PIVOT_GROWTH)

    cdef void solve(self, double *x, int width, bint transposed) noexcept:
        if transposed:
            solve_sparse_transposed(&self.fill.places, &self.lu, x, width)
        else:
            solve_sparse(&self.fill.places, &self.lu, x, width)


@cython.final
cdef class RealFactors:
    """The same for a single real matrix."""

    cdef Memory memory
    cdef Fill fill
    cdef factors_t lu

    def __init__(self, Fill fill):
        cdef index_t n = fill.places.n
        self.memory, self.fill = Memory(), fill
        self.lu.pivots = <double *>self.memory.view(room_for(fill, 1), float)
        self.lu.lower = self.lu.pivots + n
        self.lu.upper = self.lu.lower + fill.places.lower.starts[n]
        self.lu.row, self.lu.sums = self.memory.doubles(n), self.memory.doubles(n)

    def factor(self, patterns, factors, values):
        """Factorise a sum of multiples of matrices, and return whether the pivots will do."""
        cdef Memory lent = Memory()
        cdef pattern_t given[2]
        cdef const double *entries[2]
        cdef double multiples[2]
        cdef int k, count = len(patterns)
        for k in range(count):
            lent.pattern(patterns[k], &given[k])
            entries[k], multiples[k] = <double *>lent.view(values[k], float), factors[k]
        return factor_real(&self.fill.places, &self.lu, count, given, entries, multiples,
                           PIVOT_GROWTH)

    def solve(self, b):
        """Return the solution for a right side."""
        cdef const fill_t *places = &self.fill.places
        x = np.array(b, float).reshape(places.n)
        solve_real(places, &self.lu, data_of(x))
        return x
