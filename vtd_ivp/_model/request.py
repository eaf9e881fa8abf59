# compiled
"""Checks of the arguments of a solve."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from .._common import Array
from .._problem.matrices import numbers
from .._problem.problem import Problem
from .._settings import Method
from .._setup.settings import NAMES, Settings

ndarray = np.ndarray
REAL, COMPLEX = np.dtype(float), np.dtype(complex)
KNOWN = NAMES | {"doses", "resets"}
FEW = 100  # numbers, which a loop checks faster than NumPy does


def check_names(options: dict[str, Any]) -> None:
    """Refuse what is no option of `VTDMethod`."""
    if not KNOWN.issuperset(options):
        unknown = ", ".join(f"`{name}`" for name in options if name not in KNOWN)
        hint = " Pass parameters as `p`." if "args" in options else ""
        raise ValueError(f"Unknown options: {unknown}.{hint}")
    if options.get("comm") is not None:
        raise ValueError("`comm` is not supported by `Model`. Use `solve_ivp`.")


def read_span(t_span: Any) -> tuple[float, float]:
    """Return the two times."""
    try:
        start, end = t_span
        return float(start), float(end)
    except (TypeError, ValueError):
        raise ValueError(f"`t_span` must be two real numbers, but is {t_span!r:.80}.") from None


def read_vectors(name: str, value: Any, axes: int, may_be_complex: bool) -> Array:
    """Return a copy of finite numbers with one axis, or up to `axes`."""
    if type(value) is ndarray and value.dtype is REAL:
        array = value.copy()
    else:
        try:
            is_complex = np.iscomplexobj(value)
        except ValueError:  # ragged, which `numbers` reports
            is_complex = False
        if is_complex and not may_be_complex:
            raise ValueError(f"{name} must be real.")
        array = numbers(name, value, COMPLEX if is_complex else REAL)
    if not 1 <= array.ndim <= axes:
        expected = "a 1-D array" if axes == 1 else "a 1-D or 2-D array"
        raise ValueError(f"{name} must be {expected}, but has shape {array.shape}.")
    if not _all_finite(array):
        raise ValueError(f"All entries of {name} must be finite.")
    return array


def _all_finite(array: Array) -> bool:
    if array.dtype is not REAL or array.size > FEW or array.ndim > 1:
        return bool(np.isfinite(array).all())
    poison = 0.0
    entry: float
    for entry in array.tolist():
        poison += entry - entry
    return poison == 0


def read_times(t_eval: Any, start: float, end: float) -> Array:
    """Check `t_eval` as `solve_ivp` does."""
    quick = type(t_eval) is ndarray and t_eval.dtype is REAL and t_eval.ndim == 1
    times = t_eval.copy() if quick else read_vectors("`t_eval`", t_eval, 1, False)
    last, sign = -inf, -1.0 if end < start else 1.0
    time: float
    for time in times.tolist():
        if not sign * start <= sign * time <= sign * end or abs(time) == inf:
            raise ValueError("Values in `t_eval` are not within `t_span`.")
        if not sign * time > last:
            raise ValueError("Values in `t_eval` are not properly sorted.")
        last = sign * time
    return times


def read_events(events: Any) -> list[Any]:
    """Check the option `events`."""
    functions = [events] if callable(events) else events
    if not (isinstance(functions, list | tuple) and all(map(callable, functions))):
        raise ValueError(f"`events` must be a function or a list of them, but is {events!r:.80}.")
    for function in functions:
        terminal = getattr(function, "terminal", None)
        if terminal is not None and not (terminal >= 0 and int(terminal) == terminal):
            raise ValueError(
                f"The attribute `terminal` of an event must be a boolean or a positive integer, "
                f"but is {terminal!r}."
            )
    return list(functions)


def read_kinds(sensitivities: Any, p: Array | None) -> tuple[bool, bool]:
    """Return whether the derivatives by `p` and by `y0` are asked for."""
    if sensitivities is None:
        return False, False
    kinds = [sensitivities] if isinstance(sensitivities, str) else sensitivities
    if not (isinstance(kinds, list | tuple) and all(kind in ("p", "y0") for kind in kinds)):
        raise ValueError(
            f'`sensitivities` must be "p", "y0" or both in a tuple, but is {sensitivities!r:.80}.'
        )
    if "p" in kinds and p is None:
        raise ValueError('`sensitivities="p"` needs `p`.')
    return "p" in kinds, "y0" in kinds


def require_differentiable(
    settings: Settings, method: Method, problem: Problem, adjoint: bool
) -> None:
    """Refuse the options with which there are no sensitivities."""
    obstacles = {
        "`k` above 0, `quadrature`, `cascade` or `postprocess`": not method.radau,
        "a `mass` that is a function": problem.mass.function is not None,
        "a `var_index` above 1": problem.tolerance.excess is not None,
        "`fixed_step` or `mesh`, on which no switch is located": settings.mesh is not None,
        "Krylov solves": getattr(problem.arrange, "required", False),
    }
    for obstacle, present in obstacles.items():
        if present:
            raise unsupported(obstacle, adjoint)


def unsupported(obstacle: str, adjoint: bool) -> ValueError:
    """Return the error for derivatives that cannot be had."""
    subject = "`adjoint` is" if adjoint else "`sensitivities` are"
    return ValueError(f"{subject} not supported with {obstacle}.")
