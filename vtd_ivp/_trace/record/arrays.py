# compiled
"""Arrays in a recording, and NumPy's protocols for them and for symbols.

An array of floats that the function makes holds objects, so that symbols can be put into it and
NumPy itself does the slicing and the views. One from outside keeps its type and is read-only.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from ..._problem.parameters import LOOKUPS, lookup
from ..tape.operations import LONG_TABLE, LOOKUP
from ..tape.tape import TooLong
from .elementwise import as_number, from_numpy, is_known, rule_of
from .kinds import COMPLEXES, NUMPY, TRUTH, TRUTHS, StandIn
from .path import Path
from .refusal import WHOLE_ARRAYS, Refusal, Unsuited
from .value import Complex, Symbol, Value, make, select

# On a state this large, recording operations on this many entries costs more than it can gain.
LARGE_STATE, WHOLE_ARRAY = 3000, 1000
HUGE_ARRAY = 5000  # on any state, if the recording serves a single run

ndarray = np.ndarray
SCALARS, SEQUENCES = (Symbol, float, int), (list, tuple)
# A larger array that is computed from constants stays one of floats.
LARGEST_CONVERTED = 20_000
# Python's operators serve for these, in NumPy's loops over objects.
OPERATORS = {np.add, np.subtract, np.multiply, np.negative, np.divide}
# These change even a single entry when they reduce it, which a loop over objects would not.
FROM_IDENTITY = {np.hypot, np.logical_and, np.logical_or, np.logical_xor}
NEUTRAL = {"order", "subok", "like", "device", "casting"}
# A library's code may branch this often on three numbers, as a sort does, and not at all on more.
FEW_BRANCHES = 4
# The module `functions` enters here what it has rules for, and what needs none.
RULES: dict[Any, Callable[..., Any]] = {}
MAKERS: dict[Any, Callable[..., Any]] = {}  # these also serve when no symbol is in sight
STRUCTURAL: set[Any] = set()


def real(thing: Any) -> Any:
    """Return what a stand-in stands for."""
    return thing.for_library() if isinstance(thing, StandIn) else thing


def bare(thing: Any) -> Any:
    """Return arrays as plain ndarrays, also within sequences."""
    if type(thing) is Array:
        return thing.view(ndarray)
    if isinstance(thing, SEQUENCES):
        return (list if isinstance(thing, list) else tuple)(map(bare, thing))
    return real(thing)


def has_symbols(thing: Any) -> bool:
    """Tell whether there is a symbol in something."""
    return path_of(thing) is not None


def path_of(thing: Any) -> Path | None:
    """Return the path of the symbols in something, if it has any."""
    if isinstance(thing, ndarray):
        thing = thing.view(ndarray)
        thing = thing.flat if thing.dtype.hasobject else ()
    elif not isinstance(thing, SEQUENCES):
        return thing.path if isinstance(thing, Symbol) else None
    for entry in thing:
        path = None if type(entry) is float else path_of(entry)
        if path is not None:
            return path
    return None


def constant(thing: Any) -> Any:
    """Return something without symbols as a plain call would have it, but read-only."""
    if isinstance(thing, SEQUENCES):
        return (list if isinstance(thing, list) else tuple)(map(constant, thing))
    if type(thing) is not Array:
        return real(thing)
    array = thing.view(ndarray)
    if array.dtype.hasobject:
        array = array.astype(thing.dtype)
        array.flags.writeable = False
    return array


def adopt(result: Any, always: bool = False) -> Any:
    """Return what NumPy has made in the form that a recording needs."""
    if type(result) is ndarray:
        convert = always or (result.flags.writeable and result.size <= LARGEST_CONVERTED)
        return (result.astype(object) if convert and result.dtype.char in "dD" else result).view(
            Array
        )
    if type(result) in (list, tuple):
        return type(result)(map(adopt, result))
    return result


def objects(thing: Any) -> np.ndarray:
    """Return an array-like as a plain ndarray, which holds objects if it has symbols."""
    if isinstance(thing, ndarray):
        return thing.view(ndarray)
    if type(thing) is list and _is_flat(thing):  # as most results are
        array = np.empty(len(thing), object)
        for i in range(len(thing)):
            array[i] = as_number(thing[i])
        return array
    if not has_symbols(thing):
        return np.asarray(constant(thing))
    array = np.array(_listed(thing), dtype=object)
    entries = array.ravel().tolist()
    if list in map(type, entries):
        raise ValueError("the rows of an array differ in length")
    array.ravel()[:] = list(map(from_numpy if all(map(is_truth, entries)) else as_number, entries))
    return array


def _is_flat(entries: list[Any]) -> bool:
    numbers = False
    for entry in entries:
        if type(entry) is Value:
            numbers = numbers or not entry.kind & TRUTH
        elif type(entry) is not float and type(entry) is not int:
            return False
    return numbers


def _listed(thing: Any) -> Any:
    if isinstance(thing, SEQUENCES):
        return list(map(_listed, thing))
    return thing.tolist() if isinstance(thing, ndarray) else thing


def as_array(thing: Any) -> Array:
    """Return an array-like as an array of the recording."""
    return thing if type(thing) is Array else adopt(objects(thing))


def is_truth(entry: Any) -> bool:
    """Tell whether a scalar is a truth value."""
    return bool(entry.kind & TRUTH) if type(entry) is Value else isinstance(entry, TRUTHS)


def each(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a function of scalars entry by entry."""
    return adopt(np.frompyfunc(function, len(operands), 1)(*map(objects, operands)))


