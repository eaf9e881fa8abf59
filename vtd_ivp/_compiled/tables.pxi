# A scheme in the form that the kernel's loops read.

@cython.final
cdef class Tables:
    """A tableau's matrices, transposed and padded for `mix`."""

    cdef int size, left, stages, end, probe_count, count, width
    cdef double error_constant
    cdef double points[WIDEST]
    cdef double probes[WIDEST]
    cdef double weights[WIDEST]
    cdef double shifts[WIDEST]
    cdef double left_slopes[WIDEST]  # of T_1, T_2, ...
    cdef double slopes[WIDEST * WIDEST]
    cdef double series[WIDEST * WIDEST]
    cdef double inherit[WIDEST * WIDEST]
    cdef double from_probes[WIDEST * WIDEST]
    cdef double forward[WIDEST * WIDEST]
    cdef double backward[WIDEST * WIDEST]

    def __init__(self, tableau):
        self.size, self.left, self.stages = tableau.r + 1, tableau.left, tableau.stages
        self.end, self.probe_count = tableau.end, len(tableau.probes)
        self.error_constant = tableau.error_constant
        self.width = BLOCK if self.size <= BLOCK else WIDEST
        shifts, forward, backward = tableau.decoupling.halved()
        self.count = len(shifts)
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
        self.fill(self.left_slopes, taylor_at(0, np.eye(self.size + 1), 2)[1, 1:, None])
        self.fill(self.weights, tableau.weights[:, None])
        self.fill(self.slopes, tableau.slopes)
        self.fill(self.series, tableau.series[1:])
        self.fill(self.inherit, tableau.inherit)
        self.fill(self.from_probes, tableau.from_probes)
        self.fill(self.forward, to_lanes)
        self.fill(self.backward, from_lanes)

    cdef int fill(self, double *target, matrix) except -1:
        return read_rows(matrix, target, matrix.shape[1], self.width, matrix.shape[0])
