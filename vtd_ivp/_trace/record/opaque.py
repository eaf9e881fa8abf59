"""Calls that cannot be looked into. The recording makes them itself, with floats.

Their arguments are built anew for each call, down to the closures of callbacks. Their results may
be any objects, from which the numbers are read in the way that the function has read them.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from numbers import Real
from operator import getitem, itemgetter
from types import CellType, FunctionType, MethodType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..tape.routines import Routine
from .arrays import Array, constant, has_symbols, objects, real
from .bytecode import habits_of
from .containers import FrozenDict, FrozenList, Table
from .kinds import COMPLEXES, NUMPY, TRUTH, TRUTHS, StandIn
from .origin import NUMERICAL, is_from, module_of
from .refusal import KNOWN_FUNCTIONS, MARK, Refusal, side_effect
from .value import Complex, Value, make

if TYPE_CHECKING:
    from .mirror import Mirror

# Each input costs two calls for the Jacobian, and each output a read. With more of either, such as
# an FFT of the state, plain calls are faster.
MOST_NUMBERS = 32
Build = Callable[[list[float]], Any]


class Arguments:
    """Plans how to build plain objects from the values of the symbols in them.

    In a `trial` the user's functions still run on stand-ins, which refuse side effects.

    Attributes
    ----------
    nodes : dict
        The place of each symbol's node among the values.
    calls_back : bool
        Whether a function of the user's is among the objects.
    """

    def __init__(self, nodes: dict[int, int], trial: bool) -> None:
        self.nodes, self._trial, self._varying, self.calls_back = nodes, trial, 0, False

    def plan(self, thing: Any) -> Build:
        """Return the function that builds something."""
        before, build = self._varying, self._plan(thing)
        return build if self._varying > before else partial(_fixed, build([]))

    def _plan(self, thing: Any) -> Build:
        kind = type(thing)
        if kind is Value:
            self._varying += 1
            place, cast = self.nodes.setdefault(thing.node, len(self.nodes)), CASTS[thing.kind]
            return itemgetter(place) if cast is float else lambda values: cast(values[place])
        if kind is Complex:
            parts = self.plan((thing.real, thing.imag))
            return lambda values: np.complex128(complex(*parts(values)))
        if isinstance(thing, np.ndarray) and (kind is Array or has_symbols(thing)):
            return self._array(thing.view(Array))
        if kind in (list, tuple, FrozenList, Table):
            builds = [self.plan(each) for each in thing]
            whole = tuple if isinstance(thing, tuple) else FrozenList if self._trial else list
            return lambda values: whole([build(values) for build in builds])
        if kind in (dict, FrozenDict):
            items = self.plan(tuple(thing.items()))
            return lambda values: (FrozenDict if self._trial else dict)(items(values))
        if kind is FunctionType and MARK in thing.__globals__:
            return self._function(thing)
        if kind is MethodType or kind is partial:
            fields = (thing.__func__, thing.__self__) if kind is MethodType else _fields(thing)
            parts = self.plan(fields)
            return lambda values: (MethodType if kind is MethodType else _partial)(*parts(values))
        if kind is Outcome:
            call, steps = self.plan(thing._call), thing._steps
            return lambda values: _follow(_invoke(*call(values)), steps)
        return self._object(thing)

    def _array(self, array: Array) -> Build:
        if not has_symbols(array):
            return partial(_fixed, np.array(constant(array)))
        entries, dtype = self.plan(tuple(objects(array).flat)), array.dtype
        return lambda values: np.array(entries(values), dtype).reshape(array.shape)

    def _function(self, function: FunctionType) -> Build:
        code, names, self.calls_back = function.__code__, function.__globals__, True
        store = habits_of(code, code.co_freevars).store
        if store is not None:
            raise side_effect(f"assigning to the outer variable `{store[0]}`")
        names = names if self._trial else names.names  # type: ignore[attr-defined]
        cells = [self.plan(cell.cell_contents) for cell in function.__closure__ or ()]
        defaults, keywords = self.plan(function.__defaults__), self.plan(function.__kwdefaults__)

        def build(values: list[float]) -> Any:
            closure = tuple([CellType(cell(values)) for cell in cells])
            made = FunctionType(code, names, None, defaults(values), closure)
            made.__kwdefaults__ = keywords(values)
            return made

        return build

    def _object(self, thing: Any) -> Build:
        if not isinstance(thing, StandIn):
            return partial(_fixed, thing)
        inner = thing._real
        users = hasattr(type(thing), "_own") and not is_from(type(inner), NUMERICAL)
        if users and thing._own:  # type: ignore[attr-defined]
            parts = self.plan(tuple(inner) if isinstance(inner, tuple) else vars(inner))
            return lambda values: _refilled(inner, parts(values))
        self.calls_back = self.calls_back or (users and callable(thing))
        return partial(_fixed, thing if self._trial and users else inner)


CASTS = {0: float, NUMPY: np.float64, TRUTH: bool, NUMPY | TRUTH: np.bool_}


def _fixed(thing: Any, values: list[float]) -> Any:
    return thing


def _fields(function: partial[Any]) -> tuple[Any, ...]:
    return function.func, function.args, function.keywords


def _partial(function: Any, args: Any, options: Any) -> Any:
    return partial(function, *args, **options)


def _invoke(function: Any, args: Any, options: Any) -> Any:
    return function(*args, **options)


def _refilled(original: Any, parts: Any) -> Any:
    if isinstance(original, tuple):
        return tuple.__new__(type(original), parts)
    made = copy.copy(original)
    vars(made).update(parts)
    return made


def _follow(thing: Any, steps: Any) -> Any:
    for step, key in steps:
        thing = step(thing, key)
    return thing


def _plainly(function: Any, *args: Any, **options: Any) -> Any:
    return constant(function(*args, **options))


def returning_arrays(thing: Any) -> Any:
    """Return an argument such that, if it is called back, it returns plain arrays."""
    users = type(thing) in (FunctionType, MethodType, partial) or hasattr(type(thing), "_own")
    return partial(_plainly, thing) if users and callable(thing) else thing


class Call(Routine):
    """A function with its arguments."""

    def __init__(self, arguments: Arguments, function: Any, args: Any, options: Any) -> None:
        self._function, self._args = arguments.plan(function), [*map(arguments.plan, args)]
        self._options = arguments.plan(options)

    def run(self, inputs: list[float]) -> Any:
        args = [build(inputs) for build in self._args]
        return self._function(inputs)(*args, **self._options(inputs))


def cannot(function: Any, reason: str = "") -> Refusal:
    """Return the refusal of a call."""
    name = getattr(function, "__qualname__", None) or type(function).__name__
    parts = [part for part in module_of(function).split(".")[:2] if part[:1] not in ("", "_")]
    problem = f"`{'.'.join([*parts, name])}` cannot be recorded{reason}"
    return Refusal(problem, KNOWN_FUNCTIONS)


def call(mirror: Mirror, function: Any, args: Any, options: dict[str, Any]) -> Any:
    """Put a call on the tape, and return what stands for its result."""
    path, arguments = mirror.path, Arguments({}, False)
    routine, nodes = Call(arguments, function, args, options), arguments.nodes
    if len(nodes) > MOST_NUMBERS:
        raise cannot(function, f" with over {MOST_NUMBERS} numbers that depend on `t` or `y`")
    values = [path.value(node) for node in nodes]
    if arguments.calls_back:
        trial = Arguments(nodes, True)
        given = [returning_arrays(trial.plan(each)(values)) for each in (*args, *options.values())]
        named = dict(zip(options, given[len(args) :], strict=True))
        before, mirror.in_trial = mirror.in_trial, True
        try:
            trial.plan(function)(values)(*given[: len(args)], **named)
        finally:
            mirror.in_trial = before
    result = routine.run(values)
    if result is None:
        raise side_effect(f"a call of `{getattr(function, '__name__', function)}` without a result")
    whole = Outcome(mirror, (function, args, options), path.call(routine, [*nodes]), (), result)
    return _stand_in(whole, (), result)


def _stand_in(whole: Outcome, steps: Any, value: Any) -> Any:
    """Return what stands for the part of a result to which these steps lead."""
    path = whole._mirror.path

    def number(steps: Any, sample: Any) -> Any:
        if isinstance(sample, COMPLEXES):
            return Complex(*(number((*steps, (getattr, n)), 0.0) for n in ("real", "imag")))
        node = path.tape.part(whole._node, steps, isinstance(sample, float | np.floating))
        path.require_finite(node)
        return make(path, node, NUMPY * isinstance(sample, np.generic) | TRUTH * _is_truth(sample))

    if isinstance(value, (Real, *COMPLEXES, *TRUTHS)):
        return number(steps, value)
    if type(value) is tuple:
        return tuple(_stand_in(whole, (*steps, (getitem, i)), x) for i, x in enumerate(value))
    if isinstance(value, str | None):
        number((*steps, (_expect, value)), 0)
        return value
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        return Outcome(whole._mirror, whole._call, whole._node, steps, value)
    if value.size > MOST_NUMBERS:
        raise cannot(real(whole._call[0]), f" with over {MOST_NUMBERS} results")
    number((*steps, (getattr, "shape"), (_expect, value.shape)), 0)
    array = np.empty(value.shape, object)
    for index in np.ndindex(value.shape):
        array[index] = number((*steps, (getitem, index)), value[index])
    return array.view(Array)


def _is_truth(sample: Any) -> bool:
    return isinstance(sample, TRUTHS)


def _expect(thing: Any, expected: Any) -> float:
    return 0.0 if thing == expected else np.nan


class Outcome(StandIn):
    """A result, or a part of one, that is no number yet: a frozen distribution, say."""

    def __init__(self, mirror: Mirror, call: Any, node: int, steps: Any, value: Any) -> None:
        self._mirror, self._call, self._node = mirror, call, node
        self._steps, self._value = steps, value

    @property
    def _real(self) -> Any:
        raise cannot(self._call[0], " where its result is used like this")

    def _part(self, step: Callable[[Any, Any], Any], key: Any) -> Any:
        return _stand_in(self, (*self._steps, (step, key)), step(self._value, key))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self._part(getattr, name)

    def __getitem__(self, key: Any) -> Any:
        return self._part(getitem, key)

    def __len__(self) -> int:
        return int(self._part(_follow, ((getattr, "__len__"), (_call_with, ()))))

    def __iter__(self) -> Any:
        return map(self.__getitem__, range(len(self)))

    def __call__(self, *args: Any, **options: Any) -> Any:
        return call(self._mirror, self, args, options)

    def __bool__(self) -> bool:
        return self._real

    __eq__ = __format__ = __str__ = lambda self, *args: self._real  # type: ignore[assignment]


def _call_with(function: Any, args: Any) -> Any:
    return function(*args)
