# The kernel's calls of the user's `fun` and `jac`, and its differences.

cdef bint read_doubles(object value, index_t rows, index_t columns, double *out) noexcept:
    """Copy a contiguous float64 vector (columns == 0) or matrix; refuse anything else."""
    cdef Py_buffer view
    cdef bint fits
    if type(value) is not ndarray:
        return False
    if get_buffer(value, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0:
        PyErr_Clear()
        return False
    fits = (view.format[0] == b"d" and view.format[1] == 0 and view.ndim == 1 + (columns > 0)
            and view.shape[0] == rows and (columns == 0 or view.shape[1] == columns))
    if fits:
        memcpy(out, view.buf, view.len)
    PyBuffer_Release(&view)
    return fits


cdef bint read_floats(object value, index_t n, double *out) noexcept:
    """Copy a list of Python or NumPy floats; refuse anything else."""
    cdef index_t i
    if type(value) is not list or len(<list>value) != n:
        return False
    for i in range(n):
        if not isinstance((<list>value)[i], float):
            return False
        out[i] = PyFloat_AS_DOUBLE((<list>value)[i])
    return True


@cython.final
cdef class Calls:
    cdef Memory memory
    cdef object rhs, fun, jacobian, jac, stats, argument
    cdef double *argument_data
    cdef index_t n, size, group_count
    cdef bint dense_jac, differenced
    cdef double relative, survival
    cdef double *rtol
    cdef double *atol
    cdef index_t *starts
    cdef index_t *columns
    cdef index_t *groups
    cdef double *moved
    cdef double *results

    def __init__(self, problem):
        self.memory = Memory()
        self.rhs, self.jacobian, self.stats = problem.rhs, problem.jacobian, problem.stats
        self.fun, self.jac, self.n = self.rhs.fun, self.jacobian.function, self.rhs.n
        self.rtol = self.memory.copy(problem.tolerance.rtol)
        self.atol = self.memory.copy(problem.tolerance.atol)
        pattern = self.jacobian.pattern
        self.size = pattern.size
        self.starts, self.columns = self.memory.starts(pattern), self.memory.columns(pattern)
        self.dense_jac = self.jac is not None and pattern.dense and self.jacobian.band is None
        self.differenced = self.jac is None and not (self.jacobian.constant or self.rhs.vectorized)
        if self.differenced:
            self.relative, self.survival = self.jacobian.relative, self.jacobian.survival
            self.groups, self.group_count = self.memory.indices(pattern.groups), pattern.group_count
            self.moved = self.memory.doubles(self.n)
            self.results = self.memory.doubles((self.group_count + 1) * self.n)

    cdef double *state(self) except NULL:
        """Return where to write the next argument; its array is reused unless the user kept it."""
        if self.argument is None or Py_REFCNT(self.argument) > 1:
            self.argument = empty(self.rhs.shape)
            self.argument_data = data_of(self.argument)
        return self.argument_data

    cdef int evaluate(self, object t, double *out) except -1:
        """Call `fun` at what was written to `state()`."""
        value = self.fun(t, self.argument)
        if not (read_doubles(value, self.n, 0, out) or read_floats(value, self.n, out)):
            read_rows(self.rhs.convert(value)[None], out, self.n, 1, 1)
        return 0

    cdef int linearize(self, object t, double *y, double *change, index_t stride,
                       double *out) except -1:
        """Write the Jacobian's entries to `out`, and return 1 if they are finite."""
        cdef index_t e
        cdef double poison = 0
        if self.differenced:
            self.difference(t, y, change, stride, out)
        elif self.dense_jac:
            self.stats.njev += 1
            value = self.jac(t, vector_of(y, self.n, 1))
            if not read_doubles(value, self.n, self.n, out):
                read_rows(self.jacobian.convert(value)[None], out, self.size, 1, 1)
        else:
            value = self.jacobian.values(t, vector_of(y, self.n, 1),
                                         vector_of(change, self.n, stride))
            read_rows(value[None], out, self.size, 1, 1)
        for e in range(self.size):
            poison += 0 * out[e]
        return poison == 0

    cdef void move(self, double *y, double *change, index_t stride, bint inward) noexcept:
        """Add the increments of `DifferencedJacobian` to all components."""
        cdef double largest = 0, typical = 0, size, usual, floor
        cdef index_t c
        for c in range(self.n):
            largest = max(largest, fabs(y[c]))
        for c in range(self.n):
            self.moved[c] = max(fabs(y[c]), min(self.atol[c] / self.rtol[c], max(largest, 1.0)))
            typical = max(typical, self.moved[c])
        for c in range(self.n):
            size = max(fabs(y[c]), fabs(change[c * stride]))
            usual = self.moved[c] or typical or 1.0
            size = max(size, min(self.atol[c], usual)) if size > 0 else usual
            floor = self.survival * largest
            if self.atol[c] > 0:
                floor = min(floor, self.atol[c])
            size = max(self.relative * size, floor, TINY)
            if inward and 2 * size < fabs(y[c]):
                size = -size
            self.moved[c] = y[c] - size if y[c] < 0 else y[c] + size

    cdef int difference(self, object t, double *y, double *change, index_t stride,
                        double *out) except -1:
        cdef index_t n = self.n, c, e, group
        cdef double *base = self.results + self.group_count * n
        cdef double *state
        self.stats.njev += 1
        self.move(y, change, stride, self.jacobian.inward)
        for group in range(self.group_count + 1):  # no column is in the last one
            state = self.state()
            for c in range(n):
                state[c] = self.moved[c] if self.groups[c] == group else y[c]
            self.evaluate(t, self.results + group * n)
        for c in range(n):
            self.moved[c] = 1 / (self.moved[c] - y[c])
        for c in range(n):
            for e in range(self.starts[c], self.starts[c + 1]):
                group = self.groups[self.columns[e]]
                out[e] = (self.results[group * n + c] - base[c]) * self.moved[self.columns[e]]
        return 0
