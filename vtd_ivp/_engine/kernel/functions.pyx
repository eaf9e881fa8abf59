"""The kernel's calls of `fun`."""

cimport cython
from cpython.float cimport PyFloat_AS_DOUBLE
from libc.math cimport NAN
from libc.string cimport memcpy, memset

from .arrays cimport as_time, data_of, new_array, read_exact, read_vector, vector_of
from .interpreter cimport Machine, collect
from .lanes cimport BLOCK

import numpy as np

from ..._problem.native import Native

ctypedef int (*native_t)(double, double *, double *, void *) noexcept

cdef object asarray = np.asarray, REAL = np.dtype(float)


cdef Function make_function(object rhs):
    cdef Function function = NativeFunction(rhs) if type(rhs.fun) is Native else PythonFunction(rhs)
    if rhs.atol is not None:
        function = WithinDomain(rhs, function)
    if rhs.recorded:
        function = RecordedFunction(rhs, function)
    if rhs.floor is not None:
        function = Reflected(rhs, function)
    return function if rhs.inflow is None else Fed(rhs, function)


cdef int excuse(object rhs, object error, double *out, index_t count) except -1:
    """Give NaN for an exception that says no more than that, and tell whether it is one."""
    cdef index_t i
    if not rhs.excuse(error):
        return 0
    for i in range(count):
        out[i] = NAN
    return 1


cdef class Function:
    """A right-hand side on the kernel's own arrays."""

    def __init__(self, rhs):
        self.rhs, self.n = rhs, rhs.n

    cdef int at(self, double t, const double *y, double *out) except -1:
        """Evaluate at one state; `out` may be `y`."""
        raise NotImplementedError

    cdef int along(self, int count, const double *times, const double *y, const double *data,
                   int width, double *out, double *rows) except -1:
        """Evaluate at y plus each of the first stages of `data`; `rows` is room for as many."""
        cdef index_t n = self.n, c
        cdef int i
        # Through one row per stage, so that a large stage array is read once and written once.
        for c in range(n):
            for i in range(count):
                rows[i * n + c] = y[c] + data[c * width + i]
        for i in range(count):
            self.at(times[i], rows + i * n, rows + i * n)
        for c in range(n):
            for i in range(width):
                out[c * width + i] = rows[i * n + c] if i < count else 0
        return 0


@cython.final
cdef class PythonFunction(Function):
    """Gives `fun` a new array in each call, since it may keep or change that."""

    cdef object fun, dtype
    cdef index_t size, columns
    cdef bint real

    def __init__(self, rhs):
        self.rhs, self.n, self.size = rhs, rhs.n, rhs.size
        self.fun, self.columns = rhs.fun, 1 if rhs.vectorized else -1
        self.real = not rhs.split
        self.dtype = REAL if self.real else np.dtype(complex)

    cdef int at(self, double t, const double *y, double *out) except -1:
        argument = new_array(self.size, self.columns, not self.real)
        memcpy(data_of(argument), y, self.n * sizeof(double))
        try:
            value = self.fun(as_time(t), argument)
        except Exception as error:
            memcpy(data_of(argument), y, self.n * sizeof(double))
            return read_vector(self.rhs.recover(error, t, argument), out, self.n)
        if not (read_exact(value, not self.real, self.size, 1, out) or self.read_floats(value, out)
                or self.read_numbers(value, out)):
            read_vector(self.rhs.convert(value), out, self.n)
        return 0

    cdef int read_floats(self, object value, double *out) except -1:
        """Copy a list or tuple of Python or NumPy floats, or return 0."""
        cdef index_t i = 0
        if not (self.real and (type(value) is list or type(value) is tuple)):
            return 0
        if len(value) != self.n:
            return 0
        for item in value:
            if isinstance(item, float):
                out[i] = PyFloat_AS_DOUBLE(item)
            elif type(item) is int:
                out[i] = item
            else:
                return 0
            i += 1
        return 1

    cdef int read_numbers(self, object value, double *out) except -1:
        """Copy whatever NumPy makes numbers of the right kind and shape from, or return 0."""
        try:
            value = asarray(value)
        except (TypeError, ValueError):
            return 0
        if value.dtype.kind not in ("biuf" if self.real else "biufc"):
            return 0
        value = value.astype(self.dtype)
        return read_exact(value.ravel() if self.size == 1 else value, not self.real, self.size,
                          1, out)


@cython.final
cdef class NativeFunction(Function):
    """Gives machine code a copy of the state, and zeros to write its result over."""

    cdef native_t function
    cdef void *data
    cdef Memory memory
    cdef double *argument

    def __init__(self, rhs):
        self.rhs, self.n, self.memory = rhs, rhs.n, Memory()
        self.function, self.data = <native_t><size_t>rhs.fun.address, <void *><size_t>rhs.fun.data
        self.argument = self.memory.doubles(self.n)

    cdef int at(self, double t, const double *y, double *out) except -1:
        cdef index_t c
        memcpy(self.argument, y, self.n * sizeof(double))
        memset(out, 0, self.n * sizeof(double))
        if self.function(t, self.argument, out, self.data):
            for c in range(self.n):
                out[c] = NAN
        return 0


