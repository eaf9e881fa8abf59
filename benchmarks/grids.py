"""Problems of any size from discretized PDEs, for which no solution is published."""

from __future__ import annotations

import numpy as np
from problems import Problem
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

HEAT_END = 0.1
HEAT_MODES = ((1, 1), (2, 3), (5, 4))
KRYLOV_VECTORS, KRYLOV_SHIFT = 40, 1e-3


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


class Cube:
    """A nonlinear heat equation on a 3-D grid, whose semidiscrete solution is known."""

    def __init__(self, points: int) -> None:
        x = np.arange(1, points + 1) / (points + 1)
        line = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (points, points)) * (points + 1) ** 2
        self.operator = sparse.kronsum(sparse.kronsum(line, line), line, format="csr")
        bump = 4 * x * (1 - x)
        self._shape = (bump[:, None, None] * bump[:, None] * bump).ravel()
        self._image = self.operator @ self._shape

    @staticmethod
    def _size(t: float | np.ndarray) -> float | np.ndarray:
        return 1 + 0.5 * np.sin(6 * t) - np.exp(-30 * t)

    def exact(self, times: np.ndarray) -> np.ndarray:
        return np.outer(self._shape, self._size(times))

    def fun(self, t: float, y: np.ndarray) -> np.ndarray:
        size, rate = self._size(t), 3 * np.cos(6 * t) + 30 * np.exp(-30 * t)
        u = size * self._shape
        source = rate * self._shape - size * self._image
        return self.operator @ y + 5 * (u * u * u - y * y * y) + source

    def jac(self, t: float, y: np.ndarray) -> sparse.csr_matrix:
        return self.operator - sparse.diags(15 * y * y)

    @property
    def problem(self) -> Problem:
        y0 = 0 * self._shape
        return Problem(f"cube{y0.size}", self.fun, (0.0, 2.0), y0, None, jac=self.jac)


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
