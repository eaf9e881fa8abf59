# The kernel's shifted systems: dense or banded, in lanes when narrow and by LAPACK when not.

cdef enum:
    # Up to this many multiplications per column the lanes beat LAPACK,
    LANES_WORK = 4000
    # but idle lanes take memory, which counts beyond this many entries unless the band is slim.
    LANES_SIZE = 1000000
    SLIM_HEIGHT = 16


@cython.final
cdef class Systems:
    cdef Memory memory
    cdef index_t n, size, lower, upper, stride, origin, mass_size, jacobian_size
    cdef bint banded, in_lanes
    cdef int count, capacity
    cdef int reach[WIDEST]
    cdef bint real[WIDEST]
    cdef index_t *rank
    cdef index_t *mass_places
    cdef index_t *jacobian_places
    cdef double *factors
    cdef double *vector
    cdef int *pivots

    def __init__(self, layout):
        self.memory = Memory()
        self.n, self.size = layout.n, layout.size
        self.banded = layout.name == "banded"
        if self.banded:
            self.lower, self.upper = layout.lower, layout.upper
            self.stride, self.origin = layout.height - 1, layout.width
            self.rank = self.memory.indices(layout.rank)
        else:
            self.lower = self.upper = self.n - 1
            self.stride = self.n
        self.in_lanes = (layout.work()[0] <= LANES_WORK * self.n
                         and self.size <= max(LANES_SIZE, SLIM_HEIGHT * self.n))
        mass, jacobian = layout.patterns
        self.mass_size, self.jacobian_size = mass.size, jacobian.size
        self.mass_places = self.places(layout, mass)
        self.jacobian_places = self.places(layout, jacobian)
        self.vector = self.memory.doubles(2 * self.n)
        self.pivots = <int *>self.memory.doubles(WIDEST // 4 * self.n)

    cdef index_t *places(self, layout, pattern) except NULL:
        """Return `layout.places(pattern)`, without its NumPy calls where the problem is small."""
        cdef index_t n = self.n, e, key
        cdef index_t *keys
        cdef index_t *places
        if self.banded:
            return self.memory.indices(layout.places(pattern))
        keys = NULL if pattern.dense else self.memory.indices(pattern.keys)
        places = <index_t *>self.memory.doubles(pattern.size)
        for e in range(<index_t>pattern.size):
            key = keys[e] if keys else e
            places[e] = key % n * n + key // n
        return places

    def __dealloc__(self):
        PyMem_Free(self.factors)

    cdef int factor(self, Tables table, double h, double *mass, double *jacobian) except -1:
        """Return 1 if all matrices are regular."""
        cdef int room = (table.count + LANES - 1) // LANES * LANES if self.in_lanes else table.count
        cdef int i
        if room > self.capacity:
            PyMem_Free(self.factors)
            self.capacity = 0
            self.factors = <double *>PyMem_Malloc(2 * room * self.size * sizeof(double))
            if self.factors == NULL:
                raise MemoryError
            self.capacity = room
        memset(self.factors, 0, 2 * room * self.size * sizeof(double))
        self.count = table.count
        if self.in_lanes:
            for i in range(room // LANES):
                if not self.factor_block(i, table.shifts + i * BLOCK, h, mass, jacobian):
                    return 0
        else:
            for i in range(room):
                if not self.factor_one(i, table.shifts + lane_of(i), h, mass, jacobian):
                    return 0
        return 1

    cdef bint factor_block(self, int block, double *shifts, double h, double *mass,
                           double *jacobian) noexcept:
        cdef double *a = self.factors + block * self.size * BLOCK
        cdef double *entry
        cdef double value
        cdef index_t e
        cdef int l
        for e in range(self.mass_size):
            entry, value = a + self.mass_places[e] * BLOCK, mass[e]
            for l in range(BLOCK):
                entry[l] = shifts[l] * value
        for e in range(self.jacobian_size):
            entry, value = a + self.jacobian_places[e] * BLOCK, h * jacobian[e]
            for l in range(LANES):
                entry[l] -= value
        self.reach[block] = factor_lanes(
            self.n, self.lower, self.upper, self.stride, a + self.origin * BLOCK,
            self.pivots + block * LANES * self.n)
        return self.reach[block] >= 0

    cdef bint factor_one(self, int i, double *shift, double h, double *mass,
                         double *jacobian) noexcept:
        cdef double *a = self.factors + 2 * i * self.size
        cdef int *pivots = self.pivots + i * self.n
        cdef int n = self.n, lower = self.lower, upper = self.upper, height = self.stride + 1
        cdef int info = 0, parts = 1 if shift[LANES] == 0 else 2
        cdef index_t e
        self.real[i] = parts == 1
        for e in range(self.mass_size):
            a[parts * self.mass_places[e] + parts - 1] = shift[LANES] * mass[e]
            a[parts * self.mass_places[e]] = shift[0] * mass[e]
        for e in range(self.jacobian_size):
            a[parts * self.jacobian_places[e]] -= h * jacobian[e]
        with nogil:
            if self.banded and parts == 1:
                lapack.dgbtrf(&n, &n, &lower, &upper, a, &height, pivots, &info)
            elif self.banded:
                lapack.zgbtrf(&n, &n, &lower, &upper, <double complex *>a, &height, pivots, &info)
            elif parts == 1:
                lapack.dgetrf(&n, &n, a, &n, pivots, &info)
            else:
                lapack.zgetrf(&n, &n, <double complex *>a, &n, pivots, &info)
        return info == 0

    cdef void solve(self, double *x, int width) noexcept:
        """Solve in place; the rows of `x` are in the order of `rank`."""
        cdef int i
        if not self.in_lanes:
            for i in range(self.count):
                self.solve_one(i, x + lane_of(i), width)
            return
        for i in range((self.count + LANES - 1) // LANES):
            solve_lanes(
                self.n, self.lower, self.reach[i], self.stride,
                self.factors + (i * self.size + self.origin) * BLOCK,
                self.pivots + i * LANES * self.n, x + i * BLOCK, width)

    cdef void solve_one(self, int i, double *x, int width) noexcept:
        cdef double *a = self.factors + 2 * i * self.size
        cdef double *b = self.vector
        cdef int *pivots = self.pivots + i * self.n
        cdef int n = self.n, lower = self.lower, upper = self.upper, height = self.stride + 1
        cdef int one = 1, info = 0, part, parts = 1 if self.real[i] else 2
        cdef index_t c
        for c in range(n):
            for part in range(parts):
                b[parts * c + part] = x[c * width + part * LANES]
        if self.banded and parts == 1:
            lapack.dgbtrs("N", &n, &lower, &upper, &one, a, &height, pivots, b, &n, &info)
        elif self.banded:
            lapack.zgbtrs("N", &n, &lower, &upper, &one, <double complex *>a, &height, pivots,
                          <double complex *>b, &n, &info)
        elif parts == 1:
            lapack.dgetrs("N", &n, &one, a, &n, pivots, b, &n, &info)
        else:
            lapack.zgetrs("N", &n, &one, <double complex *>a, &n, pivots, <double complex *>b,
                          &n, &info)
        for c in range(n):
            for part in range(parts):
                x[c * width + part * LANES] = b[parts * c + part]
