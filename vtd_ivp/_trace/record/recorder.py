"""Calling a copy of `fun` on symbols, for one path at a time."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common import quiet
from ..tape.operations import MOST_OPERATIONS, T, Y
from ..tape.tape import Tape, TooLong
from . import arrays
from .kinds import NUMPY
from .mirror import Mirror
from .path import Fork, Path
from .refusal import KNOWN_FUNCTIONS, WHOLE_ARRAYS, Refusal, users_line
from .value import inputs, make, nodes_of


class Failed(Refusal):
    """The copy raised an ordinary exception, which may be the function's own."""


def too_long() -> Refusal:
    """Return the refusal of a function that does too much."""
    return Refusal(f"it has more than {MOST_OPERATIONS} operations on single numbers", WHOLE_ARRAYS)


class Recorder:
    """Records ``fun(t, y)``, or ``fun(t, y, p)``, on states of a given shape.

    With `paired` the state is complex, and each entry takes two nodes. The result is like the
    state, or one real number if it is `scalar`.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        shape: tuple[int, ...],
        paired: bool,
        with_p: bool,
        lasting: bool,
        scalar: bool,
    ) -> None:
        self.fun, self.mirror = fun, Mirror(lasting)
        self._shape, self._paired, self._with_p, self._scalar = shape, paired, with_p, scalar
        self.conditions: list[int] = []  # at which the last call has branched

    def __del__(self) -> None:
        self.mirror.release()

    def follow(self, tape: Tape, tree: Fork | None, point: list[float]) -> Fork | None:
        """Add the path that a point takes to a tape, and return the new tree if it was unknown."""
        mirror, tracer = self.mirror, sys.gettrace()
        mirror.path = path = Path(tape, point, tree, mirror)
        arguments = [
            make(path, T, NUMPY),
            _vector(inputs(path, Y, tape.n, self._paired), self._shape),
        ]
        if self._with_p:
            arguments.append(_vector(inputs(path, Y + tape.n, tape.m, False), (tape.m,)))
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
        caught, identity = self.mirror.caught, self.mirror.identity
        if caught is not None:
            problem = f"{caught[0]} is caught here while recording, but maybe not in a plain call"
            raise Refusal(problem, "Test for that case with `if`.", caught[1])
        if identity is not None and path.compared:
            problem = "a recording cannot answer `is` or `case True` about a comparison"
            raise Refusal(problem, "Use the truth value itself, or `==`.", identity)

    def _results(self, path: Path, result: Any) -> list[int]:
        size, paired = (1, False) if self._scalar else (self._shape[0], self._paired)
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
