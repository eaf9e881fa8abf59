"""Memory, and passing arrays between Python and the kernel. No other module knows NumPy's C API."""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free
from libc.math cimport fabs
from libc.string cimport memcpy

from .lanes cimport BLOCK, row_columns

import numpy as np

cnp.import_array()

cdef extern from "Python.h":
    void *PyMem_Calloc(size_t, size_t)

cdef object intp = np.intp, ascontiguousarray = np.ascontiguousarray

cdef extern from *:
    """
    /* In doubles. Smaller buffers share one allocation, unless a sanitizer is to tell them apart. */
    #ifdef __SANITIZE_ADDRESS__
    #define SMALLEST_BLOCK 0
    #else
    #define SMALLEST_BLOCK 512
    #endif
    """
    const index_t SMALLEST_BLOCK

cdef extern from "numpy/arrayscalars.h":
    """
    static PyObject *new_float64(double value)
    {
        PyObject *scalar = PyArrayScalar_New(Double);
        if (scalar)
            PyArrayScalar_ASSIGN(scalar, Double, value);
        return scalar;
    }
    """
    object new_float64(double value)


cdef double *data_of(object array) except NULL:
    """Point into a contiguous array that the caller keeps alive."""
    if not (cnp.PyArray_Check(array) and cnp.PyArray_IS_C_CONTIGUOUS(array)):
        raise TypeError("expected a contiguous array")
    return <double *>cnp.PyArray_DATA(array)


cdef object new_array(index_t rows, index_t columns, bint is_complex):
    """Return an array that is not filled; with negative `columns`, a vector."""
    cdef cnp.npy_intp shape[2]
    shape[0], shape[1] = rows, columns
    return cnp.PyArray_SimpleNew(1 + (columns >= 0), shape,
                                 cnp.NPY_CDOUBLE if is_complex else cnp.NPY_DOUBLE)


cdef index_t length_of(object array, int axis) except -1:
    if not cnp.PyArray_Check(array) or axis >= cnp.PyArray_NDIM(array):
        raise TypeError("expected an array with more axes")
    return cnp.PyArray_DIM(array, axis)


cdef object vector_of(const double *values, index_t n, index_t stride):
    vector = new_array(n, -1, False)
    cdef double *data = data_of(vector)
    cdef index_t c
    for c in range(n):
        data[c] = values[c * stride]
    return vector


cdef object rows_of(const double *stages, index_t n, int width, int rows):
    """Copy a stage array into a new ndarray with one row per stage."""
    array = new_array(rows, n, False)
    cdef double *data = data_of(array)
    cdef index_t c
    cdef int i
    for i in range(rows):
        for c in range(n):
            data[i * n + c] = stages[c * width + i]
    return array


cdef int read_rows(object array, double *stages, index_t n, int width, int rows) except -1:
    """Copy an array with one row per stage into a stage array."""
    array = as_reals(array)
    if array.shape != (rows, n):
        raise ValueError(f"expected shape {(rows, n)}, got {array.shape}")
    cdef double *data = data_of(array)
    cdef index_t c
    cdef int i
    for i in range(rows):
        for c in range(n):
            stages[c * width + i] = data[i * n + c]
    return 0


cdef int read_vector(object array, double *out, index_t n) except -1:
    if not read_exact(array, False, n, 1, out):
        read_rows(array[None, ...], out, n, 1, 1)
    return 0


cdef bint is_native(object value, int kind) noexcept:
    return (cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(value) == kind
            and cnp.PyArray_ISNOTSWAPPED(value))


cdef int read_exact(object value, bint is_complex, index_t rows, index_t columns,
                    double *out) except -1:
    """Copy an ndarray of just this type and shape, where a vector is a column, or return 0."""
    if not is_native(value, cnp.NPY_CDOUBLE if is_complex else cnp.NPY_DOUBLE):
        return 0
    cdef int ndim = cnp.PyArray_NDIM(value)
    cdef cnp.npy_intp *shape = cnp.PyArray_DIMS(value)
    cdef cnp.npy_intp *strides = cnp.PyArray_STRIDES(value)
    cdef char *data = cnp.PyArray_BYTES(value)
    cdef index_t i, j, size = (1 + is_complex) * sizeof(double)
    if not (0 < ndim <= 2 and shape[0] == rows and (shape[1] if ndim == 2 else 1) == columns):
        return 0
    if cnp.PyArray_IS_C_CONTIGUOUS(value):
        memcpy(out, data, rows * columns * size)
        return 1
    for i in range(rows):
        for j in range(columns):
            memcpy(<char *>out + (i * columns + j) * size,
                   data + i * strides[0] + j * strides[ndim - 1], size)
    return 1


cdef object as_time(double t):
    """Repeat the function of this name in `_problem/rhs.py`."""
    return new_float64(t) if t else <object>t


cdef object as_reals(object values):
    """Return a contiguous and aligned array of doubles, which may be the one given."""
    return cnp.PyArray_FROMANY(values, cnp.NPY_DOUBLE, 0, 0,
                               cnp.NPY_ARRAY_CARRAY_RO | cnp.NPY_ARRAY_FORCECAST)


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
