"""Where the kernel gets its Jacobians from."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt, isfinite

from .arrays cimport as_time, read_exact, read_vector, vector_of
from .functions cimport excuse
from .interpreter cimport Machine
from .lanes cimport row_columns

import numpy as np

from ..._problem.differences import DifferencedJacobian
from ..._scheme.arithmetic import DOUBLE

cdef object REAL = np.dtype(float), asarray = np.asarray, intp = np.intp
cdef double TINY = DOUBLE.tiny


cdef Source make_source(object jacobian, Function function, LanePolynomial polynomial):
    rhs = jacobian.rhs
    if jacobian.exact and rhs.recorded:
        return Recorded(jacobian, function, polynomial)
    differenced = isinstance(jacobian, DifferencedJacobian) and not jacobian.exact
    if differenced and not rhs.vectorized:
        return Differences(jacobian, function, polynomial)
    plain = jacobian.pattern.dense and rhs.floor is None and not rhs.split
    if plain and jacobian.function is not None and jacobian.band is None:
        return DenseCalls(jacobian)
    return Source(jacobian)


cdef class Source:
    """Asks the problem's own `Jacobian`."""

    def __init__(self, jacobian):
        self.memory, self.jacobian, self.stats = Memory(), jacobian, jacobian.rhs.stats
        self.memory.pattern(jacobian.pattern, &self.pattern)

    cdef int entries(self, double t, const double *y, const double *change, index_t stride,
                     double *out) except -1:
        cdef index_t n = self.pattern.n
        values = self.jacobian.values(t, vector_of(y, n, 1), vector_of(change, n, stride))
        return read_vector(values, out, self.pattern.size)


@cython.final
cdef class DenseCalls(Source):
    """Calls a `jac` that returns a full matrix."""

    cdef int entries(self, double t, const double *y, const double *change, index_t stride,
                     double *out) except -1:
        cdef index_t n = self.pattern.n
        self.stats.njev += 1
        try:
            value = self.jacobian.function(as_time(t), vector_of(y, n, 1))
        except Exception as error:
            if excuse(self.jacobian.rhs, error, out, n * n):
                return 0
            raise
        if read_exact(value, False, n, n, out) or self.read_nested(value, out):
            return 0
        return read_vector(self.jacobian.convert(value), out, n * n)

    cdef int read_nested(self, object value, double *out) except -1:
        try:
            value = asarray(value)
        except (TypeError, ValueError):
            return 0
        if value.dtype.kind not in "biuf":
            return 0
        return read_exact(value.astype(REAL), False, self.pattern.n, self.pattern.n, out)


