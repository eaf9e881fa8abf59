"""`Dose` and `Reset`: what the user does to a state from outside its equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._common import Array

Values = ArrayLike | Callable[[Any], ArrayLike]


def read_values(name: str, value: Any) -> Array:
    """Return a copy of one finite real number or of a vector of them."""
    try:
        array = np.asarray(value)
        real = array.dtype.kind in "iuf" or (
            array.dtype.kind == "O" and all(isinstance(each, Real) for each in array.flat)
        )
    except ValueError:
        real = False
    if not real or array.ndim > 1:
        raise ValueError(f"{name} must be a real number or a 1-D array, but is {value!r:.80}.")
    array = array.astype(float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but has NaN or inf.")
    return array


def common_length(owner: str, fields: dict[str, Array]) -> int:
    """Return the number of entries that some fields broadcast to, and check the durations."""
    lengths = {array.size for array in fields.values()} - {1}
    if len(lengths) > 1:
        shapes = ", ".join(f"`{name}` {array.shape}" for name, array in fields.items())
        raise ValueError(f"The shapes in {owner} do not broadcast: {shapes}.")
    if "duration" in fields and fields["duration"].min(initial=0) < 0:
        raise ValueError(f"`duration` of {owner} must not be negative.")
    return lengths.pop() if lengths else 1


def _freeze(owner: Any, *names: str) -> None:
    """Check and copy the fields that are no functions."""
    title, fields = f"a `{type(owner).__name__}`", {}
    for name in names:
        if not callable(getattr(owner, name)):
            fields[name] = array = read_values(f"`{name}` of {title}", getattr(owner, name))
            array.flags.writeable = False
            object.__setattr__(owner, name, array if array.ndim else float(array))
    common_length(title, fields)


@dataclass(frozen=True, eq=False)
class Dose:
    """Amounts that are given to one component at known times, at once or at a constant rate.

    Pass a list of doses as the option ``doses``. `amount`, `at` and `duration` broadcast against
    each other. Under `Model`, each may also be a function of ``p`` that returns such values.

    Parameters
    ----------
    into : int
        The index of the component.
    amount : float, array_like or callable
        How much is given each time.
    at : float, array_like or callable
        When, in any order. Times count in the half-open span ``[t0, t1)``, so solves that follow
        each other give each dose once. The output at such a time is the state before the dose.
    duration : float, array_like or callable, optional
        With 0, a bolus: the amount is added to the component. Otherwise an infusion:
        ``amount / duration`` is added to that component of ``fun`` for so long. Infusions may
        overlap, and one that has begun before the span runs on into it.

    See Also
    --------
    Reset : Any other change of the state.

    Examples
    --------
    >>> from vtd_ivp import Dose, Model
    >>> pills = Dose(into=0, amount=lambda p: 100 * p["F"], at=[0, 12, 24])
    >>> model = Model(lambda t, y, p: -p["k"] * y, doses=[pills], rtol=1e-6)
    >>> print(model.solve((0, 24), [0], {"k": 0.1, "F": 0.5}, t_eval=[0, 12, 24]).y.round(2))
    [[ 0.   15.06 19.6 ]]
    """

    into: int
    amount: Values
    at: Values
    duration: Values = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.into, Integral) or isinstance(self.into, bool):
            raise ValueError(f"`into` must be the index of a component, but is {self.into!r:.80}.")
        _freeze(self, "amount", "at", "duration")


@dataclass(frozen=True, eq=False)
class Reset:
    """A new state, at known times or wherever a function crosses zero.

    Pass a list of resets as the option ``resets``. What coincides acts in the order of the lists,
    doses first, and algebraic components are then made consistent. Under `Model`, `then` and
    `when` get ``p`` as ``fun`` does. They do not receive the ``args`` of ``solve_ivp``.

    Parameters
    ----------
    then : callable
        ``then(t, y)`` returns the new state.
    at : float, array_like or callable, optional
        The times, as for a `Dose`.
    when : callable, optional
        In place of `at`: the reset acts where ``when(t, y)`` crosses zero, and does so once, also
        if the new state lies on that surface. A zero at the start is no crossing. It is one if a
        dose or another reset carries the function across zero.
    direction : float, optional
        If positive, only crossings from below count; if negative, only those from above.

    Notes
    -----
    Resets that pile up, as with a ball that comes to rest, end the run with a message that names
    the time. The times at which each has acted are in ``t_resets``, on a result of `Model` and on
    a `VTDSolution`.

    Examples
    --------
    >>> from vtd_ivp import Model, Reset
    >>> bounce = Reset(lambda t, y: [0, -0.5 * y[1]], when=lambda t, y: y[0], direction=-1)
    >>> ball = Model(lambda t, y: [y[1], -10], resets=[bounce])
    >>> print(ball.solve((0, 2.6), [5, 0]).t_resets[0].round(6))
    [1.  2.  2.5]
    """

    then: Callable[..., ArrayLike]
    _: KW_ONLY
    at: Values | None = None
    when: Callable[..., float] | None = None
    direction: float = 0

    def __post_init__(self) -> None:
        if not callable(self.then):
            raise ValueError(f"`then` must be a function, but is {self.then!r:.80}.")
        if (self.at is None) == (self.when is None):
            raise ValueError("A `Reset` needs either `at` or `when`, and not both.")
        if not (self.when is None or callable(self.when)):
            raise ValueError(f"`when` must be a function, but is {self.when!r:.80}.")
        if not isinstance(self.direction, Real) or self.direction != self.direction:
            raise ValueError(f"`direction` must be -1, 0 or 1, but is {self.direction!r:.80}.")
        if self.when is None:
            if self.direction:
                raise ValueError("`direction` belongs to `when`, and has no meaning with `at`.")
            _freeze(self, "at")


def read_list(name: str, value: Any, kind: type) -> tuple[Any, ...]:
    """Check the option `doses` or `resets`."""
    items = () if value is None else (value,) if isinstance(value, kind) else value
    if not (isinstance(items, list | tuple) and all(isinstance(each, kind) for each in items)):
        raise ValueError(f"`{name}` must be a list of `{kind.__name__}`, but is {value!r:.80}.")
    return tuple(items)
