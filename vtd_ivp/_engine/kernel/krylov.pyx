"""Iterations on sparse shifted systems in lanes. `Gmres` documents the methods."""

cimport cython

from .arrays cimport Memory, data_of
from .lanes cimport BLOCK, LANES, index_t

import numpy as np

from ..._linalg.layout import LinearSolverError

cdef extern from "krylov.h" nogil:
    ctypedef struct krylov_t:
        index_t n
        const index_t *starts
        const index_t *diagonal
        const index_t *mirror
        const int *columns
        const double *mass
        const double *rest
        bint coupled
        double shift[8]
        double *inverse
        double *spread
        double *weights
        double *x
        double *r
        double *shadow
        double *p
        double *v
        double *q
        double *t
    bint factor_krylov(krylov_t *k)
    void start_krylov(krylov_t *k, const double *weights)
    void finish_krylov(krylov_t *k)
    int advance_krylov(krylov_t *k, const double *targets, double reach, int most)

# A residual of this many times its target leaves a rounding error of a tenth of that target.
cdef double REACH = 0.1 / np.finfo(float).eps


@cython.final
cdef class LaneKrylov:
    """Works on the pattern `joined`, which has the diagonal and the entries of the other two."""

    cdef Memory memory
    cdef krylov_t blocks[2]  # for the widest stage arrays
    cdef object mass_places, jacobian_places, mass, rest
    cdef int count

    def __init__(self, joined, mass, jacobian):
        cdef Memory memory = Memory()
        cdef krylov_t *k = &self.blocks[0]
        n, keys = joined.n, joined.keys
        self.memory, self.mass, self.rest = memory, np.zeros(joined.size), np.zeros(joined.size)
        self.mass_places, self.jacobian_places = joined.find(mass.keys), joined.find(jacobian.keys)
        transposed = joined.columns.astype(np.int64) * n + joined.rows
        mirror = np.searchsorted(keys, transposed)
        mirror[keys[mirror] != transposed] = -1
        k.n, k.coupled = n, (mass.rows != mass.columns).any()
        k.starts = <index_t *>memory.view(joined.starts, np.intp)
        k.diagonal = <index_t *>memory.view(np.flatnonzero(joined.rows == joined.columns), np.intp)
        k.mirror = <index_t *>memory.view(mirror, np.intp)
        k.columns = <int *>memory.view(joined.columns, np.intc)
        k.mass, k.rest = data_of(self.mass), data_of(self.rest)
        k.shadow, k.p, k.v = self.vector(), self.vector(), self.vector()
        k.q, k.t = self.vector(), self.vector()
        self.blocks[1] = self.blocks[0]

    cdef double *vector(self) except NULL:
        return self.memory.doubles(self.blocks[0].n * BLOCK)

    cdef int used(self) noexcept:
        return (self.count + LANES - 1) // LANES

    def factor(self, shifts, double h, mass, jacobian):
        cdef krylov_t *k
        cdef int b, l
        self.count = len(shifts)
        self.mass[self.mass_places], self.rest[self.jacobian_places] = mass, -h * jacobian
        for b in range(self.used()):
            k = &self.blocks[b]
            if k.inverse == NULL:
                k.x, k.r = self.vector(), self.vector()
                k.spread, k.weights = self.memory.doubles(k.n), self.memory.doubles(k.n)
                k.inverse = self.vector()
            for l in range(LANES):  # idle lanes solve for zero
                shift = shifts[min(b * LANES + l, self.count - 1)]
                k.shift[l], k.shift[LANES + l] = shift.real, shift.imag
            if not factor_krylov(k):
                raise LinearSolverError("its incomplete factors are singular")

    def start(self, right_sides, weights):
        right_sides = np.ascontiguousarray(right_sides, complex)
        weights = np.ascontiguousarray(weights, float)
        cdef const double *sides = data_of(right_sides)
        cdef krylov_t *k
        cdef index_t c, at
        cdef int b, l
        for b in range(self.used()):
            k = &self.blocks[b]
            for c in range(k.n):
                for l in range(LANES):
                    at = 2 * ((b * LANES + l) * k.n + c)
                    k.r[c * BLOCK + l] = sides[at] if b * LANES + l < self.count else 0
                    k.r[c * BLOCK + LANES + l] = sides[at + 1] if b * LANES + l < self.count else 0
            start_krylov(k, data_of(weights))

    def advance(self, targets, int most):
        cdef double aims[LANES]
        cdef int b, l, longest = 0
        for b in range(self.used()):
            for l in range(LANES):
                aims[l] = targets[min(b * LANES + l, self.count - 1)]
            with nogil:
                longest = max(longest, advance_krylov(&self.blocks[b], aims, REACH, most))
        return longest

    def solutions(self):
        result = np.empty((self.count, self.blocks[0].n), complex)
        cdef double *out = data_of(result)
        cdef krylov_t *k
        cdef index_t c, at
        cdef int b, l
        for b in range(self.used()):
            k = &self.blocks[b]
            finish_krylov(k)
            for c in range(k.n):
                for l in range(min(LANES, self.count - b * LANES)):
                    at = 2 * ((b * LANES + l) * k.n + c)
                    out[at], out[at + 1] = k.t[c * BLOCK + l], k.t[c * BLOCK + LANES + l]
        return result
