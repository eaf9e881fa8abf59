"""The heat equation on the unit square, discretized in space by scikit-fem.

The consistent mass matrix is passed as it is. Its boundary rows are zero, which turns the
Dirichlet condition into algebraic equations.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import skfem
from _figure import command_line, panels
from scipy import sparse
from scipy.integrate import solve_ivp
from skfem.models.poisson import laplace, mass

from vtd_ivp import AffineRHS, VTDMethod

END = 0.03
CELLS = (8, 16, 32, 64)


def exact(t: float, points: np.ndarray) -> np.ndarray:
    x, y = np.pi * points
    slow = np.exp(-2 * np.pi**2 * t) * np.sin(x) * np.sin(y)
    fast = np.exp(-8 * np.pi**2 * t) * np.sin(2 * x) * np.sin(2 * y)
    return slow + 4 * fast


def solve_heat(cells: int, **options: Any) -> tuple[skfem.MeshTri, np.ndarray]:
    """Return the mesh and the temperature at its nodes at the final time."""
    ticks = np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshTri.init_tensor(ticks, ticks)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    inside = np.ones(basis.N)
    inside[basis.get_dofs()] = 0
    # Rows inside say M u' = -K u, and rows on the boundary 0 = -u.
    M = sparse.diags(inside) @ mass.assemble(basis)
    A = sparse.diags(inside) @ laplace.assemble(basis) + sparse.diags(1 - inside)
    u0 = exact(0, mesh.p)
    res = solve_ivp(
        AffineRHS(A), (0, END), u0, VTDMethod, t_eval=[END], mass=M, rtol=1e-6, **options
    )
    if not res.success:
        raise RuntimeError(res.message)
    return mesh, res.y[:, -1]


def main() -> list[float]:
    output = command_line(__doc__).parse_args().output
    errors = []
    for cells in CELLS:
        mesh, u = solve_heat(cells)
        errors.append(abs(u - exact(END, mesh.p)).max())
        print(f"{u.size:5} unknowns: largest error {errors[-1]:.2e}")
    print("The error is the mesh's: it falls to a quarter when the cells are halved.")

    h = 1 / np.array(CELLS)
    with panels(2, output, width_ratios=[4, 3]) as (field, convergence):
        colors = field.tricontourf(*mesh.p, mesh.t.T, u, levels=14, cmap="inferno")
        field.figure.colorbar(colors)
        field.set(title=f"Temperature at t = {END}", xlabel="x", ylabel="y", aspect="equal")
        field.grid(False)
        convergence.loglog(h, errors, "o-", label="measured")
        convergence.loglog(h, errors[0] / 2 * (h / h[0]) ** 2, "k:", label="slope 2")
        convergence.set_xticks(h, [f"1/{cells}" for cells in CELLS])
        convergence.set_xticks([], minor=True)
        convergence.set(title="Largest error", xlabel="cell size")
        convergence.legend()
    return errors


if __name__ == "__main__":
    main()
