"""The events of the `solve_ivp` that is constructing a solver.

It does not pass them on, and compares their signs only at the ends of steps. Ours are several
times longer than those of SciPy's methods. To cut every step as fine as theirs would take away
most of our speed, from the many runs without events too. So this one look is taken at the
caller's own arguments, by their public names.
"""

from __future__ import annotations

import sys
from typing import Any

# Constructors of subclasses, and functions around them, may stand in between.
DEPTH = 8


def events_of_caller() -> tuple[list[Any], tuple[Any, ...]] | None:
    """Return the event functions and their further arguments, or None for another caller."""
    own = sys._getframe(1)
    frame = own.f_back
    for _ in range(DEPTH):
        # Beyond another of our solvers, `solve_ivp` would be busy with that one.
        if frame is None or frame.f_code is own.f_code:
            break
        if frame.f_code.co_name == "solve_ivp":
            names = frame.f_locals
            events, args = names.get("events"), names.get("args")
            if "solver" in names:
                break
            events = [] if events is None else [events] if callable(events) else list(events)
            return events, () if args is None else tuple(args)
        frame = frame.f_back
    return None
