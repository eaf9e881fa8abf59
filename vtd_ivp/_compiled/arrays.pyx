"""Memory, and passing arrays between Python and the kernel.

That goes through the buffer protocol alone, so the kernel does not depend on NumPy's binary
interface.
"""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free
from libc.math cimport fabs
from libc.string cimport memcpy

from .lanes cimport BLOCK, row_columns

import numpy as np

cdef extern from "Python.h":
    void *PyMem_Calloc(size_t, size_t)

cdef object ndarray = np.ndarray, empty = np.empty, intp = np.intp
cdef object ascontiguousarray = np.ascontiguousarray, REAL = np.dtype(float)
cdef index_t SMALLEST_BLOCK = 512  # doubles; smaller buffers share one allocation


cdef double *data_of(object array) except NULL:
    """Point into a contiguous array that the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef double *data = <double *>view.buf
    PyBuffer_Release(&view)
    return data


cdef object vector_of(const double *values, index_t n, index_t stride):
    vector = empty(n)
    cdef double *data = data_of(vector)
    cdef index_t c
    for c in range(n):
        data[c] = values[c * stride]
    return vector


cdef object rows_of(const double *stages, index_t n, int width, int rows):
    """Copy a stage array into a new ndarray with one row per stage."""
    array = empty((rows, n))
    cdef double *data = data_of(array)
    cdef index_t c
    cdef int i
    for i in range(rows):
        for c in range(n):
            data[i * n + c] = stages[c * width + i]
    return array


cdef int read_rows(object array, double *stages, index_t n, int width, int rows) except -1:
    """Copy an array with one row per stage into a stage array."""
    array = ascontiguousarray(array, REAL)
    if array.shape != (rows, n):
        raise ValueError(f"expected shape {(rows, n)}, got {array.shape}")
    cdef double *data = data_of(array)
    cdef index_t c
    cdef int i
    for i in range(rows):
        for c in range(n):
            memcpy(stages + c * width + i, data + i * n + c, sizeof(double))  # may be unaligned
    return 0


cdef int read_vector(object array, double *out, index_t n) except -1:
    if not read_exact(array, REAL, n, 1, out):
        read_rows(array[None], out, n, 1, 1)
    return 0


cdef int read_exact(object value, object dtype, index_t rows, index_t columns,
                    double *out) except -1:
    """Copy an ndarray of just this type and shape, where a vector counts as a column, or return 0."""
    cdef Py_buffer view
    cdef index_t i, j, size
    if type(value) is not ndarray or value.dtype is not dtype:
        return 0
    PyObject_GetBuffer(value, &view, PyBUF_STRIDES)
    cdef bint fits = (0 < view.ndim <= 2 and view.shape[0] == rows
                      and (view.shape[1] if view.ndim == 2 else 1) == columns)
    size = view.itemsize
    if fits and view.strides[0] == columns * size and (columns == 1 or view.strides[1] == size):
        memcpy(out, view.buf, view.len)
    elif fits:
        for i in range(rows):
            for j in range(columns):
                memcpy(<char *>out + (i * columns + j) * size,
                       <char *>view.buf + i * view.strides[0] + j * view.strides[view.ndim - 1],
                       size)
    PyBuffer_Release(&view)
    return fits


cdef void bound(const pattern_t *pattern, const double *values, const double *sizes,
                double *out) noexcept:
    """Bound a matrix's product with any vector whose entries have these sizes, or else 1."""
    cdef const index_t *columns
    cdef index_t c, e, first
    cdef double total
    for c in range(pattern.n):
        columns, first, total = row_columns(pattern, c), pattern.starts[c], 0
        for e in range(pattern.starts[c + 1] - first):
            total += fabs(values[first + e]) * (sizes[columns[e]] if sizes else 1)
        out[c] = total


@cython.final
cdef class Memory:
    """Owns buffers for as long as it lives."""

    def __dealloc__(self):
        cdef void **block
        while self.blocks:
            block, self.blocks = self.blocks, <void **>self.blocks[0]
            PyMem_Free(block)

    cdef double *doubles(self, index_t count) except NULL:
        """Return zeros that start on a cache line."""
        cdef void **block
        count = (count // BLOCK + 1) * BLOCK
        if count > self.room:
            block = <void **>PyMem_Calloc(max(count, SMALLEST_BLOCK) + BLOCK + 1, sizeof(double))
            if block == NULL:
                raise MemoryError
            block[0], self.blocks = self.blocks, block
            self.free = <double *>((<size_t>(block + 1) + 63) & ~<size_t>63)
            self.room = max(count, SMALLEST_BLOCK)
        self.free, self.room = self.free + count, self.room - count
        return self.free - count

    cdef void *view(self, object values, object dtype) except NULL:
        """Point into an array, or into a copy if it has another type or is not contiguous."""
        if self.arrays is None:
            self.arrays = []
        values = ascontiguousarray(values, dtype)
        self.arrays.append(values)
        return data_of(values)

    cdef int pattern(self, object source, pattern_t *out) except -1:
        cdef index_t n = source.n, c
        cdef index_t *starts
        cdef index_t *columns
        out.n, out.size, out.dense = n, source.size, source.dense
        if out.dense:
            starts, columns = <index_t *>self.doubles(n + 1), <index_t *>self.doubles(n + 1)
            for c in range(n + 1):
                starts[c], columns[c] = c * n, c
            out.starts, out.columns = starts, columns
        else:
            out.starts = <index_t *>self.view(source.starts, intp)
            out.columns = <index_t *>self.view(source.columns, intp)
        return 0
