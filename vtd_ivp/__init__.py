"""Variational time discretizations VTD(r, k) for ``scipy.integrate.solve_ivp``.

Pass ``method=VTDMethod`` to solve stiff systems ``M y' = F(t, y)``, and ``jit=True`` to have
F recorded. `Dose` and `Reset` change the state on the way. `Model` serves repeated solves,
sensitivities, adjoints, steady states and ensembles. The module `vtd_ivp.precise`, which needs
mpmath, runs the same methods in any precision.
"""

from . import _compiled
from ._doses import Dose, Reset
from ._method import VTDMethod
from ._model.model import Model
from ._output.solution import VTDSolution
from ._problem.affine import AffineRHS
from ._scheme.scheme import Scheme
from ._variants import CGP, DG, vtd_method

__version__ = "0.3.0"

HAS_KERNEL: bool = _compiled.HAS_KERNEL

__all__ = [
    "CGP",
    "DG",
    "HAS_KERNEL",
    "AffineRHS",
    "Dose",
    "Model",
    "Reset",
    "Scheme",
    "VTDMethod",
    "VTDSolution",
    "vtd_method",
]
