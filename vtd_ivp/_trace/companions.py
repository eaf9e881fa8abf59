"""The user's functions beside `fun`: events, resets, and values that depend on the parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Array
from .._problem.parameters import NO_FORM, Form
from .archive import Archive, Notice
from .trace import NO_PARAMETERS, Trace

MOST_ARCHIVES = 256
NO_STATE = np.zeros(0)


class Companions:
    """Gives functions the parameters of one solve.

    Their recordings are kept on the `shelf`, or without one, none are made.
    """

    def __init__(
        self, form: Form = NO_FORM, p: Array = NO_PARAMETERS, shelf: dict[Any, Any] | None = None
    ) -> None:
        self.form, self.p, self.shelf = form, p, shelf

    def archive(self, function: Any, y: Array | None) -> Archive | None:
        """Return the recordings of a function of such states, or with None, of `p` alone."""
        shelf, shape = self.shelf, None if y is None else y.shape
        if shelf is None:
            return None
        paired = y is not None and y.dtype.kind == "c"
        key = id(function), shape, paired, self.form
        archive = shelf.get(key)  # which keeps the function, and so its id, alive
        if archive is None or archive.changed():
            if len(shelf) >= MOST_ARCHIVES:
                shelf.clear()
            archive = shelf[key] = Archive(
                function, shape, paired, self.form, Notice(silent=True), True, True
            )
        return archive


class Companion:
    """A function of t and y, or with `alone` of `p` alone, whose results are real when recorded.

    One that cannot be recorded is called plainly, without a word.
    """

    def __init__(
        self, name: str, function: Callable[..., Any], owner: Companions, alone: bool = False
    ) -> None:
        self.name, self.function, self.p = name, function, owner.p
        self._owner, self._alone = owner, alone
        self._trace: Trace | None = None
        self._tried = False

    def __call__(self, t: float, y: Array) -> Any:
        """Call it with the parameters of the solve."""
        return self.at(t, y, self.p)

    def at(self, t: float, y: Array, p: Array) -> Any:
        """Call it with any parameters."""
        form = self._owner.form
        if self._alone:
            return self.function(form.present(p))
        return self.function(t, y) if form.m is None else self.function(t, y, form.present(p))

    def trace(self, t: float, y: Array) -> Trace | None:
        """Return its recording, which is begun at the first point that is asked about."""
        if not self._tried:
            self._tried, kind = True, y.dtype
            archive = self._owner.archive(self.function, None if self._alone else y)
            if archive is not None:
                function, form, p = self.function, self._owner.form, self.p
                plain = Companion(self.name, function, Companions(form, p), self._alone)
                trace = Trace(
                    archive, lambda t, y: np.array(plain(t, y.view(kind).copy()), float).ravel(), p
                )
                self._trace = trace if trace.start(t, y.view(float)) else None
        return self._trace