@cache
def _loop(ufunc: np.ufunc) -> np.ufunc:
    return np.frompyfunc(rule_of(ufunc), ufunc.nin, 1, identity=None)


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    """Serve ``__array_ufunc__``."""
    if method == "__call__" and not options and len(inputs) == ufunc.nin and is_known(ufunc):
        first, last = inputs[0], inputs[-1]
        scalars = isinstance(first, SCALARS) and isinstance(last, SCALARS)
        if scalars and (type(first) is Value or type(last) is Value):
            return rule_of(ufunc)(*inputs)
    if method == "at":
        require_writable(inputs[0])
        loop = _loop(ufunc) if objects(inputs[0]).dtype.hasobject else ufunc
        return loop.at(bare(inputs[0]), constant(inputs[1]), *map(objects, inputs[2:]))
    out, mask = options.pop("out", None), True
    if method == "__call__":
        inputs, out = inputs[: ufunc.nin], inputs[ufunc.nin :] if out is None else out
        mask = options.pop("where", True)
    path = path_of(inputs)
    if path is None:
        result = adopt(getattr(ufunc, method)(*constant(inputs), **_constants(options)))
    elif ufunc in RULES:
        result = RULES[ufunc](*inputs)
    else:
        operands, result = [objects(each) for each in inputs], NotImplemented
        size = np.broadcast(*operands).size if method == "__call__" else operands[0].size
        require_worthwhile(path, size * (operands[-1].size if method == "outer" else 1))
        if is_known(ufunc):
            with suppress(NotImplementedError):
                result = adopt(_on_objects(ufunc, method, operands, dict(options)))
        if result is NotImplemented:
            function = ufunc if method == "__call__" else getattr(ufunc, method)
            result = path.numpy.opaque(function, inputs, options)
    out = out[0] if isinstance(out, tuple) and out else out
    if not isinstance(out, ndarray):
        return result
    out[...] = result if mask is True else each(select, mask, result, out)
    return out


def require_worthwhile(path: Path | None, size: int) -> None:
    """Refuse an operation on so many entries if NumPy does it about as fast as a recording."""
    if path is None:
        return
    large = size >= WHOLE_ARRAY and path.tape.n >= LARGE_STATE
    if large or (size >= HUGE_ARRAY and not path.numpy.lasting):
        raise Refusal("it has operations on thousands of numbers at once", WHOLE_ARRAYS)


def _on_objects(ufunc: np.ufunc, method: str, operands: Any, options: dict[str, Any]) -> Any:
    dtype = real(options.pop("dtype", None))
    if dtype is not None and np.dtype(dtype).char not in "dD":
        raise NotImplementedError
    if dtype is not None and method == "__call__":
        operands = [bare(each(as_number, operand)) for operand in operands]
    if method != "__call__" and ufunc is np.add:  # truth values are counted
        operands[0] = bare(each(as_number, operands[0]))
    if method == "reduce" and ufunc in FROM_IDENTITY:
        options.setdefault("initial", ufunc.identity)
    if method == "reduceat":
        operands[1] = constant(operands[1].view(Array))
    if ufunc in OPERATORS:
        try:
            return getattr(ufunc, method)(*operands, **options)
        except ZeroDivisionError:  # between two constants
            pass
    return getattr(_loop(ufunc), method)(*operands, **options)


def _constants(options: dict[str, Any]) -> dict[str, Any]:
    return {name: constant(option) for name, option in options.items()}


