"""A scheme in the form that the kernel's loops read."""

cimport cython

from .arrays cimport read_rows
from .lanes cimport BLOCK, LANES, chebyshev, lane_of

import numpy as np

from ..._scheme.chebyshev import differentiate, taylor_at

cdef dict cache = {}


cdef Tables tables_of(object tableau):
    tables = cache.get(tableau)
    return cache.setdefault(tableau, Tables(tableau)) if tables is None else tables


@cython.final
cdef class Tables:
    """A tableau's matrices, transposed and padded for `mix`."""

    def __init__(self, tableau):
        self.size, self.left, self.stages = tableau.r + 1, tableau.left, tableau.stages
        self.end, self.probe_count = tableau.end, len(tableau.probes)
        self.error_constant = tableau.error_constant
        self.width = BLOCK if self.size <= BLOCK else WIDEST
        shifts, forward, backward = tableau.decoupling.halved()
        self.complex_shifts, self.complex_backward, self.count = shifts, backward, len(shifts)
        # Idle lanes factorise a copy of the first matrix and solve for zero.
        lanes = np.array([lane_of(i) for i in range(WIDEST // 2)])
        padded = np.empty(WIDEST)
        padded[lanes], padded[lanes + LANES] = shifts[0].real, shifts[0].imag
        lanes = lanes[:self.count]
        padded[lanes], padded[lanes + LANES] = shifts.real, shifts.imag
        to_lanes = np.zeros((self.width, self.stages))
        to_lanes[lanes], to_lanes[lanes + LANES] = forward.real, forward.imag
        from_lanes = np.zeros((self.stages, self.width))
        from_lanes[:, lanes], from_lanes[:, lanes + LANES] = backward.real, -backward.imag
        read_rows(padded[:, None], self.shifts, 1, WIDEST, WIDEST)
        self.fill(self.points, np.diag(tableau.times_x)[:, None])
        self.fill(self.probes, tableau.probes[:, None])
        self.fill(self.probe_mask, np.ones((self.probe_count, 1)))
        self.fill(self.left_slopes, taylor_at(0, np.eye(self.size + 1), 2)[1, 1:, None])
        self.fill(self.weights, tableau.weights[:, None])
        self.fill(self.slopes, tableau.slopes)
        self.fill(self.series, tableau.series[1:])
        self.fill(self.derivative, differentiate(tableau.series)[:self.size])
        self.fill(self.inherit, tableau.inherit)
        self.fill(self.from_probes, tableau.from_probes)
        self.fill(self.forward, to_lanes)
        self.fill(self.backward, from_lanes)
        self.fill(self.inverse, np.linalg.inv(tableau.slopes[:, :self.stages]))

    cdef int fill(self, double *target, matrix) except -1:
        return read_rows(matrix, target, matrix.shape[1], self.width, matrix.shape[0])

    cdef void weights_at(self, double x, bint slope, double *out) noexcept:
        """Write the weights of the data in p(x), or in p'(x)."""
        cdef double values[WIDEST + 1]
        cdef double *matrix = &self.derivative[0] if slope else &self.series[0]
        cdef double total
        cdef int i, j
        values[0] = 1
        chebyshev(x, self.size, values + slope)
        for j in range(0 if slope else self.size):
            values[j] -= 1 if j % 2 else -1
        for i in range(self.size):
            total = 0
            for j in range(self.size):
                total += matrix[i * self.width + j] * values[j]
            out[i] = total
