"""What the `solve_ivp` that is constructing a solver keeps from it.

It does not pass its events on, and compares their signs only at the ends of steps. Ours are several
times longer than those of SciPy's methods. To cut every step as fine as theirs would take away
most of our speed, from the many runs without events too. So this one look is taken at the
caller's own arguments, by their public names.
"""

from __future__ import annotations

import inspect
import sys
from typing import Any

from scipy.integrate import solve_ivp

from .._problem.matrices import is_operator

# Constructors of subclasses, and functions around them, may stand in between.
DEPTH = 8
SOLVE_IVP = inspect.unwrap(solve_ivp).__code__


def events_of_caller(solver: Any) -> tuple[list[Any], tuple[Any, ...]] | None:
    """Return the event functions and their further arguments, or None for another caller."""
    own = sys._getframe(1)
    frame = own.f_back
    for _ in range(DEPTH):
        # Beyond another of our solvers, `solve_ivp` would be busy with that one.
        if frame is None or frame.f_code is own.f_code:
            break
        if frame.f_code is SOLVE_IVP:
            names = frame.f_locals
            events, args, method = names.get("events"), names.get("args"), names.get("method")
            if "solver" in names or not (isinstance(method, type) and isinstance(solver, method)):
                break
            events = [] if events is None else [events] if callable(events) else list(events)
            return events, () if args is None else tuple(args)
        frame = frame.f_back
    return None


def without_args(jac: Any) -> Any:
    """Return a `LinearOperator` that `solve_ivp` has taken for a function and given `args`."""
    if getattr(jac, "__qualname__", None) == "solve_ivp.<locals>.<lambda>":
        given = inspect.getclosurevars(jac).nonlocals.get("jac")
        return given if is_operator(given) else jac
    return jac
