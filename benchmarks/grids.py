"""Problems of any size from discretized PDEs, for which no solution is published."""

from __future__ import annotations

import numpy as np
from problems import Problem
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

HEAT_END = 0.1
HEAT_MODES = ((1, 1), (2, 3), (5, 4))
KRYLOV_VECTORS, KRYLOV_SHIFT = 40, 1e-3
CHAIN_BAND = 2
CHAIN_WAVELENGTH = 100  # cells


def allen_cahn(cells: int) -> Problem:
    """Phase separation on a square with closed walls; cells**2 unknowns."""
    difference = sparse.diags([-1.0, 1.0], [0, 1], shape=(cells - 1, cells))
    second = -difference.T @ difference
    diffusion = 0.002 * cells**2 * sparse.kronsum(second, second, format="csr")

    def fun(t: float, y: np.ndarray) -> np.ndarray:
        return diffusion @ y + y - y * y * y

    x, z = np.meshgrid(*2 * [(np.arange(cells) + 0.5) / cells])
    y0 = (0.5 * np.sin(7 * x + 1) * np.cos(5 * z) + 0.2 * np.cos(19 * x * z)).ravel()
    pattern = diffusion != 0
    return Problem(f"allencahn{y0.size}", fun, (0.0, 30.0), y0, None, jac_sparsity=pattern)


def chain(size: int) -> Problem:
    """A Brusselator on a line that grows with `size`, so that the steps needed do not."""

    def fun(t: float, y: np.ndarray) -> np.ndarray:
        padded = np.concatenate([y[:2], y, y[-2:]])
        slope = 200.0 * (padded[:-4] - 2 * y + padded[4:])
        u, v = y[0::2], y[1::2]
        reaction = u * u * v - 3 * u
        slope[0::2] += 1 - u + reaction
        slope[1::2] -= reaction
        return slope

    y0 = np.full(size, 3.0)
    y0[0::2] = 1 + np.cos(2 * np.pi * (np.arange(size // 2) + 0.5) / CHAIN_WAVELENGTH)
    return Problem(f"chain{size}", fun, (0.0, 10.0), y0, None)


class Heat:
    """The heat equation on the unit square with linear elements and Dirichlet rows."""

    def __init__(self, cells: int) -> None:
        # Imported here so that the other problems neither need it nor count its memory.
        import skfem
        from skfem.models.poisson import laplace, mass

        mesh = skfem.MeshTri.init_tensor(*2 * [np.linspace(0, 1, cells + 1)])
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        self._points, self._inside = mesh.p, mesh.interior_nodes()
        inside = np.zeros(basis.N)
        inside[self._inside] = 1
        rows = sparse.diags(inside)
        self._mass = (rows @ mass.assemble(basis)).tocsc()
        self._jacobian = (sparse.diags(inside - 1) - rows @ laplace.assemble(basis)).tocsc()

    @property
    def problem(self) -> Problem:
        jacobian, y0 = self._jacobian, self.exact(np.zeros(1))[:, 0]
        return Problem(
            f"heat{y0.size}",
            lambda t, y: jacobian @ y,
            (0.0, HEAT_END),
            y0,
            None,
            mass=self._mass,
            jac=lambda t, y: jacobian,
        )

    def exact(self, times: np.ndarray) -> np.ndarray:
        """Return the solution of the PDE at the nodes."""
        x, y = np.pi * self._points
        return sum(
            np.outer(np.sin(i * x) * np.sin(j * y), np.exp(-(i * i + j * j) * np.pi**2 * times))
            for i, j in HEAT_MODES
        )

    def semidiscrete(self, times: np.ndarray) -> np.ndarray:
        """Return the solution with the mesh's error alone, without any time stepping.

        The system is projected on a shift-and-invert Krylov space and diagonalised there.
        """
        inside = self._inside
        mass, stiffness = self._mass[inside][:, inside], -self._jacobian[inside][:, inside]
        solve = splu(mass + KRYLOV_SHIFT * stiffness).solve
        vector = start = self.problem.y0[inside]
        space = np.zeros((KRYLOV_VECTORS, inside.size))
        for row in space:
            for _ in range(2):  # one pass loses orthogonality
                vector = vector - (space @ (mass @ vector)) @ space
            row[:] = vector / np.sqrt(vector @ mass @ vector)
            vector = solve(mass @ row)
        rates, mixture = linalg.eigh(space @ (stiffness @ space.T))
        modes = space.T @ mixture
        values = np.zeros((self._points.shape[1], len(times)))
        values[inside] = (modes * (mass @ start @ modes)) @ np.exp(-np.outer(rates, times))
        return values
