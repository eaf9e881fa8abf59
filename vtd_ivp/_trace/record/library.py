"""Stand-ins for the functions of Python, NumPy and SciPy. They keep no state."""

from __future__ import annotations

import bisect
import builtins
import cmath
import inspect
import math
import operator
import os
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ..elementary import special
from ..tape.operations import LIBM, MAX, MIN, MOVING
from . import functions, matrices, opaque, tables
from .arrays import (
    MAKERS,
    RULES,
    Array,
    apply_ufunc,
    as_array,
    call,
    constant,
    each,
    has_symbols,
    objects,
    real,
)
from .containers import entry_of
from .elementwise import is_known, least, like_python, rule_of
from .kinds import TRUTH, StandIn
from .origin import NUMERICAL, is_from, module_of
from .refusal import KNOWN_FUNCTIONS, NO_EFFECTS, Refusal, side_effect
from .value import Complex, Symbol, Value, select

if TYPE_CHECKING:
    from .mirror import Mirror

MATHEMATICAL = {"math", "cmath", "statistics"}
PLAIN = {Value, Array, float, int, bool, str, type(None), np.float64}
# What these modules do with symbols is right as it is.
PURE = {"builtins", "operator", "_operator", "itertools", "functools", "_functools", "copy"}
PURE |= {"collections", "typing", "numbers", "contextlib", "types", "dataclasses"}
IMPURE_BUILTINS = {"print", "open", "input", "exec", "breakpoint", "globals"}
CHANCE = ("numpy.random", "random", "_random", "secrets", "time", "datetime")


def scalar(thing: Any) -> Any:
    """Return the entry of an array that has only one, and anything else as it is."""
    return objects(thing).item() if type(thing) is Array and thing.size == 1 else thing


def _cast(kind: type, convert: Callable[[Value], Any], *args: Any) -> Any:
    number = scalar(args[0]) if len(args) == 1 else None
    return convert(number) if type(number) is Value else kind(*args)


def _complex(real: Any = 0.0, imag: Any = 0.0) -> Any:
    real, imag = scalar(real), scalar(imag)
    return real + imag * 1j if has_symbols((real, imag)) else complex(real) + complex(imag) * 1j


def _extreme(function: Any, *args: Any, **options: Any) -> Any:
    if len(args) == 1:
        args = (list(args[0]),)
    entries = args[0] if len(args) == 1 else args
    if options.get("key") is not None and len(entries) > 1:
        keys, sign = [scalar(options["key"](entry)) for entry in entries], 1 - 2 * (function is max)
        if all(type(key) in (Value, float, np.float64) for key in keys):
            return entry_of(entries, least([sign * key for key in keys]))
    if "key" in options or not has_symbols(entries):
        return function(*args, **options)
    return reduce(partial(like_python, MAX if function is max else MIN), map(scalar, entries))


def plain_type(thing: Any) -> type:
    """Return the type that something would have in a plain call."""
    if type(thing) is Value:
        return opaque.CASTS[thing.kind]
    known = {Complex: np.complex128, Array: np.ndarray}.get(type(thing))
    return known or type(thing._real if isinstance(thing, StandIn) else thing)


def _is_instance(thing: Any, kinds: Any) -> bool:
    if isinstance(kinds, tuple):
        return any(_is_instance(thing, kind) for kind in kinds)
    kinds = kinds._real if isinstance(kinds, StandIn) else kinds
    answer = issubclass(plain_type(thing), kinds)
    jumps = type(thing) is Value and not thing.path.tape.flags(thing.node) & MOVING
    if jumps and not thing.kind & TRUTH and answer != issubclass(int, kinds):
        raise Refusal("a recording does not tell whole numbers from floats", KNOWN_FUNCTIONS)
    return answer


def _identical(function: Any, a: Any, b: Any) -> bool:
    if has_symbols((a, b)) and a is not None and b is not None:
        raise Refusal("a recording cannot answer `is` about a number", "Use `==`.")
    return function(a, b)


def _of_math(function: Any, ufunc: np.ufunc, *args: Any) -> Any:
    """Apply a function of `math` or `cmath`."""
    args = tuple(map(scalar, args))
    if not has_symbols(args):
        return function(*args)
    if function is math.log and len(args) == 2:
        return _of_math(function, ufunc, args[0]) / _of_math(function, ufunc, args[1])
    if function is math.hypot and len(args) == 1:
        args = (*args, 0.0)
    if function.__module__ == "cmath":
        return rule_of(ufunc)(args[0] + 0j)
    result = rule_of(ufunc)(*args) if ufunc.nin == 1 else reduce(rule_of(ufunc), args)
    if not result.kind & TRUTH:
        result.path.require_finite(result.node)
    return result.like(result.kind & TRUTH)


def _distance(p: Any, q: Any) -> Any:
    return SPECIAL[math.hypot](*(a - b for a, b in zip(p, q, strict=True)))


