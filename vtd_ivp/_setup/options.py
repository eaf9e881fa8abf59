"""Checks of the options that `VTDMethod` shares with SciPy's solvers or adds to them."""

from __future__ import annotations

from math import inf, isfinite, nan, ulp
from typing import Any

import numpy as np

from .._common import Array, as_integer, warn
from .._control.mesh import SAME_TIME, Mesh
from .._problem.matrices import is_operator
from .._problem.tolerance import Tolerance
from .._scales import EPS, SQRT_EPS
from .._settings import ENDLESS, Limits

DEFAULT_RTOL, DEFAULT_ATOL = 1e-3, 1e-6
SMALLEST_RTOL = 100 * EPS


def _reals(name: str, value: Any, expected: str) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iufO":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"`{name}` must be {expected}, but is {value!r:.80}.")


def _number(name: str, value: Any) -> float:
    if type(value) is float:
        return value
    array = _reals(name, value, "a real number")
    if array.size != 1:
        raise ValueError(f"`{name}` must be a single number, but has shape {array.shape}.")
    return array.item()


def _positive(name: str, value: Any) -> float:
    number = _number(name, value)
    if not number > 0:
        raise ValueError(f"`{name}` must be positive, but is {value!r}.")
    return number


def _per_component(name: str, value: Any, n: int) -> tuple[Array, float]:
    """Return a tolerance for each component, and the smallest."""
    values = np.empty(n)
    if isinstance(value, float):
        least = most = value
    else:
        value = _reals(name, value, "a number or one number per component")
        if value.ndim and value.shape != (n,):
            raise ValueError(f"`{name}` has wrong shape: expected () or ({n},), got {value.shape}.")
        least, most = value.min(initial=inf), value.max(initial=0)
    if not (least >= 0 and (most < inf or name == "atol")):  # an infinite `atol` frees a component
        raise ValueError(f"`{name}` must be positive or zero, but is {value!r:.80}.")
    values[:] = value
    return values, float(least)


def read_tolerance(rtol: Any, atol: Any, var_index: Any, n: int) -> Tolerance:
    """Check `rtol`, `atol` and `var_index`."""
    relative, tightest = _per_component("rtol", DEFAULT_RTOL if rtol is None else rtol, n)
    absolute, _ = _per_component("atol", DEFAULT_ATOL if atol is None else atol, n)
    if tightest < SMALLEST_RTOL:
        warn(
            "At least one element of `rtol` is too small. "
            f"Setting `rtol = np.maximum(rtol, {SMALLEST_RTOL})`."
        )
        relative, tightest = np.maximum(relative, SMALLEST_RTOL), SMALLEST_RTOL
    excess = None
    if var_index is not None:
        index = _reals("var_index", var_index, "1, 2 or 3 for each component")
        if index.shape != (n,) or not np.isin(index, (1, 2, 3)).all():
            raise ValueError(
                f"`var_index` must hold 1, 2 or 3 for each of the {n} components, "
                f"but is {var_index!r:.80}."
            )
        excess = index - 1 if (index > 1).any() else None
    return Tolerance(relative, absolute, tightest, 0.0, excess)


def read_limits(first_step: Any, max_step: Any, min_step: Any, tstops: Any) -> Limits:
    """Check the bounds on the step size, and `tstops`."""
    longest, shortest, stops = _positive("max_step", max_step), _number("min_step", min_step), []
    if not 0 <= shortest <= longest or shortest == inf:
        raise ValueError(f"`min_step` must lie between 0 and `max_step`, but is {min_step!r}.")
    first = None if first_step is None else _positive("first_step", first_step)
    if tstops is not None:
        times = _reals("tstops", tstops, "a sequence of times")
        if times.ndim > 1 or not np.isfinite(times).all():
            raise ValueError(
                f"`tstops` must be a 1-D sequence of finite times, but is {tstops!r:.80}."
            )
        stops = times.ravel().tolist()
    return Limits(first, longest, shortest, stops)


def check_first_step(limits: Limits, span: float) -> None:
    """Raise a ValueError if `first_step` is longer than the span."""
    if limits.first_step is not None and (limits.first_step > span or limits.first_step == inf):
        raise ValueError(f"`first_step` exceeds bounds: it must be at most {span!r}.")


def read_max_step(max_step: Any, min_step: float) -> float:
    """Check a `max_step` that was assigned to a solver."""
    return read_limits(None, max_step, min_step, None).max_step


