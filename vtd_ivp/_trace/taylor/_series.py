"""Elementwise functions of truncated power series.

A series is an array of normalised coefficients with the order on axis 0. Operands have the
same number of axes and either the full length or, for a constant, length 1. The functions in
`UFUNCS` return new arrays. Where a derivative does not exist, its coefficient is inf or nan.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..elementary import SLOPES, needs_value, slope
from ._numbers import DerivativeLost, constant, convert, evaluate, is_complex, quotient

Series = np.ndarray


def extend(a: Series, length: int) -> Series:
    """`a` itself if it has `length` coefficients, else a copy filled up with zeros."""
    if len(a) == length:
        return a
    out = np.zeros((length, *a.shape[1:]), a.dtype)
    if a.dtype == object:
        out[...] = convert(0, precise=True)
    out[: len(a)] = a
    return out


def _same_length(a: Series, b: Series) -> tuple[Series, Series]:
    length = max(len(a), len(b))
    return extend(a, length), extend(b, length)


def _inner(a: Series, b: Series) -> Any:
    return a.dot(b) if a.ndim == 1 else (a * b).sum(axis=0)


def _orders(a: Series) -> np.ndarray:
    """1, 2, ..., shaped to scale ``a[1:]``."""
    return np.arange(1, len(a)).reshape((-1,) + (1,) * (a.ndim - 1))


def multiply(a: Series, b: Series) -> Series:
    """The Cauchy product."""
    if len(a) == 1 or len(b) == 1:
        return a * b
    if a.ndim == 1:
        return np.convolve(a, b)[: len(a)]
    out = a * b[0]
    for k in range(1, len(a)):
        out[k:] += a[:-k] * b[k]
    return out


def _divide(a: Series, b: Series) -> Series:
    out = extend(quotient(a, b[:1]), max(len(a), len(b)))
    if len(b) > 1:
        ratios = quotient(b[1:], b[:1])
        for k in range(1, len(b)):
            out[k] -= _inner(ratios[:k], out[k - 1 :: -1])
    return out


def whole_power(a: Series, exponent: int) -> Series:
    """A positive integer power. It takes no division, so it is exact at zero."""
    if exponent == 1:
        return a.copy()
    half = a if exponent < 4 else whole_power(a, exponent // 2)
    square = multiply(half, half)
    return multiply(square, a) if exponent % 2 else square


def _constant_power(a: Series, p: Series) -> Series:
    # The binomial series, since the usual recurrence divides by a[0].
    out = extend(evaluate(np.power, a[:1], p), len(a))
    binomial, step = p, a[1:]
    for k in range(1, len(a)):
        factor = np.where(binomial == 0, binomial, binomial * evaluate(np.power, a[:1], p - k))
        out[k:] += factor * step
        if k + 1 < len(a):
            binomial = binomial * (p - k) / (k + 1)
            step = multiply(step[:-1], a[1:-k])
    if len(a) > 1 and not is_complex(p):
        # As in maximum(y, 0) ** 1.5: the power vanishes at least as fast as its base.
        out = np.where((a == 0).all(axis=0) & (p >= 1), a, out)
    return out


def _power(a: Series, b: Series) -> Series:
    if len(b) > 1 and (b[1:] != 0).any():
        value = evaluate(np.power, a[:1], b[:1])
        return _integrated(multiply(b, UFUNCS[np.log](a)), value, SLOPES[np.exp])
    exponent = b.item(0) if b[:1].size == 1 else 0
    if exponent.imag == 0 and exponent.real >= 1 and exponent.real % 1 == 0:
        out = whole_power(a, int(exponent.real)).astype(np.result_type(a, b), copy=False)
    else:
        out = _constant_power(a, b[:1])
    return extend(out, max(len(a), len(b)))


def _at(function: np.ufunc, a: Series) -> Series:
    return evaluate(function, a[:1])


def _integrated(a: Series, value: Series, rule: Callable[..., Any]) -> Series:
    """f(a), from its `value` at ``a[0]`` and the rule for its derivative."""

    def lift(number: float) -> Series:
        return convert(number, a.dtype == object).reshape((1,) * a.ndim)

    out, orders = value, _orders(a)
    rate = a[1:] * orders
    # Each pass gives one more coefficient of f, on which the rule may depend.
    for count in range(1 if needs_value(rule) else len(a) - 1, len(a)):
        slopes = extend(slope(rule, lambda f, *x: UFUNCS[f](*x), lift, a[:count], out), count)
        out = np.concatenate([value, multiply(rate[:count], slopes) / orders[:count]])
    return out


def _elementary(function: np.ufunc, a: Series) -> Series:
    value = _at(function, a)
    return value if len(a) == 1 else _integrated(a, value, SLOPES[function])


def _polar(a: Series, b: Series) -> tuple[Series, Series, Series]:
    """The radius at order 0, and `a` and `b` divided by it so that their squares are in range."""
    a, b = _same_length(a, b)
    radius = evaluate(np.hypot, a[:1], b[:1])
    return radius, quotient(a, radius), quotient(b, radius)


def _hypot(a: Series, b: Series) -> Series:
    radius, a, b = _polar(a, b)
    growth = UFUNCS[np.sqrt](multiply(a, a) + multiply(b, b))
    return np.concatenate([radius, radius * growth[1:]])


def _arctan2(a: Series, b: Series) -> Series:
    _, sine, cosine = _polar(a, b)
    # Rotate back by the initial angle, so that the tangent starts at zero.
    tangent = _divide(sine * cosine[:1] - cosine * sine[:1], cosine * cosine[:1] + sine * sine[:1])
    return np.concatenate([evaluate(np.arctan2, a[:1], b[:1]), UFUNCS[np.arctan](tangent)[1:]])


def _signs(a: Series) -> Series:
    """For each order, the sign of the first nonzero coefficient up to that order."""
    if is_complex(a):
        raise DerivativeLost("complex Taylor series have no sign and no order")
    signs = evaluate(np.sign, a)
    for k in range(1, len(a)):
        signs[k : k + 1] = np.where(signs[k - 1 : k] == 0, signs[k : k + 1], signs[k - 1 : k])
    return signs


def _absolute(a: Series) -> Series:
    if is_complex(a):
        return _hypot(evaluate(np.real, a), evaluate(np.imag, a))
    return a * _signs(a)


def _extremum(direction: int, a: Series, b: Series) -> Series:
    a, b = _same_length(a, b)
    signs = _signs(a - b) * direction
    # What is neither larger nor smaller nor equal is nan.
    return np.where((signs > 0) | (a == b), a, np.where(signs <= 0, b, signs))


def _staircase(value: Series, offset: Series, onward: Series) -> Series:
    """The constant `value`, unless the curve starts on a step and leaves that value at once.

    `offset` is the distance from the nearest step, `onward` the value after leaving it.
    """
    if ((offset[:1] == 0) & (_signs(offset)[-1:] != 0) & (onward != value)).any():
        raise DerivativeLost("the function jumps at the point of expansion")
    return extend(value, len(offset))


def _sign(a: Series) -> Series:
    signs = _signs(a)
    return _staircase(signs[:1], a, signs[-1:])


def _heaviside(a: Series, at_zero: Series) -> Series:
    if len(at_zero) > 1:
        raise DerivativeLost("the second argument of heaviside must be constant")
    sides = (_signs(a) + 1) / 2
    return _staircase(np.where(a[:1] == 0, at_zero, sides[:1]), a, sides[-1:])


def _round(function: np.ufunc, a: Series) -> Series:
    # The steps of all rounding functions are at multiples of 1/2.
    offset = np.concatenate([a[:1] - _at(np.rint, 2 * a) / 2, a[1:]])
    return _staircase(_at(function, a), offset, _at(function, a + _signs(offset)[-1:] / 4))


def _divmod(a: Series, b: Series) -> tuple[Series, Series]:
    a, b = _same_length(a, b)
    rest = evaluate(np.remainder, a[:1], b[:1])
    count = evaluate(np.rint, quotient(a[:1] - rest, b[:1]))
    rest = np.concatenate([rest, a[1:] - count * b[1:]])
    falling = _signs(rest * b[:1])[-1:] < 0
    return _staircase(count, rest, np.where(falling, count - 1, count)), rest


def _test(function: np.ufunc, a: Series) -> np.ndarray:
    return _at(function, a).astype(bool)


def _compare(function: np.ufunc, a: Series, b: Series) -> np.ndarray:
    return function(a[:1], b[:1])


# The rules for tests and comparisons return a boolean array of length 1.
UFUNCS: dict[Any, Callable[..., np.ndarray]] = {
    np.add: lambda a, b: np.add(*_same_length(a, b)),
    np.subtract: lambda a, b: np.subtract(*_same_length(a, b)),
    np.multiply: multiply,
    np.divide: _divide,
    np.power: _power,
    np.float_power: _power,
    np.negative: np.negative,
    np.positive: np.copy,
    np.conjugate: np.conjugate,
    np.square: lambda a: multiply(a, a),
    np.reciprocal: lambda a: _divide(np.ones_like(a[:1]), a),
    np.deg2rad: lambda a: a * (constant(np.arccos, -1, a) / 180),
    np.rad2deg: lambda a: a * (180 / constant(np.arccos, -1, a)),
    np.hypot: _hypot,
    np.arctan2: _arctan2,
    np.absolute: _absolute,
    np.fabs: _absolute,
    np.maximum: partial(_extremum, 1),
    np.minimum: partial(_extremum, -1),
    np.sign: _sign,
    np.heaviside: _heaviside,
    np.floor_divide: lambda a, b: _divmod(a, b)[0],
    np.remainder: lambda a, b: _divmod(a, b)[1],
    **{f: partial(_elementary, f) for f in SLOPES},
    **{f: partial(_round, f) for f in (np.floor, np.ceil, np.trunc, np.rint)},
    **{f: partial(_test, f) for f in (np.isfinite, np.isinf, np.isnan)},
    **{f: partial(_compare, f) for f in (np.less, np.less_equal, np.equal)},
    **{f: partial(_compare, f) for f in (np.greater, np.greater_equal, np.not_equal)},
}
