"""What every layer shares: array types, failures and warnings."""

from __future__ import annotations

import numbers
import sys
import warnings
from types import FrameType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The dtype is float64, complex128 or, in high precision, object.
Array = NDArray[Any]


class Interval(NamedTuple):
    """A step from `t` to `end`, and the window of times at which `fun` may be called."""

    t: Any
    h: Any
    end: Any
    earliest: Any
    latest: Any

    def time(self, x: Any) -> Any:
        """Return the time at which to call `fun` for the fraction `x` of the step."""
        t = self.end if x == 1 else self.t + x * self.h
        return min(max(t, self.earliest), self.latest)


class StepFailure(Exception):
    """The run cannot go on. The message names the cause and a remedy."""


def stopped(t: Any, reason: object) -> str:
    """Return the message of a run that has failed."""
    return f"Stopped at t = {float(t)!r}. {reason}"


def quiet() -> np.errstate:
    """Keep the solver's own arithmetic clear of the user's floating-point traps."""
    return np.errstate(all="ignore")


def breathe() -> None:
    """Let a compiled loop answer Ctrl-C and give other threads their turn, as any bytecode does."""


def warn(message: str) -> None:
    """Issue a UserWarning that points at the user's call, outside this package and SciPy."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("vtd_ivp", "scipy"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def as_integer(name: str, value: Any, lowest: int, highest: int | None = None) -> int:
    """Return an integer option, or raise a ValueError that names it."""
    whole = type(value) is int or (isinstance(value, numbers.Integral) and type(value) is not bool)
    if not whole or value < lowest or (highest is not None and value > highest):
        bounds = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
        raise ValueError(f"`{name}` must be an integer {bounds}, but is {value!r}.")
    return int(value)
