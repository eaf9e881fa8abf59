# compiled
"""NumPy's ufuncs on scalars of which at least one is a symbol."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ..tape.operations import BELOW, LIBM, MAX, MIN, special_function
from .kinds import COMPLEXES, NUMPY, TRUTH
from .value import Complex, Symbol, Value, angle, as_complex, lift, select

Rule = Callable[..., Any]


def _binary(op: int, a: Any, b: Any) -> Any:
    return a.binary(op, b, False) if type(a) is Value else b.binary(op, a, True)


def below(a: Any, b: Any) -> Any:
    """Return ``a < b``, for a choice across which the result is smooth or is watched itself."""
    return _binary(BELOW, a, b) if type(a) is Value or type(b) is Value else a < b


def least(entries: list[Any]) -> Any:
    """Return the place of the first least entry, as a single switch."""
    best, place, total = entries[0], 0, sum(entries)
    for index in range(1, len(entries)):
        new = below(entries[index], best)
        best, place = select(new, entries[index], best), select(new, index, place)
    if type(total) is Value:  # a NaN is left to a plain call
        total.path.require_finite(select(below(total - total, 1.0), 0.0, math.nan).node)
    return math.floor(place)


def _truth(a: Any) -> Any:
    return a.truth().like(NUMPY | TRUTH) if type(a) is Value else np.bool_(a)


def _skipping_nan(op: int, a: Any, b: Any) -> Any:
    return select(a == a, select(b == b, _binary(op, a, b), a), b)


def _sign(a: Any) -> Any:
    return select(a > 0, 1.0, select(a < 0, -1.0, a - a))


def _log_sum(a: Any, b: Any) -> Any:
    high, low = select(below(a, b), b, a), select(below(a, b), a, b)
    return high + np.log1p(np.exp(select(low == -math.inf, low, low - high)))


def like_python(op: int, a: Any, b: Any) -> Any:
    """Return ``max(a, b)`` or ``min(a, b)``, which is `a` if either is NaN."""
    if type(a) is not Value and type(b) is not Value:
        return max(a, b) if op == MAX else min(a, b)
    result = select(b == b, _binary(op, a, b), a)
    return result.like(result.kind & NUMPY) if type(result) is Value else result


RULES: dict[Any, Rule] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.power: operator.pow,
    np.float_power: operator.pow,
    np.floor_divide: operator.floordiv,
    np.remainder: operator.mod,
    np.absolute: abs,
    np.fabs: abs,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.bitwise_and: operator.and_,
    np.bitwise_or: operator.or_,
    np.bitwise_xor: operator.xor,
    np.invert: operator.invert,
    np.floor: math.floor,
    np.ceil: math.ceil,
    np.trunc: math.trunc,
    np.rint: lambda a: round(a, 0),
    np.sign: _sign,
    np.logaddexp: _log_sum,
    np.maximum: partial(_binary, MAX),
    np.minimum: partial(_binary, MIN),
    np.fmax: partial(_skipping_nan, MAX),
    np.fmin: partial(_skipping_nan, MIN),
    np.logical_and: lambda a, b: _truth(a) & _truth(b),
    np.logical_or: lambda a, b: _truth(a) | _truth(b),
    np.logical_xor: lambda a, b: _truth(a) != _truth(b),
    np.logical_not: lambda a: ~_truth(a),
    np.conjugate: lambda a: a.conjugate(),
    np.square: lambda a: a * a,
    np.reciprocal: lambda a: 1 / a,
    np.fmod: lambda a, b: select(a < 0, -(-a % abs(b)), a % abs(b)),
    np.copysign: lambda a, b: select(b < 0, -abs(a), abs(a)),
    np.signbit: lambda a: a < 0,
    np.heaviside: lambda a, b: select(a < 0, 0.0, select(a > 0, 1.0, b + (a - a))),
    np.isnan: lambda a: a != a,
    np.isinf: lambda a: abs(a) == math.inf,
    np.isfinite: lambda a: a - a == 0,
    **dict.fromkeys((np.deg2rad, np.radians), lambda a: a * (math.pi / 180)),
    **dict.fromkeys((np.rad2deg, np.degrees), lambda a: a * (180 / math.pi)),
}
COMPLEX_RULES: dict[Any, Rule] = {
    np.exp: lambda z: z.exp(),
    np.log: lambda z: z.log(),
    np.sqrt: lambda z: np.sqrt(abs(z)) * (0.5j * z.log().imag).exp(),
    np.sinh: lambda z: Complex(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag)),
    np.cosh: lambda z: Complex(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag)),
    np.tanh: lambda z: np.sinh(z) / np.cosh(z),
    np.sin: lambda z: -1j * np.sinh(1j * z),
    np.cos: lambda z: np.cosh(1j * z),
    np.tan: lambda z: -1j * np.tanh(1j * z),
}


def _call(ufunc: np.ufunc, a: Any, b: Any = 0.0) -> Any:
    path = a.path if isinstance(a, Symbol) else b.path
    first = lift(path, a)
    if first is not None and not isinstance(b, (Complex, *COMPLEXES)):
        return angle(first, b) if ufunc is np.arctan2 else first.call(ufunc, b)
    if ufunc not in COMPLEX_RULES:
        return NotImplemented
    return COMPLEX_RULES[ufunc](as_complex(path, a))


@cache
def is_known(ufunc: np.ufunc) -> bool:
    """Tell whether a ufunc has a rule."""
    return ufunc in RULES or ufunc in LIBM or special_function(ufunc) is not None


@cache
def rule_of(ufunc: np.ufunc) -> Rule:
    """Return what a ufunc does to scalars, of which any or none may be a symbol."""
    rule = RULES.get(ufunc) or partial(_call, ufunc)

    def apply(*operands: Any) -> Any:
        if not (isinstance(operands[0], Symbol) or isinstance(operands[-1], Symbol)):
            return ufunc(*operands).item()
        result = rule(*map(from_numpy, operands))
        if result is NotImplemented:
            raise NotImplementedError(f"`{ufunc.__name__}` of these arguments")
        return result

    return apply


def from_numpy(number: Any) -> Any:
    """Return a symbol as NumPy's kind of number, and a constant as Python's, which is quicker."""
    if type(number) is Value:
        return number.like(number.kind | NUMPY)
    return number.item() if isinstance(number, np.generic) else number


def as_number(number: Any) -> Any:
    """Return what an array of floats makes of a number."""
    if type(number) is Value:
        return number.like(NUMPY)
    return number if isinstance(number, (Complex, *COMPLEXES)) else float(number)
