"""Replace the sparse LU by GMRES with an algebraic multigrid preconditioner from pyamg.

The problem is that of heat_fem.py. Meshes this small are no reason to leave the direct solver;
the point is that the iterations grow only slowly with the mesh.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pyamg
from _figure import command_line, panels
from heat_fem import solve_heat
from scipy import sparse

CELLS = (16, 32, 64)
RESIDUAL = 1e-8
MAX_ITERATIONS = 50


def multigrid(matrix: sparse.csc_array, histories: list[list[float]]) -> Callable:
    """Prepare to solve with ``shift * M - h * J``, and note the residuals of each solve."""
    # Most shifts are complex. The matrix is then not Hermitian, which pyamg assumes by default
    # and conjugate gradients would need.
    levels = pyamg.smoothed_aggregation_solver(sparse.csr_matrix(matrix), symmetry="symmetric")

    def solve(b: np.ndarray) -> tuple[np.ndarray, int]:
        residuals: list[float] = []
        histories.append(residuals)
        # With (x, info), a solve that does not converge makes the solver retry a shorter step.
        return levels.solve(
            b,
            tol=RESIDUAL,
            maxiter=MAX_ITERATIONS,
            accel="gmres",
            residuals=residuals,
            return_info=True,
        )

    return solve


def main() -> list[tuple[np.ndarray, np.ndarray, list[int]]]:
    output = command_line(__doc__).parse_args().output
    runs = []
    with panels(1, output) as axes:
        for cells in CELLS:
            histories: list[list[float]] = []
            _, direct = solve_heat(cells)
            _, u = solve_heat(cells, linear_solver=partial(multigrid, histories=histories))
            iterations = [len(residuals) - 1 for residuals in histories]
            runs.append((u, direct, iterations))
            print(
                f"{u.size:5} unknowns: {len(iterations)} solves of at most {max(iterations)} "
                f"iterations; {abs(u - direct).max():.0e} from the direct solver's result"
            )
            slowest = np.array(max(histories, key=len))
            axes.semilogy(slowest / slowest[0], "o-", label=f"{u.size} unknowns")
        axes.set(title="The slowest linear solve on each mesh", xlabel="GMRES iteration")
        axes.set(ylabel="relative preconditioned residual")
        axes.legend()
    return runs


if __name__ == "__main__":
    main()