def _fraction_and_whole(x: Any) -> tuple[Any, Any]:
    fraction = SPECIAL[math.fmod](x, 1.0)
    return fraction, scalar(x) - fraction


def _bisect(side: str, a: Any, x: Any, lo: int = 0, hi: Any = None, **key: Any) -> Any:
    x = scalar(x)
    if key or type(x) is not Value:
        return getattr(bisect, f"bisect_{side}")(a, x, lo, len(a) if hi is None else hi, **key)
    x.path.require_finite(x.node)  # NaN has no place in an order
    return lo + tables.searchsorted(a[lo:hi], x, side)


def _square_wave(t: Any, duty: Any = 0.5) -> Any:
    return each(select, as_array(t) % (2 * math.pi) < duty * 2 * math.pi, 1.0, -1.0)


def _sawtooth(t: Any, width: float = 1.0) -> Any:
    phase = as_array(t) % (2 * math.pi)
    rise = phase / (math.pi * width) - 1 if width > 0 else 0.0
    fall = (math.pi * (width + 1) - phase) / (math.pi * (1 - width)) if width < 1 else 0.0
    return each(select, phase < width * 2 * math.pi, rise, fall)


def _splev(x: Any, tck: Any, der: int = 0) -> Any:
    from scipy.interpolate import BSpline

    spline = real(tck) if isinstance(tck, StandIn) else call(BSpline, tck, {})
    return tables.Interpolator(spline, None)(x, der)


MATH: dict[str, Any] = {
    **{name: ufunc for ufunc, name in LIBM.items()},
    **{name: getattr(np, name) for name in ("fabs", "fmod", "copysign", "degrees", "radians")},
    **{
        name: getattr(np, name) for name in ("floor", "ceil", "trunc", "isnan", "isinf", "isfinite")
    },
    **{"erf": special.erf, "erfc": special.erfc, "gamma": special.gamma, "lgamma": special.gammaln},
}
SPECIAL: dict[Any, Callable[..., Any]] = {
    **{
        getattr(module, name): partial(_of_math, getattr(module, name), ufunc)
        for module in (math, cmath)
        for name, ufunc in MATH.items()
        if hasattr(module, name)
    },
    math.fsum: sum,
    math.prod: math.prod,
    math.isclose: lambda a, b, *, rel_tol=1e-9, abs_tol=0.0: functions.within(
        a, b, _extreme(max, rel_tol * _extreme(max, abs(a), abs(b)), abs_tol)
    ),
    **{each: partial(_identical, each) for each in (operator.is_, operator.is_not)},
    math.dist: _distance,
    math.modf: _fraction_and_whole,
    cmath.phase: lambda z: np.arctan2(z.imag, z.real),
    cmath.polar: lambda z: (abs(z), SPECIAL[cmath.phase](z)),
    cmath.rect: lambda r, phi: r * SPECIAL[cmath.exp](1j * phi),
    float: partial(_cast, float, lambda number: number.like(0)),
    int: partial(_cast, int, lambda number: math.trunc(number.like(0)).checked()),
    bool: partial(_cast, bool, lambda number: number.truth().like(TRUTH)),
    np.float64: lambda a=0.0: as_array(a).astype(float)[()] if has_symbols(a) else np.float64(a),
    np.complex128: _complex,
    complex: _complex,
    max: partial(_extreme, max),
    min: partial(_extreme, min),
    isinstance: _is_instance,
    bisect.bisect_left: partial(_bisect, "left"),
    bisect.bisect_right: partial(_bisect, "right"),
    np.vectorize: lambda pyfunc, **options: partial(each, pyfunc),
}
# By name, since their modules are slow to import. They serve if a symbol is among the arguments.
SCIPY: dict[tuple[str, str], Callable[..., Any]] = {
    ("linalg", "solve"): matrices.solve,
    ("linalg", "inv"): matrices.inverse,
    ("linalg", "det"): matrices.determinant,
    ("signal", "square"): _square_wave,
    ("signal", "sawtooth"): _sawtooth,
    ("interpolate", "splev"): _splev,
}


def wrap(result: Any, mirror: Mirror) -> Any:
    """Return the stand-in for what a library has made, if it needs one."""
    if type(result) is Array or isinstance(result, Symbol | float | StandIn):
        return result
    if type(result).__module__.startswith("scipy.stats"):  # a frozen distribution
        return mirror.proxy(result)
    return tables.Interpolator(result, mirror) if tables.family(result) else matrices.wrap(result)


