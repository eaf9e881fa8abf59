"""A pulse of flow past a block: Navier-Stokes with Taylor-Hood elements from scikit-fem.

The unknowns are the velocities and then the pressures, which have index 2. Walls and inflow are
algebraic rows. The outflow is open, which fixes the level of the pressure.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import skfem
from _figure import command_line, panels
from scipy import sparse
from scipy.integrate import solve_ivp
from skfem.helpers import ddot, div, dot, grad, mul

from vtd_ivp import VTDMethod

LENGTH, VISCOSITY = 4, 0.005
TIMES = np.linspace(0, 3, 61)


def inflow(t: Any) -> Any:
    """Return the speed in the middle of the inlet."""
    return np.sin(np.pi * t / 4) ** 2


@skfem.LinearForm
def convection(v: Any, w: Any) -> Any:
    return dot(mul(grad(w.u), w.u), v)


@skfem.BilinearForm
def linearized_convection(du: Any, v: Any, w: Any) -> Any:
    return dot(mul(grad(du), w.u) + mul(grad(w.u), du), v)


class Channel:
    """The system M y' = fun(t, y), on a mesh with so many cells across."""

    def __init__(self, cells: int, viscosity: float) -> None:
        ticks = np.linspace(0, LENGTH, LENGTH * cells + 1)
        mesh = skfem.MeshTri.init_tensor(ticks, ticks[: cells + 1])
        x, z = mesh.p[:, mesh.t].mean(axis=1)
        mesh = mesh.remove_elements(np.flatnonzero((abs(x - 0.875) < 0.125) & (z < 0.5)))
        self.basis = basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
        self.pressure = basis.with_element(skfem.ElementTriP1())
        M = skfem.BilinearForm(lambda u, v, w: dot(u, v)).assemble(basis)
        K = skfem.BilinearForm(lambda u, v, w: viscosity * ddot(grad(u), grad(v))).assemble(basis)
        B = skfem.BilinearForm(lambda u, q, w: div(u) * q).assemble(basis, self.pressure)

        self.var_index = np.repeat([1, 2], [basis.N, self.pressure.N])
        fixed, self.profile = np.zeros((2, len(self.var_index)))
        outlet = mesh.facets_satisfying(lambda x: x[0] == LENGTH)
        fixed[basis.get_dofs(np.setdiff1d(mesh.boundary_facets(), outlet))] = 1
        inlet = basis.get_dofs(lambda x: x[0] == 0).all("u^1")
        self.profile[inlet] = 4 * basis.doflocs[1, inlet] * (1 - basis.doflocs[1, inlet])

        # This takes the velocities' equations into the free rows of the whole system.
        self.rows = sparse.diags(1 - fixed).tocsr()[:, : basis.N]
        self.mass = self.rows @ M @ sparse.eye(basis.N, len(fixed))
        stokes = sparse.bmat([[-K, B.T], [B, None]])
        self.linear = sparse.diags(1 - fixed) @ stokes - sparse.diags(fixed)

    def fun(self, t: float, y: np.ndarray) -> np.ndarray:
        carried = convection.assemble(self.basis, u=y[: self.basis.N])
        return self.linear @ y - self.rows @ carried + inflow(t) * self.profile

    def jac(self, t: float, y: np.ndarray) -> Any:
        carried = linearized_convection.assemble(self.basis, u=y[: self.basis.N])
        return self.linear - self.rows @ carried @ sparse.eye(self.basis.N, len(y))


def main(cells: int = 12, viscosity: float = VISCOSITY) -> tuple[Channel, np.ndarray]:
    output = command_line(__doc__).parse_args().output
    flow = Channel(cells, viscosity)
    res = solve_ivp(
        flow.fun, TIMES[[0, -1]], 0 * flow.profile, VTDMethod, t_eval=TIMES,
        mass=flow.mass, jac=flow.jac, var_index=flow.var_index, rtol=1e-3, atol=1e-3,
    )  # fmt: skip
    if not res.success:
        raise RuntimeError(res.message)
    print(f"{len(res.y)} unknowns, {res.nfev} calls of fun and {res.njev} of jac")

    mesh, (u, v) = flow.basis.mesh, res.y[flow.basis.nodal_dofs, -1]
    drop = res.y[flow.basis.N :][mesh.p[0] == 0].mean(axis=0)
    with panels(2, output, width_ratios=[5, 2]) as (field, history):
        colors = field.tricontourf(*mesh.p, mesh.t.T, np.hypot(u, v), levels=14)
        field.quiver(*mesh.p[:, ::2], u[::2], v[::2], color="white", scale=35, width=0.002)
        field.figure.colorbar(colors, location="bottom", label="speed")
        field.set(title=f"The flow at t = {TIMES[-1]:g}", aspect="equal")
        field.grid(False)
        history.plot(TIMES, inflow(TIMES), label="speed")
        history.plot(TIMES, drop, label="pressure")
        history.set(title="At the inlet", xlabel="t")
        history.legend()
    return flow, res.y


if __name__ == "__main__":
    main()