def read_mesh(fixed_step: Any, mesh: Any, t0: float, bound: float, limits: Limits) -> Mesh:
    """Check `fixed_step` and `mesh`, of which at least one is given."""
    if fixed_step is not None and mesh is not None:
        raise ValueError("`fixed_step` and `mesh` exclude each other; give one of them.")
    if limits.first_step is not None:
        raise ValueError("`first_step` must be None with `fixed_step` or `mesh`.")
    if mesh is None:
        shortest = longest = _positive("fixed_step", fixed_step)
        if not ulp(max(abs(t0), abs(bound) if isfinite(bound) else 0)) <= longest < inf:
            raise ValueError(
                f"`fixed_step` must be finite and exceed the spacing of numbers in `t_span`, "
                f"but is {fixed_step!r}."
            )
        if ENDLESS * longest < abs(bound - t0) < inf:
            warn(
                f"`fixed_step` = {longest:g} means {abs(bound - t0) / longest:.1e} steps, "
                "unless an event ends the run."
            )
        points = Mesh(t0, longest)
    else:
        times = _mesh_times(mesh, t0, bound)
        sizes = abs(np.diff(times))
        shortest, longest = sizes.min(initial=inf), sizes.max(initial=0)
        points = Mesh(t0, 0.0, times.tolist())
    if longest > (1 + SQRT_EPS) * limits.max_step or (1 + SQRT_EPS) * shortest < limits.min_step:
        raise ValueError(
            "The steps of `fixed_step` or `mesh` must lie between `min_step` and `max_step`."
        )
    return points


def _mesh_times(mesh: Any, t0: float, bound: float) -> Array:
    times = _reals("mesh", mesh, "a sequence of times")
    if times.ndim != 1 or times.size == 0 or not np.isfinite(times).all():
        raise ValueError(f"`mesh` must be a 1-D sequence of finite times, but is {mesh!r:.80}.")
    close = SAME_TIME * ulp(max(abs(t0), abs(bound))) if isfinite(bound) else nan
    if not (abs(times[0] - t0) <= close and abs(times[-1] - bound) <= close):
        raise ValueError(
            f"`mesh` must run from {t0!r} to {bound!r} like `t_span`, "
            f"but runs from {times[0].item()!r} to {times[-1].item()!r}."
        )
    times[0], times[-1] = t0, bound
    if not (np.diff(times) * np.sign(bound - t0) > 0).all():
        raise ValueError("`mesh` must be strictly monotone, in the direction of `t_span`.")
    return times


def read_band(lband: Any, uband: Any, n: int) -> tuple[int, int] | None:
    """Check `lband` and `uband`; as in LSODA, one that is missing is zero."""
    if lband is None and uband is None:
        return None
    widest = max(n - 1, 0)
    lower = 0 if lband is None else as_integer("lband", lband, 0, widest)
    return lower, 0 if uband is None else as_integer("uband", uband, 0, widest)


def read_nonnegative(nonnegative: Any, n: int, is_complex: bool) -> Array | None:
    """Return a mask of the components that are never negative, or None if there are none."""
    if nonnegative is None or nonnegative is False:
        return None
    mask = np.zeros(n, dtype=bool)
    try:
        chosen = np.asarray(nonnegative)
    except ValueError:
        chosen = np.asarray(None)
    if chosen.dtype.kind == "b" and chosen.shape in ((), (n,)):
        mask[:] = chosen
    elif chosen.dtype.kind in "iu" and chosen.ndim <= 1 and ((chosen >= -n) & (chosen < n)).all():
        mask[chosen] = True
    elif chosen.shape != (0,):
        raise ValueError(
            f"`nonnegative` must be True, indices of components or a boolean mask of shape ({n},), "
            f"but is {nonnegative!r:.80}."
        )
    if not mask.any():
        return None
    if is_complex:
        raise ValueError("`nonnegative` needs a real state, but `y0` is complex.")
    return mask


def require_nonnegative(mask: Array, y0: Array) -> None:
    """Raise a ValueError if a state is negative where it must not be."""
    if (y0[mask] < 0).any():
        index = int(np.argmax(mask & (y0 < 0)))
        raise ValueError(f"`y0[{index}]` is {y0[index]:g}, although it is `nonnegative`.")


def read_krylov(linear_solver: Any, preconditioner: Any, implied: dict[str, bool]) -> bool:
    """Tell whether Krylov solves are asked for, or `implied` by one of these options."""
    named = isinstance(linear_solver, str) and linear_solver in ("direct", "krylov")
    if not (named or linear_solver is None or callable(linear_solver)):
        raise ValueError(
            f'`linear_solver` must be "direct", "krylov", a function or None, '
            f"but is {linear_solver!r:.80}."
        )
    if not (preconditioner is None or callable(preconditioner)) or is_operator(preconditioner):
        raise ValueError(
            "`preconditioner` must be a function of t, y and gamma, or None, "
            f"but is {preconditioner!r:.80}."
        )
    for name, present in implied.items():
        if present:
            return require_krylov(linear_solver, name)
    return linear_solver == "krylov"


def require_krylov(linear_solver: Any, reason: str) -> bool:
    """Raise a ValueError if `linear_solver` rules out Krylov solves."""
    if linear_solver not in (None, "krylov"):
        raise ValueError(f'{reason} needs `linear_solver` to be "krylov" or None.')
    return True
