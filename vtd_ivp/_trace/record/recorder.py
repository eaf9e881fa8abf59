"""Calling a copy of `fun` on symbols, for one path at a time."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common import quiet
from ..._problem.parameters import Form
from ..tape.operations import MOST_OPERATIONS, T, Y
from ..tape.tape import Tape, TooLong
from . import arrays
from .kinds import NUMPY
from .mirror import Mirror
from .path import Fork, Path
from .refusal import KNOWN_FUNCTIONS, WHOLE_ARRAYS, Refusal, users_line
from .value import Value, inputs, make, nodes_of


class Failed(Refusal):
    """The copy raised an ordinary exception, which may be the function's own."""


def too_long() -> Refusal:
    """Return the refusal of a function that does too much."""
    return Refusal(f"it has more than {MOST_OPERATIONS} operations on single numbers", WHOLE_ARRAYS)


class Recorder:
    """Records ``fun(t, y)`` or ``fun(t, y, p)`` on states of a shape, or without one ``fun(p)``.

    With `paired` the state is complex, and each entry takes two nodes. The result is like the
    state, or if it is `free`, any real numbers.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        shape: tuple[int, ...] | None,
        paired: bool,
        form: Form,
        lasting: bool,
        free: bool,
    ) -> None:
        self.fun, self.mirror = fun, Mirror(lasting)
        self._shape, self._paired, self._form, self._free = shape, paired, form, free
        self.conditions: list[int] = []  # at which the last call has branched

    def __del__(self) -> None:
        self.mirror.release()

    def follow(self, tape: Tape, tree: Fork | None, point: list[float]) -> Fork | None:
        """Add the path that a point takes to a tape, and return the new tree if it was unknown."""
        mirror, tracer = self.mirror, sys.gettrace()
        mirror.path = path = Path(tape, point, tree, mirror)
        arguments: list[Any] = []
        if self._shape is not None:
            state = _vector(inputs(path, Y, tape.n, self._paired), self._shape)
            arguments = [make(path, T, NUMPY), state]
        if self._form.m is not None:
            p = _vector(inputs(path, Y + tape.n, tape.m, False), (tape.m,))
            arguments.append(p if self._form.names is None else self._form.present(p))
        try:
            try:
                mirror.caught = None
                if mirror.catches:
                    mirror.watch_handlers()
                with quiet():  # NumPy would report the flags that comparing a NaN leaves
                    result = mirror(self.fun)(*arguments)
            finally:
                if mirror.catches:
                    sys.settrace(tracer)
                self.conditions = path.conditions()
                mirror.require_untouched()
            self._require_same_meaning(path)
            return path.finish(self._results(path, result))
        except TooLong:
            raise too_long() from None
        except Exception as error:
            problem = f"this does not work while recording ({type(error).__name__}: {error})"
            raise Failed(problem, KNOWN_FUNCTIONS, users_line(error.__traceback__)) from None

    def _require_same_meaning(self, path: Path) -> None:
        caught, identity = self.mirror.caught, self.mirror.identity()
        if caught is not None:
            problem = f"{caught[0]} is caught here while recording, but maybe not in a plain call"
            raise Refusal(problem, "Test for that case with `if`.", caught[1])
        if identity is not None and path.compared:
            problem = "a recording cannot answer `is` or `case True` about a comparison"
            raise Refusal(problem, "Use the truth value itself, or `==`.", identity)

    def _results(self, path: Path, result: Any) -> list[int]:
        if self._free or self._shape is None:
            result = [result] if type(result) is Value else arrays.objects(result).ravel().tolist()
            size, paired = len(result), False
        else:
            size, paired = self._shape[0], self._paired
        nodes = None
        if type(result) in (list, tuple) and len(result) == size:
            nodes = nodes_of(path, list(result), paired)
        if nodes is None:
            array = arrays.objects(result)
            if array.shape in ((size,), (size, 1)) or array.size == size == 1:
                nodes = nodes_of(path, array.ravel().tolist(), paired)
        if nodes is None:
            raise TypeError(f"the result is not a vector of {size} numbers of the type of `y0`")
        return nodes


def _vector(symbols: list[Any], shape: tuple[int, ...]) -> arrays.Array:
    array = np.empty(len(symbols), object)
    array[:] = symbols
    return array.reshape(shape).view(arrays.Array)
