"""How the user's functions get the parameters, which the solver holds as a vector."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._common import Array

LOOKUPS = ("keys", "values", "items", "get")


class Labelled(np.ndarray):
    """A row from pandas. Programs read it as an array or by its names, so it serves both."""

    labels: ClassVar[dict[str, Any]] = {}

    def __getitem__(self, key: Any) -> Any:
        return self.labels[key] if isinstance(key, str) else np.asarray(self)[key]

    def __contains__(self, key: Any) -> bool:
        return key in (self.labels if isinstance(key, str) else np.asarray(self))

    def __getattr__(self, name: str) -> Any:
        return lookup(self.labels, name)


def lookup(labels: dict[str, Any], name: str) -> Any:
    """Return a method that an array with labels shares with a dict."""
    if not (labels and name in LOOKUPS):
        raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
    return getattr(labels, name)


class Form(NamedTuple):
    """The number of parameters, or None if the functions get none, and any names."""

    m: int | None = None
    names: tuple[Any, ...] | None = None
    labelled: bool = False  # whether they came from pandas, and not from a mapping

    def present(self, vector: Array) -> Any:
        """Return `p` for one call, from a vector of numbers or of symbols."""
        if self.names is None:
            return vector.copy()
        named = dict(zip(self.names, vector, strict=True))
        if not self.labelled:
            return named
        row: Any = vector.copy().view(Labelled) if type(vector) is np.ndarray else vector
        row.labels = named
        return row

    def bind(self, function: Any, p: Array) -> Any:
        """Return a function of t and y, which follows changes to the array `p`."""
        if self.m is None:
            return function
        if hasattr(function, "with_data"):  # machine code
            return function.with_data(p)
        if self.names is None:
            return lambda t, y: function(t, y, p.copy())
        return lambda t, y: function(t, y, self.present(p))


NO_FORM = Form()
