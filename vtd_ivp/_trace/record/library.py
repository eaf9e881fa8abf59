"""Stand-ins for the functions of Python, NumPy and SciPy. They keep no state."""

from __future__ import annotations

import bisect
import builtins
import cmath
import math
import sys
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from types import FunctionType
from typing import Any

import numpy as np
from scipy import special

from ..tape.operations import LIBM
from ..tape.tape import TooLong
from . import functions, matrices, tables  # noqa: F401  (`functions` enters NumPy's rules)
from .arrays import Array, StandIn, apply_ufunc, as_array, call, each, has_symbols, objects, real
from .elementwise import rule_of
from .kinds import NUMPY, TRUTH
from .refusal import KNOWN_FUNCTIONS, NEEDS_NUMBER, NO_EFFECTS, Refusal, side_effect
from .value import Complex, Symbol, Value, select

NUMERICAL = {"numpy", "scipy", "pandas"}
LIBRARIES = NUMERICAL | sys.stdlib_module_names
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
    if "key" in options or not has_symbols(entries):
        return function(*args, **options)
    result = reduce(rule_of(np.maximum if function is max else np.minimum), map(scalar, entries))
    return result.like(result.kind & NUMPY)


def plain_type(thing: Any) -> type:
    """Return the type that something would have in a plain call."""
    if type(thing) is Value:
        return {0: float, NUMPY: np.float64, TRUTH: bool, NUMPY | TRUTH: np.bool_}[thing.kind]
    known = {Complex: np.complex128, Array: np.ndarray}.get(type(thing))
    return known or type(real(thing))


def _is_instance(thing: Any, kinds: Any) -> bool:
    if isinstance(kinds, tuple):
        return any(_is_instance(thing, kind) for kind in kinds)
    return issubclass(plain_type(thing), real(kinds))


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


def _bisect(side: str, a: Any, x: Any) -> Any:
    return (
        tables.searchsorted(a, x, side)
        if has_symbols(x)
        else getattr(bisect, f"bisect_{side}")(a, x)
    )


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
    return tables.Interpolator(spline)(x, der)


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
    math.isclose: lambda a, b, *, rel_tol=1e-9, abs_tol=0.0: (
        abs(a - b) <= _extreme(max, rel_tol * _extreme(max, abs(a), abs(b)), abs_tol)
    ),
    math.dist: _distance,
    math.modf: _fraction_and_whole,
    cmath.phase: lambda z: np.arctan2(z.imag, z.real),
    cmath.polar: lambda z: (abs(z), SPECIAL[cmath.phase](z)),
    cmath.rect: lambda r, phi: r * SPECIAL[cmath.exp](1j * phi),
    float: partial(_cast, float, lambda number: number.like(0)),
    int: partial(_cast, int, lambda number: math.trunc(number).like(0)),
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


def module_of(thing: Any) -> str:
    """Return the name of the module that a function or class comes from."""
    if isinstance(thing, np.ufunc):
        return "numpy"
    if type(thing) is FunctionType:
        # The functions of NumPy before 1.25 are generated, and their globals have no name.
        return thing.__globals__.get("__name__") or thing.__module__ or ""
    return getattr(thing, "__module__", None) or type(thing).__module__


def is_from(thing: Any, packages: Any) -> bool:
    """Tell whether a function or class comes from one of these packages."""
    return module_of(thing).partition(".")[0] in packages


def wrap(result: Any) -> Any:
    """Return the stand-in for what a library has made, if it needs one."""
    if type(result) is Array or isinstance(result, Symbol | float):
        return result
    return tables.Interpolator(result) if tables.family(result) else matrices.wrap(result)


def numerical_call(function: Any, *args: Any, **options: Any) -> Any:
    """Call a function of NumPy or SciPy for which there is no stand-in of its own."""
    try:
        return wrap(call(function, args, options))
    except Refusal as refusal:
        if refusal.problem == NEEDS_NUMBER:
            refusal.problem = _cannot(function)
        raise
    except (TooLong, MemoryError):
        raise
    except Exception:
        if not has_symbols([args, list(options.values())]):
            raise
    raise Refusal(_cannot(function), KNOWN_FUNCTIONS)


def _cannot(function: Any) -> str:
    name = getattr(function, "__qualname__", type(function).__name__)
    package = ".".join(part for part in module_of(function).split(".")[:2] if part[0] != "_")
    return f"`{package}.{name}` cannot be recorded with arguments that depend on `t` or `y`"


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

    __slots__ = ("__call__", "_real")

    def __init__(self, real: Any, replacement: Callable[..., Any]) -> None:
        self._real, self.__call__ = real, replacement

    def __getattr__(self, name: str) -> Any:
        if name == "dtype" and isinstance(self._real, type):  # NumPy takes it for that
            return np.dtype(self._real)
        if isinstance(self._real, np.ufunc) and callable(getattr(self._real, name)):
            return lambda *args, **options: apply_ufunc(self._real, name, args, options)
        found = getattr(self._real, name)
        return partial(numerical_call, found) if callable(found) else found

    def __or__(self, other: Any) -> Any:
        return self._real | real(other)

    def __ror__(self, other: Any) -> Any:
        return real(other) | self._real


@lru_cache(maxsize=1024)
def stand_in(thing: Any) -> Any:
    """Return what a recording calls in place of a library's function or class."""
    module, name = module_of(thing), getattr(thing, "__name__", "")
    if thing in SPECIAL:
        return Function(thing, SPECIAL[thing])
    if isinstance(thing, np.ufunc):
        return Function(
            thing, lambda *args, **options: apply_ufunc(thing, "__call__", args, options)
        )
    if isinstance(thing, type) and issubclass(thing, BaseException):
        return thing
    if is_from(thing, PURE) and not (name in IMPURE_BUILTINS and hasattr(builtins, name)):
        return thing
    if not is_from(thing, {*NUMERICAL, "math", "cmath"}) or module.startswith("numpy.random"):
        return Function(thing, partial(refused, thing))
    rule = SCIPY.get((module.split(".")[1], name)) if module.startswith("scipy.") else None

    def replacement(*args: Any, **options: Any) -> Any:
        if rule is not None and has_symbols(args):
            return rule(*args, **options)
        return numerical_call(thing, *args, **options)

    return Function(thing, replacement)
