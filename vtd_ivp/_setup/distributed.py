"""Checks for a state that is spread over the ranks of `comm`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._common import Array
from .._problem.matrices import check_shape, is_operator
from .._ranks import Communicator
from .._stats import Stats
from .settings import Settings
from .setup import Setup


def check_part(
    settings: Settings, fun: Callable[..., Any], t0: float, y0: Array, bound: float
) -> None:
    """Raise what is wrong on this rank, without any communication."""
    method, mass = settings.method(y0), settings.mass
    obstacles = {
        "a rank without components": len(y0) == 0,
        "`k` above 0, `quadrature`, `cascade` or `postprocess`": not method.radau,
        "a `mass` that is a function": callable(mass) and not is_operator(mass),
        "a `var_index` above 1": settings.tolerance.excess is not None,
        "`fixed_step` or `mesh`": settings.mesh is not None,
        "`jac_sparsity`, `lband` or `uband`": settings.pattern or settings.band,
        "`nonnegative`": settings.nonnegative is not None,
        "`jit`": settings.jit,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise ValueError(f"`comm` is not supported with {obstacle}.")
    if is_operator(mass):  # its products may communicate
        check_shape("`mass`", mass.shape, (len(y0), len(y0)))
        settings = settings._replace(mass=None)
    Setup(settings, fun, settings.jac, t0, y0, bound, Stats())


def agree(ranks: Communicator, settings: Settings, t0: float, y0: Array, bound: float) -> Settings:
    """Raise on all ranks unless their options agree, and add what depends on the parts."""
    limits, method = settings.limits, settings.method(y0)
    mine = {
        "`t_span`": (t0, bound),
        "the type of `y0`": y0.dtype.kind,
        "`r`": None if method.chosen else method.r,
        "`tstops`": sorted(limits.tstops),
        "`first_step`": limits.first_step,
        "`max_step`": limits.max_step,
        "`min_step`": limits.min_step,
        "the kind of `mass`": (settings.mass is None, is_operator(settings.mass)),
        "the kind of `jac`": (
            settings.jac is None,
            callable(settings.jac),
            is_operator(settings.jac),
        ),
        "whether there is a `preconditioner`": settings.preconditioner is None,
    }
    parts = ranks.gather((mine, len(y0), settings.tolerance.tightest, settings.accuracy(y0)))
    options, sizes, tightest, accuracies = zip(*parts, strict=True)
    for name, value in mine.items():
        if any(other[name] != value for other in options):
            raise ValueError(f"The ranks of `comm` must agree on {name}.")
    return settings.shared(max(sizes), min(tightest), min(accuracies))
