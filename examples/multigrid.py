"""Krylov solves with one real algebraic multigrid preconditioner from pyamg.

The heat equation on the unit square with linear elements, which has no matrix here but those that
multigrid sees. The iterations grow only slowly with the mesh.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyamg
import skfem
from _figure import command_line, panels
from heat_fem import END, exact
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator
from skfem.models.poisson import laplace, mass

from vtd_ivp import VTDMethod, VTDSolution

CELLS = (16, 32, 64)


def solve_heat(cells: int, preconditioned: bool) -> tuple[float, float]:
    """Return the largest error, and the Krylov iterations for each of Newton's."""
    mesh = skfem.MeshTri.init_tensor(*2 * [np.linspace(0, 1, cells + 1)])
    basis, inside = skfem.Basis(mesh, skfem.ElementTriP1()), mesh.interior_nodes()
    M, K = (form.assemble(basis)[inside][:, inside] for form in (mass, laplace))

    def multigrid(t: float, y: np.ndarray, gamma: float) -> Callable:
        # M - gamma J is symmetric and positive definite, although the shifts are complex.
        return pyamg.smoothed_aggregation_solver(M + gamma * K).aspreconditioner()

    res = solve_ivp(
        lambda t, y: -(K @ y), (0, END), exact(0, mesh.p)[inside], VTDMethod, dense_output=True,
        mass=aslinearoperator(M), jac=aslinearoperator(-K),
        preconditioner=multigrid if preconditioned else None,
    )  # fmt: skip
    stats, error = VTDSolution(res.sol).stats, abs(res.y[:, -1] - exact(END, mesh.p)[inside]).max()
    return error, stats["linear_iterations"] / stats["newton_iterations"]


def main() -> dict[bool, np.ndarray]:
    output = command_line(__doc__).parse_args().output
    runs, unknowns = {}, (np.array(CELLS) - 1) ** 2
    with panels(1, output) as axes:
        for preconditioned, label in ((False, "no preconditioner"), (True, "multigrid")):
            runs[preconditioned] = np.array([solve_heat(n, preconditioned) for n in CELLS])
            for size, (error, iterations) in zip(unknowns, runs[preconditioned], strict=True):
                print(f"{label}, {size:4} unknowns: error {error:.1e}, {iterations:.0f} iterations")
            axes.semilogx(unknowns, runs[preconditioned][:, 1], "o-", label=label)
        axes.set(title="GMRES iterations per linear solve", xlabel="unknowns", ylim=(0, None))
        axes.legend()
    return runs


if __name__ == "__main__":
    main()