@cython.final
cdef class Differences(Source):
    """Repeats `DifferencedJacobian` where that has a single increment."""

    cdef Function function
    cdef LanePolynomial polynomial
    cdef const index_t *groups
    cdef index_t group_count
    cdef double survival
    cdef double *moved
    cdef double *results

    def __init__(self, jacobian, Function function, LanePolynomial polynomial):
        Source.__init__(self, jacobian)
        self.function, self.polynomial = function, polynomial
        self.survival = jacobian.survival

    cdef int prepare(self) except -1:
        """Group the columns, which a run that needs no Jacobian never pays for."""
        if self.pattern.dense:
            self.groups, self.group_count = self.pattern.columns, self.pattern.n
        else:
            self.groups = <index_t *>self.memory.view(self.jacobian.pattern.groups, intp)
            self.group_count = self.jacobian.pattern.group_count
        self.results = self.memory.doubles((self.group_count + 1) * self.pattern.n)
        self.moved = self.memory.doubles(self.pattern.n)
        return 0

    cdef void move(self, const double *y, const double *change, index_t stride,
                   const double *base) noexcept:
        """Add the increments to all components."""
        cdef LanePolynomial polynomial = self.polynomial
        cdef const double *atol = polynomial.atol
        cdef double largest = 0, typical = 0, moves = 0, relative = sqrt(polynomial.run.precision), size, usual
        cdef index_t n = self.pattern.n, c
        cdef bint down
        for c in range(n):
            largest = max(largest, polynomial.modulus(y, c))
            if atol[c] > 0 and not polynomial.paired:
                moves = max(moves, fabs(polynomial.run.h * base[c]) / atol[c])
        for c in range(n):
            self.moved[c] = max(polynomial.modulus(y, c),
                                min(atol[c] / polynomial.rtol[c], max(largest, 1.0)))
            typical = max(typical, self.moved[c])
        for c in range(n):
            size = max(polynomial.modulus(y, c), fabs(change[c * stride]))
            usual = self.moved[c] or typical or 1.0
            size = max(size, min(atol[c], usual)) if size > 0 else max(
                usual, min(atol[c] * moves, largest) if atol[c] < INFINITY else 0)
            size = max(relative * size, min(self.survival * largest, atol[c]), TINY)
            down = ((change[c * stride] or base[c]) < 0) != polynomial.run.backward
            down = down if 2 * size < fabs(y[c]) else y[c] < 0
            self.moved[c] = y[c] - size if down else y[c] + size

    cdef int entries(self, double t, const double *y, const double *change, index_t stride,
                     double *out) except -1:
        cdef index_t n = self.pattern.n, c, e, group, first
        cdef const index_t *columns
        cdef double *state
        if self.polynomial.run.levels:
            return Source.entries(self, t, y, change, stride, out)
        if self.moved == NULL:
            self.prepare()
        cdef double *base = self.results + self.group_count * n
        self.stats.njev += 1
        self.function.at(t, y, base)
        self.move(y, change, stride, base)
        for group in range(self.group_count):
            state = self.results + group * n
            for c in range(n):
                state[c] = self.moved[c] if self.groups[c] == group else y[c]
            self.function.at(t, state, state)
        for c in range(n):
            self.moved[c] = 1 / (self.moved[c] - y[c])
        for c in range(n):
            columns, first = row_columns(&self.pattern, c), self.pattern.starts[c]
            for e in range(self.pattern.starts[c + 1] - first):
                group = self.groups[columns[e]]
                out[first + e] = (self.results[group * n + c] - base[c]) * self.moved[columns[e]]
        return 0


@cython.final
cdef class Recorded(Source):
    """Repeats `RecordedJacobian` on the paths that are known."""

    cdef Machine machine
    cdef Function function
    cdef LanePolynomial polynomial
    cdef Source differences
    cdef double *state

    def __init__(self, jacobian, Function function, LanePolynomial polynomial):
        Source.__init__(self, jacobian)
        self.machine, self.function, self.polynomial = jacobian.trace.slopes, function, polynomial
        self.state = self.memory.doubles(self.pattern.n)

    cdef int entries(self, double t, const double *y, const double *change, index_t stride,
                     double *out) except -1:
        cdef const char *declared = self.polynomial.declared
        cdef const char *held = self.polynomial.held
        cdef index_t n = self.pattern.n, c, e, column
        cdef bint finite
        if self.machine.program is None:
            return Source.entries(self, t, y, change, stride, out)
        for c in range(n if declared else 0):
            self.state[c] = 0 if held[c] else fabs(y[c]) if declared[c] else y[c]
        if declared:
            self.machine.run(t, self.state)
        else:
            self.machine.run(t, y)
        finite = self.machine.read(self.pattern.size, out)
        if self.machine.output(self.pattern.size)[0] == 0:
            return Source.entries(self, t, y, change, stride, out)
        if not finite or self.machine.output(self.pattern.size)[0] != 1:
            if self.differences is None:
                self.differences = Differences(self.jacobian, self.function, self.polynomial)
            self.differences.entries(t, y, change, stride, out)
            for c in range(n):
                for e in range(self.pattern.starts[c], self.pattern.starts[c + 1]):
                    column = row_columns(&self.pattern, c)[e - self.pattern.starts[c]]
                    if column != c and y[column] == 0 and not isfinite(self.machine.output(e)[0]):
                        out[e] = 0
            return 0
        self.stats.njev += 1
        for c in range(n if declared else 0):
            for e in range(self.pattern.starts[c + 1] - self.pattern.starts[c]):
                if held[row_columns(&self.pattern, c)[e]]:
                    out[self.pattern.starts[c] + e] = 0
        return 0
