"""The linear maps that jumps apply to tangents. An adjoint applies their transposes, last first.

All rest on one fact: what comes later by d leaves the state short by d times the jump of its slope.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array

ENTRY_BYTES = 600  # what a map or a page of the journal takes beside its arrays


class Carried:
    """Tangents, one in each row; or in an adjoint the gradients by the same things, as vectors.

    Attributes
    ----------
    y, p, inflow : ndarray
        Of the state, the parameters that may move, and the rates of infusions.
    delays : dict
        For each `Delay`, that of its time.
    """

    def __init__(self, y: Array, p: Array) -> None:
        self.y, self.p, self.inflow = y, p, np.zeros_like(y)
        self.delays: dict[Delay, Any] = {}


class Map:
    """Changes what is carried, in place."""

    def forward(self, carried: Carried) -> None:
        """Apply it to tangents."""
        raise NotImplementedError

    def backward(self, carried: Carried) -> None:
        """Apply its transpose to gradients."""
        raise NotImplementedError

    def kept(self) -> tuple[Map, int]:
        """Return a map that can go `backward` at any later time, and about its bytes."""
        return self, ENTRY_BYTES + sum(getattr(each, "nbytes", 0) for each in vars(self).values())


class Delay(Map):
    """Finds how much later something comes, from the gradient of its time."""

    def __init__(self, by_y: Array | None, by_p: Array) -> None:
        self.by_y, self.by_p = by_y, by_p

    def of(self, carried: Carried) -> Array:
        """Return that for each tangent."""
        return carried.p @ self.by_p + (0.0 if self.by_y is None else carried.y @ self.by_y)

    def forward(self, carried: Carried) -> None:
        carried.delays[self] = self.of(carried)

    def backward(self, carried: Carried) -> None:
        weight = carried.delays.pop(self, 0.0)
        carried.p += weight * self.by_p
        if self.by_y is not None:
            carried.y += weight * self.by_y


class Kick(Map):
    """Moves the state along a slope, for as long as a delay."""

    def __init__(self, slope: Array, delay: Delay) -> None:
        self._slope, self._delay = slope, delay

    def forward(self, carried: Carried) -> None:
        carried.y += carried.delays[self._delay][:, None] * self._slope

    def backward(self, carried: Carried) -> None:
        carried.delays[self._delay] = carried.delays.get(self._delay, 0.0) + carried.y @ self._slope


class Add(Map):
    """Adds what depends on the parameters to a component of the state, or of the `inflow`."""

    def __init__(self, component: int, by_p: Array, inflow: bool) -> None:
        self._component, self._by_p, self._inflow = component, by_p, inflow

    def forward(self, carried: Carried) -> None:
        target = carried.inflow if self._inflow else carried.y
        target[:, self._component] += carried.p @ self._by_p

    def backward(self, carried: Carried) -> None:
        carried.p += (carried.inflow if self._inflow else carried.y)[self._component] * self._by_p


class Compose(Map):
    """Replaces the state by a function with these derivatives by t, y and the parameters."""

    def __init__(self, matrix: Any, delay: Delay) -> None:
        self._matrix, self._delay = matrix, delay

    def forward(self, carried: Carried) -> None:
        inputs = np.column_stack([carried.delays[self._delay], carried.y, carried.p])
        carried.y = (self._matrix @ inputs.T).T

    def backward(self, carried: Carried) -> None:
        inputs, n = self._matrix.T @ carried.y, len(carried.y)
        carried.delays[self._delay] = carried.delays.get(self._delay, 0.0) + inputs[0]
        carried.y = inputs[1 : n + 1].copy()
        carried.p += inputs[n + 1 :]


class Impulse(Map):
    """Adds to the state, and has a delay: both are matrices times the state and the parameters."""

    def __init__(self, moves: Array, delays: Array, delay: Delay) -> None:
        self._moves, self._delays, self._delay = moves, delays, delay

    def backward(self, carried: Carried) -> None:
        inputs = self._moves @ carried.y + self._delays * carried.delays.pop(self._delay, 0.0)
        carried.y += inputs[: len(carried.y)]
        carried.p += inputs[len(carried.y) :]


class Forget(Map):
    """Sets some components to a constant."""

    def __init__(self, chosen: Array) -> None:
        self._chosen = chosen.copy()

    def forward(self, carried: Carried) -> None:
        carried.y[..., self._chosen] = 0

    backward = forward
