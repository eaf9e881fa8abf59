# Passing arrays between Python and the kernel, through the buffer protocol alone: the kernel
# does not depend on NumPy's binary interface.

cdef double *data_of(object array) except NULL:
    """Point into a contiguous array of eight-byte items that the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef double *data = <double *>view.buf
    PyBuffer_Release(&view)
    return data


cdef object vector_of(double *values, index_t n, index_t stride):
    vector = empty(n)
    cdef double *data = data_of(vector)
    cdef index_t c
    for c in range(n):
        data[c] = values[c * stride]
    return vector


cdef object rows_of(double *stages, index_t n, int width, int rows):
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
    array = ascontiguousarray(array, float)
    if array.shape != (rows, n):
        raise ValueError(f"expected shape {(rows, n)}, got {array.shape}")
    cdef double *data = data_of(array) if rows else NULL
    cdef index_t c
    cdef int i
    for i in range(rows):
        for c in range(n):
            stages[c * width + i] = data[i * n + c]
    return 0


@cython.final
cdef class Memory:
    """Owns buffers for as long as it lives."""

    cdef list arrays
    cdef void *blocks[32]
    cdef int count

    def __cinit__(self):
        self.arrays = []

    def __dealloc__(self):
        for i in range(self.count):
            PyMem_Free(self.blocks[i])

    cdef double *doubles(self, index_t count) except NULL:
        """Return zeros that start on a cache line."""
        cdef void *block = PyMem_Calloc(count + BLOCK, sizeof(double)) if self.count < 32 else NULL
        if block == NULL:
            raise MemoryError
        self.blocks[self.count] = block
        self.count += 1
        return <double *>((<size_t>block + 63) & ~<size_t>63)

    cdef double *copy(self, object values) except NULL:
        self.arrays.append(ascontiguousarray(values, float))
        return data_of(self.arrays[len(self.arrays) - 1])

    cdef index_t *indices(self, object values) except NULL:
        self.arrays.append(ascontiguousarray(values, intp))
        return <index_t *>data_of(self.arrays[len(self.arrays) - 1])

    cdef index_t *starts(self, object pattern) except NULL:
        if not pattern.dense:
            return self.indices(pattern.starts)
        cdef index_t n = pattern.n, c
        cdef index_t *starts = <index_t *>self.doubles(n + 1)
        for c in range(n + 1):
            starts[c] = c * n
        return starts

    cdef index_t *columns(self, object pattern) except NULL:
        if not pattern.dense:
            return self.indices(pattern.columns)
        cdef index_t n = pattern.n, e
        cdef index_t *columns = <index_t *>self.doubles(n * n)
        for e in range(n * n):
            columns[e] = e % n
        return columns