def numerical_call(mirror: Mirror, function: Any, *args: Any, **options: Any) -> Any:
    """Call a function of NumPy, SciPy or pandas for which there is no stand-in of its own."""
    given = [*args, *options.values()]
    if function in MAKERS or (function in RULES and has_symbols(given)):
        return call(function, args, options)
    first = given[0]._real if given and hasattr(type(given[0]), "_own") else given and given[0]
    named = any(isinstance(each, str) and os.path.isfile(each) for each in options.values())
    if named or (isinstance(first, str | os.PathLike) and function is not np.einsum):
        if has_symbols(given):
            raise opaque.cannot(function)
        mirror.seen.provable = False  # it may read a file
    if not PLAIN.issuperset(map(type, given)) or is_from(type(function), {"scipy"}):
        arguments = opaque.Arguments({}, False)
        arguments.plan(given)
        hidden = arguments.nodes and not has_symbols(given)
        if hidden or (arguments.nodes and not is_from(function, {"numpy", "pandas"})):
            return opaque.call(mirror, function, args, options)
        if not arguments.nodes:
            args = tuple(map(opaque.returning_arrays, args))
    elif is_from(type(getattr(function, "__self__", None)), {"scipy"}) and has_symbols(given):
        return opaque.call(mirror, function, args, options)
    return wrap(call(function, args, options), mirror)


def ufunc_call(mirror: Mirror, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
    """Call a ufunc, which may be one that `np.frompyfunc` has made of any function."""
    if not is_known(ufunc) and "O" in ufunc.types[0]:
        mirror.seen.provable = False
    return apply_ufunc(ufunc, method, args, options)


def foreign_call(mirror: Mirror, function: Any, *args: Any, **options: Any) -> Any:
    """Call compiled code of any origin. It may read anything, so that is never done in advance."""
    if mirror.in_trial:
        return function(*constant(args), **options)
    if getattr(function, "restype", float) is None:
        raise side_effect(f"a call of `{function.__name__}` without a result")
    return opaque.call(mirror, function, args, options)


def refused(thing: Any, *args: Any, **options: Any) -> Any:
    """Refuse the call of something that may do anything."""
    name = getattr(thing, "__qualname__", type(thing).__name__)
    owner = type(getattr(thing, "__self__", thing)).__module__
    if any(
        f"{module}.".startswith(f"{each}.")
        for module in (module_of(thing), owner)
        for each in CHANCE
    ):
        raise Refusal(
            f"`{name}` gives another result in each call",
            "Draw or read such numbers before the run, and interpolate in them.",
        )
    if name in IMPURE_BUILTINS:
        raise side_effect(f"`{name}`")
    raise Refusal(f"`{name}` cannot be looked into and may have side effects", NO_EFFECTS)


class Function(StandIn):
    """A function or class of a library, which is called in another way."""

    __slots__ = ("__call__", "_mirror", "_real")

    def __init__(self, real: Any, replacement: Callable[..., Any], mirror: Mirror) -> None:
        self._real, self.__call__, self._mirror = real, replacement, mirror

    def __getattr__(self, name: str) -> Any:
        if name == "dtype" and isinstance(self._real, type):  # NumPy takes it for that
            return np.dtype(self._real)
        if isinstance(self._real, np.ufunc) and callable(getattr(self._real, name)):
            return partial(ufunc_call, self._mirror, self._real, name)
        found = getattr(self._real, name)
        return partial(self._mirror.numerical, found) if callable(found) else found

    def __or__(self, other: Any) -> Any:
        return self._real | real(other)

    def __ror__(self, other: Any) -> Any:
        return real(other) | self._real


def stand_in(thing: Any, mirror: Mirror) -> Any:
    """Return what a recording calls in place of a library's function or class."""
    replacement = _replacement(thing)
    return thing if replacement is None else Function(thing, partial(replacement, mirror), mirror)


@lru_cache(maxsize=1024)
def _replacement(thing: Any) -> Callable[..., Any] | None:
    module, name = module_of(thing), getattr(thing, "__name__", "")
    ufunc = inspect.unwrap(thing) if module.startswith("scipy.special") else thing
    if thing in SPECIAL:
        return lambda mirror, *args, **options: SPECIAL[thing](*args, **options)
    if isinstance(ufunc, np.ufunc):
        return lambda mirror, *args, **kw: ufunc_call(mirror, ufunc, "__call__", *args, **kw)
    if isinstance(thing, type) and issubclass(thing, BaseException):
        return None
    if is_from(thing, PURE) and not (name in IMPURE_BUILTINS and hasattr(builtins, name)):
        return None
    if is_from(thing, {"ctypes"}) and name.startswith("c_"):
        return lambda mirror, *args: foreign_call(mirror, thing, *args)
    if not is_from(thing, {*NUMERICAL, *MATHEMATICAL}) or module.startswith("numpy.random"):
        return lambda mirror, *args, **options: refused(thing)
    rule = SCIPY.get((module.split(".")[1], name)) if module.startswith("scipy.") else None

    def replacement(mirror: Mirror, *args: Any, **options: Any) -> Any:
        if rule is not None and has_symbols(args):
            with suppress(NotImplementedError, TypeError):
                return rule(*args, **options)
        return numerical_call(mirror, thing, *args, **options)

    return replacement
