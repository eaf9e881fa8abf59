"""The checked arguments of a solve."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from .._common import Array
from .._problem.parameters import NO_FORM, Form


class Task(NamedTuple):
    """What is to be solved, but for the options. In an ensemble `y0` or `p` has a leading axis."""

    t0: float
    bound: float
    y0: Array
    p: Array | None
    form: Form = NO_FORM
    times: Array | None = None
    dense: bool = False
    events: list[Callable[..., Any]] | None = None
    doses: tuple[Any, ...] = ()
    resets: tuple[Any, ...] = ()
    kinds: tuple[bool, bool] = (False, False)  # whether derivatives by `p` and by `y0` are wanted
    wrt: tuple[int, ...] = ()
    origin: Any = None  # the function of `p` that has given `y0`, or the derivatives of `y0`
    tangents: tuple[Array, Array, Array] | None = None  # to go on from: seeds, values and sizes
    budget: float = 0.0  # the bytes for the journal of an adjoint, if one is wanted
    period: float = inf  # in which the doses repeat
    until: Any = None  # gets the driver and the run after each step, and tells whether that ends it

    def differentiates(self) -> bool:
        """Tell whether the run has tangents."""
        return self.budget > 0 or self.kinds[0] or self.kinds[1]


class SteadyState(OptimizeResult):
    """A result that can be the start of a solve. It keeps its `wrt` out of sight."""

    def note(self, form: Form, wrt: tuple[int, ...]) -> None:
        """Remember what the columns of ``dy_dp`` belong to."""
        object.__setattr__(self, "_columns", _columns(form, wrt))

    def has_columns(self, form: Form, wrt: tuple[int, ...]) -> bool:
        """Tell whether it has the derivatives by just these parameters."""
        return "dy_dp" in self and getattr(self, "_columns", None) == _columns(form, wrt)


def _columns(form: Form, wrt: tuple[int, ...]) -> list[Any]:
    return [place if form.names is None else form.names[place] for place in wrt]
