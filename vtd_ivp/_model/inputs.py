# compiled
"""The forms that parameters and initial states may have."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._common import Array
from .._doses import read_values
from .._problem.parameters import NO_FORM, Form
from .request import read_vectors
from .task import SteadyState


def read_parameters(p: Any, axes: int) -> tuple[Array | None, Form]:
    """Return a vector, or with two `axes` perhaps a row for each member, and how to present it."""
    if p is None:
        return None, NO_FORM
    if type(p) is np.ndarray or type(p) is list:
        values = read_vectors("`p`", p, axes, False)
        return values, Form(values.shape[-1])
    if isinstance(p, Mapping):
        return _table(p, axes), Form(len(p), tuple(p))
    names = tuple(p.keys()) if hasattr(p, "keys") else ()  # pandas
    if not (names and all(isinstance(name, str) for name in names)):
        values = read_vectors("`p`", p, axes, False)
        return values, Form(values.shape[-1])
    if len(set(names)) < len(names):
        return read_vectors("`p`", p, axes, False), Form(len(names))
    return _table({name: p[name] for name in names}, axes), Form(len(names), names, True)


def _table(p: Mapping[Any, Any], axes: int) -> Array:
    if all(isinstance(value, float | int) for value in p.values()):
        vector = np.array([*p.values()], float)
        if np.isfinite(vector).all():
            return vector
    columns = {name: read_values(f"`p[{name!r}]`", value) for name, value in p.items()}
    lengths = {name: len(column) for name, column in columns.items() if column.ndim}
    if lengths and axes == 1:
        name = next(iter(lengths))
        raise ValueError(f"`p[{name!r}]` must be one real number. For many, use `solve_many`.")
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns of `p` must have one length, but have {lengths}.")
    return np.stack(np.broadcast_arrays(*columns.values()), axis=-1)


def read_wrt(wrt: Any, form: Form, wanted: bool) -> tuple[int, ...]:
    """Return the places in `p` of the parameters to differentiate by."""
    m = form.m or 0
    if wrt is None:
        return tuple(range(m)) if wanted else ()
    if not wanted:
        raise ValueError('`wrt` needs `sensitivities="p"` or `adjoint=True`.')
    places = {name: place for place, name in enumerate(form.names or ())}
    chosen = []
    each: Any
    for each in [wrt] if isinstance(wrt, str) or not np.iterable(wrt) else wrt:
        index = isinstance(each, Integral) and not isinstance(each, bool)
        if (index or isinstance(each, str | tuple)) and each in places:
            chosen.append(places[each])
        elif index and -m <= each < m:
            chosen.append(int(each) % m)
        else:
            known = f"the names {list(places)}" if places else f"{m} entries and no names"
            raise ValueError(f"`wrt` asks for {each!r:.80}, but `p` has {known:.400}.")
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"`wrt` names a parameter twice: {wrt!r:.80}.")
    return tuple(chosen)


def read_start(
    y0: Any, p: Array | None, form: Form, wrt: tuple[int, ...], axes: int
) -> tuple[Array, Any]:
    """Return the initial states, and what their derivatives by `p` come from."""
    if isinstance(y0, SteadyState):
        if not y0.success:
            raise ValueError(f"`y0` is a steady state that was not found. {y0.message}")
        if wrt and not y0.has_columns(form, wrt):
            raise ValueError(
                "`y0` is a steady state without the derivatives that are needed. Find it with "
                '`sensitivities="p"` and the same `wrt`, or pass its `y` to hold it fixed.'
            )
        if wrt and not np.isfinite(y0.dy_dp).all():
            raise ValueError("`y0` is a steady state without finite derivatives by all of `wrt`.")
        return read_vectors("`y0`", y0.y, 1, True), y0.dy_dp if wrt else None
    if not callable(y0):
        return read_vectors("`y0`", y0, axes, True), None
    if p is None:
        raise ValueError("`y0` is a function, which needs `p`.")
    if p.ndim == 1:
        return read_vectors("The result of `y0`", y0(form.present(p)), 1, True), y0
    rows = [
        read_vectors(f"The result of `y0` for member {index}", y0(form.present(row)), 1, True)
        for index, row in enumerate(p)
    ]
    return read_vectors("The results of `y0`", rows or np.zeros((0, 0)), 2, True), y0
