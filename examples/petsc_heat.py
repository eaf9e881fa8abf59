"""One state across MPI ranks, with matrices and algebraic multigrid from PETSc.

Run it as ``mpiexec -n 2 python -m mpi4py petsc_heat.py``. It solves u' = laplace(u) - u^3 + f on
the unit square, with an f for which the solution on the grid is known.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator

from vtd_ivp import VTDMethod, VTDSolution

POINTS = 64  # on each edge
COMM = MPI.COMM_WORLD


def laplacian() -> PETSc.Mat:
    matrix = PETSc.Mat().createAIJ([POINTS**2] * 2, nnz=(5, 4), comm=COMM)
    for row in range(*matrix.getOwnershipRange()):
        i, j = divmod(row, POINTS)
        matrix[row, row] = -4.0
        for a, b in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            if 0 <= a < POINTS and 0 <= b < POINTS:
                matrix[row, a * POINTS + b] = 1.0
    matrix.assemble()
    matrix.scale((POINTS + 1) ** 2)
    return matrix


def main() -> None:
    matrix = laplacian()
    given, result = matrix.createVecs()

    def apply(operation: Callable, part: np.ndarray) -> np.ndarray:
        """Pass this rank's part of a vector through PETSc, which does the communication."""
        given.array[:] = part
        operation(given, result)
        return result.array.copy()

    x, z = (np.array(divmod(np.arange(*matrix.getOwnershipRange()), POINTS)) + 1) / (POINTS + 1)
    shape = 16 * x * (1 - x) * z * (1 - z)

    def fun(t: float, y: np.ndarray) -> np.ndarray:
        exact = np.sin(5 * t) * shape
        return apply(matrix.mult, y - exact) - y**3 + exact**3 + 5 * np.cos(5 * t) * shape

    def jac(t: float, y: np.ndarray) -> LinearOperator:
        slopes = 3 * y**2
        return LinearOperator(
            2 * y.shape, lambda v: apply(matrix.mult, v) - slopes * v, dtype=float
        )

    # Kept here, because ranks must free PETSc's objects together.
    shifted, multigrid = matrix.copy(), PETSc.PC().create(COMM)
    multigrid.setType("gamg")

    def preconditioner(t: float, y: np.ndarray, gamma: float) -> Callable:
        matrix.copy(shifted)
        shifted.scale(-gamma)
        shifted.shift(1.0)
        multigrid.setOperators(shifted)
        multigrid.setUp()
        return lambda b: apply(multigrid.apply, b)

    res = solve_ivp(
        fun, (0, 1), 0 * shape, VTDMethod, dense_output=True, rtol=1e-6, atol=1e-6,
        jac=jac, preconditioner=preconditioner, comm=COMM,
    )  # fmt: skip
    error = COMM.allreduce(abs(res.y - np.outer(shape, np.sin(5 * res.t))).max(), MPI.MAX)
    stats = VTDSolution(res.sol).stats
    if COMM.rank == 0:
        print(f"{COMM.size} ranks: {res.message}")
        print(f"largest error {error:.1e} after {stats['steps']} steps")
        print(f"{stats['linear_iterations'] / stats['newton_iterations']:.1f} iterations per solve")


if __name__ == "__main__":
    main()
