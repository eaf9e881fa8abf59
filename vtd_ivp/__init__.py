"""Variational time discretizations VTD(r, k) for ``scipy.integrate.solve_ivp``.

Pass ``method=VTDMethod`` to solve stiff systems ``M y' = F(t, y)``. The module
`vtd_ivp.precise`, which needs mpmath, runs the same methods in any precision.
"""

from ._compiled import HAS_KERNEL
from ._method import VTDMethod
from ._output.solution import VTDSolution
from ._problem.affine import AffineRHS
from ._scheme.scheme import Scheme
from ._variants import CGP, DG, vtd_method

__version__ = "0.1.0"

__all__ = [
    "CGP",
    "DG",
    "HAS_KERNEL",
    "AffineRHS",
    "Scheme",
    "VTDMethod",
    "VTDSolution",
    "vtd_method",
]
