"""Solver classes with other defaults."""

from __future__ import annotations

import copyreg
import inspect
from typing import Any

from ._method import VTDMethod
from ._scheme.scheme import MAX_DEGREE, checked_parameters


class DG(VTDMethod):
    """The discontinuous Galerkin method dG(r): `VTDMethod` with ``k = 0``."""

    k = 0


class CGP(VTDMethod):
    """The continuous Galerkin-Petrov method cGP(r): `VTDMethod` with ``k = 1``.

    It conserves well and does not damp, so it suits oscillations and not very stiff problems.
    """

    k = 1


class _Variant(type):
    """The type of the classes from `vtd_method`, which pickle as the call that made them."""


def _reduce(variant: _Variant) -> Any:
    recipe = vars(variant).get("_recipe")
    return variant.__qualname__ if recipe is None else (_rebuild, recipe)


def _rebuild(r: int | None, k: int, defaults: dict[str, Any]) -> type[VTDMethod]:
    return vtd_method(r, k, **defaults)


copyreg.pickle(_Variant, _reduce)


def vtd_method(r: int | None = None, k: int = 0, **defaults: Any) -> type[VTDMethod]:
    """Make a solver class with other defaults, where `solve_ivp` would refuse a partial.

    Parameters
    ----------
    r : int or None, optional
        Polynomial degree. None lets the solver choose.
    k : int, optional
        Regularity, from 0 to ``r + 1``.
    **defaults
        Other options of `VTDMethod`. Those passed to `solve_ivp` take precedence, and so
        `vectorized`, which it always passes, can have no default here.

    Returns
    -------
    type
        A subclass of `VTDMethod`. It can be pickled if the defaults can.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> from vtd_ivp import vtd_method
    >>> smooth = vtd_method(5, 4, rtol=1e-8)
    >>> print(solve_ivp(lambda t, y: -y, (0, 1), [1.0], method=smooth).y[:, -1].round(6))
    [0.367879]
    """
    checked_parameters(MAX_DEGREE if r is None else r, k)
    parameters = inspect.signature(VTDMethod).parameters
    for name in defaults:
        known = name in parameters and parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
        if not known or name == "vectorized":
            raise ValueError(f"`{name}` is not an option of `VTDMethod` that can have a default.")

    def __init__(self: VTDMethod, *args: Any, **options: Any) -> None:
        VTDMethod.__init__(self, *args, **{**defaults, **options})

    namespace: dict[str, Any] = {"r": r, "k": k, "__init__": __init__, "_recipe": (r, k, defaults)}
    namespace["__doc__"] = f"`VTDMethod` with r = {r}, k = {k} and other defaults."
    return _Variant(f"VTD_{r}_{k}", (VTDMethod,), namespace)  # type: ignore[return-value]