@cython.final
cdef class WithinDomain(Function):
    """Repeats `RightHandSide._within_domain`."""

    cdef Function inner
    cdef Memory memory
    cdef const double *atol
    cdef double *clipped

    def __init__(self, rhs, Function inner):
        self.rhs, self.n, self.inner, self.memory = rhs, rhs.n, inner, Memory()
        self.atol = <double *>self.memory.view(rhs.atol, REAL)
        self.clipped = self.memory.doubles(self.n)

    cdef int at(self, double t, const double *y, double *out) except -1:
        cdef bint faint = False
        cdef double poison = 0
        cdef index_t c
        for c in range(self.n):
            self.clipped[c] = 0 if -self.atol[c] < y[c] < 0 else y[c]
            faint |= self.clipped[c] != y[c]
        self.inner.at(t, y, out)
        for c in range(self.n if faint else 0):
            poison += out[c] - out[c]
        return 0 if poison == 0 else self.inner.at(t, self.clipped, out)


@cython.final
cdef class RecordedFunction(Function):
    """Runs the recording, and makes a plain call wherever that has no finite result."""

    cdef Function plain
    cdef Machine machine
    cdef Memory memory
    cdef double *results

    def __init__(self, rhs, Function plain):
        self.rhs, self.n, self.plain, self.machine = rhs, rhs.n, plain, rhs.trace.machine
        self.memory = Memory()
        self.results = self.memory.doubles(self.n + 1)

    cdef int at(self, double t, const double *y, double *out) except -1:
        if self.machine.program is not None:
            self.machine.run(t, y)
            if self.machine.read(self.n + 1, self.results) and self.results[self.n] == 1:
                memcpy(out, self.results, self.n * sizeof(double))
                return 0
            if self.results[self.n] == 0:
                self.rhs.trace.visit(t, vector_of(y, self.n, 1))
        return self.plain.at(t, y, out)

    cdef int along(self, int count, const double *times, const double *y, const double *data,
                   int width, double *out, double *rows) except -1:
        cdef Machine machine = self.machine
        cdef int first = 0, used, lane, bad
        cdef const double *status
        cdef index_t c
        while first < width:
            if machine.program is None:
                return Function.along(self, count, times, y, data, width, out, rows)
            used = min(max(count - first, 0), BLOCK)
            if used:
                machine.run_block(times + first, y, data + first, width, used)
            bad = collect(self.n, machine.registers, machine.program.outputs, used, out + first,
                          width)
            status = machine.registers + machine.program.outputs[self.n]
            for lane in range(0 if machine.program.certain else used):
                bad |= (status[lane] != 1) << lane
            for lane in range(used if bad else 0):
                if bad >> lane & 1:
                    for c in range(self.n):
                        rows[c] = y[c] + data[c * width + first + lane]
                    self.at(times[first + lane], rows, rows)
                    for c in range(self.n):
                        out[c * width + first + lane] = rows[c]
            first += BLOCK
        return 0


@cython.final
cdef class Reflected(Function):
    """The continuation below zero that `Floor` describes."""

    cdef Function inner
    cdef Memory memory
    cdef Stats stats
    cdef const char *declared
    cdef const char *held
    cdef const double *negligible
    cdef double *clipped
    cdef double *mirrored

    def __init__(self, rhs, Function inner):
        self.rhs, self.n, self.inner, self.stats = rhs, rhs.n, inner, rhs.stats
        self.memory = Memory()
        self.declared = <char *>self.memory.view(rhs.floor.declared, bool)
        self.held = <char *>self.memory.view(rhs.floor.held, bool)
        self.negligible = <double *>self.memory.view(rhs.floor.negligible, REAL)
        self.clipped, self.mirrored = self.memory.doubles(self.n), self.memory.doubles(self.n)

    cdef int at(self, double t, const double *y, double *out) except -1:
        cdef bint below = False
        cdef index_t c
        for c in range(self.n):
            self.clipped[c] = self.mirrored[c] = 0 if self.held[c] else y[c]
            if self.declared[c] and self.clipped[c] < 0:
                self.clipped[c], self.mirrored[c] = 0, -y[c]
                below = below or -y[c] > self.negligible[c]
        self.inner.at(t, self.clipped, out)
        if below:
            self.stats.nfev += 1
            self.inner.at(t, self.mirrored, self.mirrored)
            for c in range(self.n):
                out[c] = 2 * out[c] - self.mirrored[c]
        return 0

    cdef int along(self, int count, const double *times, const double *y, const double *data,
                   int width, double *out, double *rows) except -1:
        cdef bint touched = False
        cdef index_t c
        cdef int i
        for c in range(self.n):
            for i in range(count if self.declared[c] else 0):
                touched |= self.held[c] or y[c] + data[c * width + i] < 0
        if touched:
            return Function.along(self, count, times, y, data, width, out, rows)
        return self.inner.along(count, times, y, data, width, out, rows)


@cython.final
cdef class Fed(Function):
    """Adds the infusions."""

    cdef Function inner
    cdef Memory memory
    cdef const double *inflow

    def __init__(self, rhs, Function inner):
        self.rhs, self.n, self.inner, self.memory = rhs, rhs.n, inner, Memory()
        self.inflow = <double *>self.memory.view(rhs.inflow, REAL)

    cdef int at(self, double t, const double *y, double *out) except -1:
        cdef index_t c
        self.inner.at(t, y, out)
        for c in range(self.n):
            out[c] += self.inflow[c]
        return 0

    cdef int along(self, int count, const double *times, const double *y, const double *data,
                   int width, double *out, double *rows) except -1:
        cdef index_t c
        cdef int i
        self.inner.along(count, times, y, data, width, out, rows)
        for c in range(self.n):
            for i in range(count if self.inflow[c] else 0):
                out[c * width + i] += self.inflow[c]
        return 0