def call(function: Any, args: Any, options: dict[str, Any]) -> Any:
    """Serve ``__array_function__``, and calls of whatever else NumPy and SciPy offer."""
    if function in MAKERS or function in RULES:
        options = _telling(options)
    if function in MAKERS:
        return MAKERS[function](*args, **options)
    path = path_of([args, list(options.values())])
    if path is None:
        plain = bare if function in STRUCTURAL else constant
        return adopt(function(*plain(args), **{name: plain(options[name]) for name in options}))
    out = options.pop("out", None)
    result = _attempt(path, function, args, _telling(options))
    if result is NotImplemented:
        result = path.numpy.opaque(function, args, options)
    if out is None:
        return result
    out[...] = result
    return out


def _telling(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options without those that change no value."""
    return {name: options[name] for name in options if name not in NEUTRAL or options[name] == "F"}


def _attempt(path: Path, function: Any, args: Any, options: dict[str, Any]) -> Any:
    """Run a rule or a library's own code on symbols, or return NotImplemented if it cannot."""
    rule, patience = RULES.get(function), path.patience
    if real(options.get("dtype")) in (float, np.float64):
        del options["dtype"]
    try:
        if rule is not None:
            return rule(*args, **options)
        few = patience < 0 and len(args) > 0 and isinstance(args[0], ndarray) and args[0].size <= 3
        path.patience = FEW_BRANCHES if few else 0
        named = {name: _operand(options[name]) for name in options}
        return adopt(function(*map(_operand, args), **named))
    except (TooLong, MemoryError):
        raise
    except (Unsuited, Exception):  # an error of the user's comes again in the call with floats
        return NotImplemented
    finally:
        path.patience = patience


def _operand(thing: Any) -> Any:
    return objects(thing) if isinstance(thing, Symbol) else bare(thing)


def attribute(symbol: Symbol, name: str) -> Any:
    """Return an attribute that NumPy's scalars share with its arrays."""
    found = getattr(as_array(symbol), name)
    return partial(_on_scalar, found) if callable(found) else _scalar(found)


def _on_scalar(method: Any, *args: Any, **options: Any) -> Any:
    return _scalar(method(*args, **options))


def _scalar(thing: Any) -> Any:
    return thing[()] if isinstance(thing, ndarray) and thing.ndim == 0 else thing


def require_writable(array: np.ndarray) -> None:
    """Refuse to change an array from outside the function."""
    if not array.flags.writeable:
        raise Refusal(
            "writing to an array from outside the function is a side effect",
            "Make the array within `fun`, with `np.zeros` or as a copy.",
        )


def pick(table: Any, index: Value, profile: bool = True) -> Any:
    """Return ``table[index]``. With `profile`, a long table's rare features are worth a stop."""
    path, rows = index.path, objects(table)
    if rows.ndim > 1:
        columns = [pick(rows[:, j], index, profile) for j in range(rows.shape[1])]
        return as_array(columns)
    if has_symbols(rows):
        if len(rows) > LONG_TABLE:
            raise Refusal(
                f"a table of more than {LONG_TABLE} entries depends on `t`, `y` or `p`",
                "Look up a constant table, and apply the rest to the result.",
            )
        index, result = select(index < 0, index + len(rows), index), math.nan
        for place, entry in enumerate(rows):
            result = select(index == place, entry, result)
        path.require_finite(select((index >= 0) & (index < len(rows)), 0.0, math.nan).node)
        return result
    rows = constant(rows.view(Array))
    if rows.dtype.kind == "c":
        return Complex(pick(rows.real, index, profile), pick(rows.imag, index, profile))
    tape = path.tape
    entries = tape.table(rows)
    if profile and len(rows) > LONG_TABLE:
        known = tape.profiles.get(index.node, ())
        if not any(each is tape.values[entries] for each in known):
            tape.profiles[index.node] = (*known, tape.values[entries])
    node = tape.apply(LOOKUP, index.node, 0, entries)
    path.require_finite(node)
    return make(path, node, NUMPY | TRUTH if rows.dtype.kind == "b" else NUMPY)


def _method(function: Any) -> Callable[..., Any]:
    return lambda self, *args, **options: call(function, (self, *args), options)


def _lookup(name: str, array: Array) -> Any:
    return lookup(array.labels, name)


class Array(ndarray):
    """An ndarray that lets no symbol be taken for a plain number."""

    labels: ClassVar[dict[str, Any]] = {}  # as in `Labelled`
    keys, values, items, get = (property(partial(_lookup, name)) for name in LOOKUPS)

    def __contains__(self, key: Any) -> bool:
        return key in self.labels if isinstance(key, str) else bool((self == key).any())

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return call(function, args, options)

    @property
    def dtype(self) -> Any:
        """The type that a plain call would have."""
        array = self.view(ndarray)
        if not array.dtype.hasobject:
            return array.dtype
        if any(issubclass(kind, (Complex, *COMPLEXES)) for kind in set(map(type, array.flat))):
            return np.dtype(complex)
        return np.dtype(bool if array.size and all(map(is_truth, array.flat)) else float)

    def __iter__(self) -> Iterator[Any]:
        array = self.view(ndarray)
        return iter(array) if array.ndim < 2 else map(adopt_view, array)

    def __getitem__(self, key: Any) -> Any:
        array = self.view(ndarray)
        if type(key) is not int and type(key) is not slice:
            if self.labels and isinstance(key, str):
                return self.labels[key]
            if has_symbols(key):
                return self._picked(key if isinstance(key, tuple) else (key,))
            key = _plain_key(key)
        result = array[key]
        return result if type(result) is not ndarray else adopt_view(result)

    def _picked(self, keys: tuple[Any, ...]) -> Any:
        if all(isinstance(key, Value | slice | int | np.integer) for key in keys):
            place = [type(key) for key in keys].index(Value)
            axis = [type(key) for key in keys[:place]].count(slice)
            rest = self[(*keys[:place], slice(None), *keys[place + 1 :])]
            return pick(np.moveaxis(bare(rest), axis, 0), keys[place])
        if len(keys) == self.ndim == 1 and not is_truth(objects(keys[0]).flat[0]):
            return each(self.__getitem__, each(_whole, keys[0]))
        return self[_plain_key(keys)]

    def __setitem__(self, key: Any, value: Any) -> None:
        array = self.view(ndarray)
        require_writable(array)
        if not array.dtype.hasobject:
            value = bare(value) if has_symbols(value) else constant(value)
        elif not isinstance(value, (ndarray, list, tuple)):
            value = as_number(value)
        else:
            value = objects(value)
            if (
                value.size == 1
                or value.dtype.kind in "biu"
                or is_truth(value.flat[0] if value.size else 0)
            ):
                value = bare(each(as_number, value.item() if value.size == 1 else value))
        if type(key) is not int and type(key) is not slice:
            masked = type(key) is Array and has_symbols(key) and key.dtype == bool
            if masked and key.shape == array.shape and not isinstance(value, ndarray):
                key, value = ..., bare(each(select, key, value, array))
            key = _plain_key(key)
        array[key] = value

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        """As for an ndarray."""
        dtype = np.dtype(real(dtype))
        if not has_symbols(self):
            return adopt(constant(self).astype(dtype))
        rules = {"d": lambda x: as_number(x.real), "D": lambda x: x + 0j, "?": lambda x: x != 0}
        rule = rules.get(dtype.char, math.trunc if dtype.kind == "i" else None)
        if rule is None:
            raise Refusal(f"a recording cannot compute in {dtype}", "Compute in float64.")
        return as_array(each(rule, self))

    def copy(self, order: Any = "C") -> Any:
        """As for an ndarray."""
        return adopt(self.view(ndarray).copy(order))

    def flatten(self, order: Any = "C") -> Any:
        """As for an ndarray."""
        return adopt(self.view(ndarray).flatten(order))

    def fill(self, value: Any) -> None:
        """As for an ndarray."""
        self[...] = value

    real = property(_method(np.real))
    imag = property(_method(np.imag))
    clip, dot, mean, round = map(_method, (np.clip, np.dot, np.mean, np.round))
    any, all, std, var = map(_method, (np.any, np.all, np.std, np.var))
    searchsorted, argmin, argmax = map(_method, (np.searchsorted, np.argmin, np.argmax))
    argsort, cumsum = map(_method, (np.argsort, np.cumsum))
    sum, prod = map(_method, (np.sum, np.prod))

    def sort(self, *args: Any, **options: Any) -> None:
        """As for an ndarray."""
        self[...] = call(np.sort, (self, *args), options)


def adopt_view(array: np.ndarray) -> Array:
    """Like `adopt`, for an array that may be a view of another."""
    return adopt(array) if array.base is None else array.view(Array)


def _whole(number: Any) -> Any:
    return number if isinstance(number, Symbol) else int(number)


def _plain_key(key: Any) -> Any:
    """Return an index without symbols, on whose values the path then depends."""
    if isinstance(key, tuple):
        return tuple(map(_plain_key, key))
    if isinstance(key, ndarray | list) and objects(key).dtype.hasobject:
        return objects(key).astype(bool if as_array(key).dtype == bool else int)
    return bare(key)
