"""The two test problems of Becher and Matthies (2021), their error norms and published figures.

Everything here works on floats and, inside ``mpmath.workprec``, on mpmath's numbers.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vtd_ivp import AffineRHS, VTDSolution

TABLES = json.loads(Path(__file__).with_name("paper_tables.json").read_text(encoding="utf-8"))

ERROR_TOLERANCE = 0.005  # relative
ORDER_TOLERANCE = 0.01  # absolute

# Bounds the memory that one evaluation takes in high precision.
STEPS_PER_BATCH = 128


class Misprint(NamedTuple):
    table: int
    row: int
    column: str
    printed: float
    corrected: float


MISPRINTS = (
    # Its neighbours in the column, at order 7, put it at 4.6e-14.
    Misprint(3, 1024, "e_nodes", printed=5.5929e-14, corrected=4.5929e-14),
    # For k >= 2 it equals `dpost_nodes` in the same row.
    Misprint(3, 256, "de_nodes", printed=8.7360e-10, corrected=8.7350e-10),
)


def expected(table: int, row: int, column: str, printed: float) -> float:
    """Return the printed figure, or its correction if it is a listed misprint."""
    for misprint in MISPRINTS:
        if misprint[:4] == (table, row, column, printed):
            return misprint.corrected
    return printed


@dataclass(frozen=True)
class Example:
    """``mass @ u' = fun(t, u)`` on (0, `end`).

    ``exact(t, library)`` gives u and u', with the functions of NumPy or of mpmath.
    """

    fun: Callable[..., Any]
    exact: Callable[[Any, Any], Any]
    end: int
    y0: tuple[float, float]
    mass: Any = None


def _nonlinear(t: Any, u: np.ndarray) -> np.ndarray:
    return np.array([-u[0] * u[0] - u[1], u[0] - u[0] * u[1]])


def _nonlinear_exact(t: Any, library: Any) -> Any:
    sin, cos = library.sin(t), library.cos(t)
    scale = 1 / (2 + sin)
    return (cos * scale, sin * scale), (-(1 + 2 * sin) * scale**2, 2 * cos * scale**2)


def _forcing(t: Any) -> np.ndarray:
    # M u' + A u for the solution below.
    return np.array([2 * t * t - 1, 2 * t * t - 7 * t - 4]) * np.exp(t)


def _affine_exact(t: Any, library: Any) -> Any:
    exp = library.exp(t)
    return ((t + t * t) * exp, -t * exp), ((1 + 3 * t + t * t) * exp, -(1 + t) * exp)


def _variant_forcing(t: Any) -> np.ndarray:
    return np.array([2 * t * t + 3, 2 * t * t - 7 * t + 3]) * np.exp(t)


def _variant_exact(t: Any, library: Any) -> Any:
    exp = library.exp(t)
    return ((t + t * t) * exp, (1 - t) * exp), ((1 + 3 * t + t * t) * exp, -t * exp)


_STIFFNESS, _MASS = ((1, 2), (3, 4)), ((1, 2), (-1, 3))

EXAMPLES = {
    1: Example(_nonlinear, _nonlinear_exact, 32, (0.5, 0.0)),
    2: Example(AffineRHS(_STIFFNESS, _forcing), _affine_exact, 1, (0.0, 0.0), _MASS),
}

# Example 2 as stated gives Table 4 within 0.35%. Every printed digit comes out with the second
# component (1 - t) exp(t) in place of -t exp(t), and this many Gauss points for the L2 norms.
TABLE_4_VARIANT = Example(
    AffineRHS(_STIFFNESS, _variant_forcing), _variant_exact, 1, (0.0, 1.0), _MASS
)
TABLE_4_GAUSS_POINTS = 11


class Norm(NamedTuple):
    """A norm of the error in derivative `nu`: the maximum at the mesh points, or else L2."""

    postprocessed: bool
    nu: int
    at_nodes: bool


NORMS = {
    "e_L2": Norm(False, 0, False),
    "e_nodes": Norm(False, 0, True),
    "post_L2": Norm(True, 0, False),
    "post_nodes": Norm(True, 0, True),
    "de_L2": Norm(False, 1, False),
    "de_nodes": Norm(False, 1, True),
    "dpost_L2": Norm(True, 1, False),
    "dpost_nodes": Norm(True, 1, True),
}


def error_norms(
    sol: VTDSolution, example: Example, names: Iterable[str], points: int, library: Any = np
) -> dict[str, float]:
    """Measure the named `NORMS`, with `points` Gauss points in each step for L2."""
    # Float nodes suffice: they only choose where the error is sampled, in full precision.
    nodes, weights = np.polynomial.legendre.leggauss(points)
    totals = dict.fromkeys(names, 0.0)
    for first in range(0, len(sol.ts) - 1, STEPS_PER_BATCH):
        mesh = sol.ts[first : first + STEPS_PER_BATCH + 1]
        sizes = np.diff(mesh)
        inside = (mesh[:-1, None] + np.outer(sizes, (nodes + 1) / 2)).ravel()
        measure = np.outer(sizes.astype(float), weights / 2).ravel()
        for at_nodes, times in ((True, mesh[1:]), (False, inside)):
            wanted = [name for name in totals if NORMS[name].at_nodes == at_nodes]
            if not wanted:
                continue
            exact = np.array([example.exact(t, library) for t in times])
            for name in wanted:
                postprocessed, nu, _ = NORMS[name]
                values = sol(times, nu) if postprocessed else sol.raw(times, nu)
                squares = ((values.T - exact[:, nu]).astype(float) ** 2).sum(axis=1)
                # NumPy's maximum, unlike the built-in one, passes a NaN on.
                totals[name] = (
                    np.max(squares, initial=totals[name])
                    if at_nodes
                    else totals[name] + measure @ squares
                )
    return {name: float(np.sqrt(total)) for name, total in totals.items()}
