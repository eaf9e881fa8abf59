"""Interpolation in tables, by NumPy and by SciPy's classes."""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from ..tape.operations import SEARCH
from .arrays import adopt, as_array, constant, each, has_symbols, objects, pick
from .kinds import NUMPY, StandIn
from .refusal import Refusal, side_effect
from .value import Value, make, select

Curve = Callable[[Value], Any]


def _count(knots: Any, x: Any) -> Any:
    """Return how many of the sorted knots are at most x."""
    if has_symbols(knots):
        return sum(np.less_equal(knot, x) for knot in knots)
    knots = constant(as_array(knots)) if objects(knots).dtype.hasobject else objects(knots)
    if type(x) is not Value:
        return int(knots.searchsorted(x, "right"))
    tape = x.path.tape
    return make(x.path, tape.apply(SEARCH, x.node, 0, tape.table(knots)), NUMPY)


def _entry(table: Any, index: Any, profile: bool = False) -> Any:
    return pick(table, index, profile) if type(index) is Value else adopt(objects(table)[index])


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    """Return ``np.searchsorted(a, v, side)``."""
    if side == "left":
        if has_symbols(a):
            return each(lambda x: sum(np.less(knot, x) for knot in a), v)
        a = np.nextafter(np.asarray(constant(as_array(a)), float), math.inf)
    return each(lambda x: _count(a, x), v)


def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    """Return ``np.digitize(x, bins, right)``."""
    if not has_symbols(bins) and bins[0] > bins[-1]:
        return len(bins) - digitize(x, as_array(bins)[::-1], right)
    return searchsorted(bins, x, "left" if right else "right")


def _line(xp: np.ndarray, fp: np.ndarray, x: Any) -> Any:
    """Interpolate linearly, and extrapolate with the first and the last piece."""
    i = _count(xp[1:-1], x)
    x0, f0 = _entry(xp[:-1], i), _entry(fp[:-1], i, True)
    return (_entry(fp[1:], i) - f0) / (_entry(xp[1:], i) - x0) * (x - x0) + f0


def _bounded(x: Any, first: Any, last: Any, inside: Any, left: Any, right: Any) -> Any:
    return each(select, x < first, left, each(select, x > last, right, inside))


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """Return ``np.interp(x, xp, fp, left, right, period)``."""
    xp, fp = objects(xp), objects(fp)
    if period is not None:
        x, xp = as_array(x) % period, constant(as_array(xp)) % period
        xp, fp = np.sort(xp), fp[np.argsort(xp)]
        xp, fp = np.r_[xp[-1] - period, xp, xp[0] + period], np.r_[fp[-1:], fp, fp[:1]]
    left, right = fp[0] if left is None else left, fp[-1] if right is None else right

    def at(x: Any) -> Any:
        inside = _line(xp, fp, x) if len(xp) > 1 else fp[0]
        return select(
            x < xp[0], left, select(x >= xp[-1], select(x > xp[-1], right, fp[-1]), inside)
        )

    return each(at, x)


def _raising(curve: Curve, first: Any, last: Any) -> Curve:
    """Return a curve that leaves the error beyond its ends to a plain call."""

    def checked(x: Value) -> Any:
        x.path.require_finite(select((x < first) | (x > last), math.nan, 0.0).node)
        return curve(x)

    return checked


def _pieces(knots: np.ndarray, coefficients: np.ndarray, x: Value) -> Any:
    """Evaluate polynomials in the distance from their left knots, the highest power first."""
    i = _count(knots[1:-1], x)
    distance, total = x - _entry(knots[:-1], i), 0.0
    for power, row in enumerate(coefficients):
        total = total * distance + _entry(row, i, power == len(coefficients) - 1)
    return total


def _expanded(spline: Any, knots: np.ndarray, degree: int, axis: int) -> np.ndarray:
    """Return the coefficients for `_pieces` of anything that can be called with an order."""
    orders = range(degree, -1, -1)
    return np.array(
        [np.moveaxis(spline(knots[:-1], j), axis, 0) / math.factorial(j) for j in orders]
    )


def _continued(knots: np.ndarray, coefficients: np.ndarray, outside: Any) -> Curve:
    first, last = knots[0], knots[-1]
    if first > last:
        raise NotImplementedError("only rising knots are known")
    if isinstance(outside, str):
        return lambda x: _pieces(knots, coefficients, first + (x - first) % (last - first))
    if outside:
        return lambda x: _pieces(knots, coefficients, x)
    return lambda x: _bounded(x, first, last, _pieces(knots, coefficients, x), math.nan, math.nan)


def _b_spline(spline: Any) -> Curve:
    knots = np.unique(spline.t[spline.k : len(spline.t) - spline.k])
    return _continued(knots, _expanded(spline, knots, spline.k, spline.axis), spline.extrapolate)


def _smoothing_spline(spline: Any) -> Curve:
    knots = spline.get_knots()
    degree = len(spline.get_coeffs()) - len(knots) + 1
    curve = _continued(knots, _expanded(spline, knots, degree, 0), True)
    if spline.ext in (0, 2):
        return _raising(curve, knots[0], knots[-1]) if spline.ext else curve
    ends = (0.0, 0.0) if spline.ext == 1 else spline(knots[[0, -1]])
    return lambda x: _bounded(x, knots[0], knots[-1], curve(x), *ends)


def _interp1d(table: Any) -> Curve:
    # The class has no public name for its kind. If these change, the recording is refused.
    knots, values, kind = table.x, np.moveaxis(table.y, table.axis, 0), table._kind
    middles = knots[:-1] / 2 + knots[1:] / 2
    steps = {"previous": (knots[1:], "right"), "next": (knots[:-1], "left")}
    steps.update({"nearest": (middles, "left"), "nearest-up": (middles, "right")})

    def curve(x: Value) -> Any:
        if kind in steps:
            return _entry(values, searchsorted(steps[kind][0], x, steps[kind][1]), True)
        if kind == "linear":
            return _line(knots, values, x)
        result = _b_spline(table._spline)(x)
        return result.reshape(values.shape[1:])[()]

    extrapolates = isinstance(table.fill_value, str)
    if extrapolates and kind not in ("previous", "next"):
        return curve
    if table.bounds_error:
        return _raising(curve, knots[0], knots[-1])
    beyond = np.nextafter(knots[[0, -1]].astype(float), [-math.inf, math.inf])
    ends = np.moveaxis(table(beyond), table.axis, 0)
    return lambda x: _bounded(x, knots[0], knots[-1], curve(x), *ends)


CURVES: dict[str, Callable[[Any], Curve]] = {
    "PPoly": lambda p: _continued(p.x, p.c, p.extrapolate),
    "BPoly": lambda p: _continued(p.x, _expanded(p, p.x, len(p.c) - 1, p.axis), p.extrapolate),
    "BSpline": _b_spline,
    "UnivariateSpline": _smoothing_spline,
    "interp1d": _interp1d,
}


def family(thing: Any) -> str | None:
    """Return the class of `CURVES` that is called when this is; its module need not be loaded."""
    kinds = [kind for kind in type(thing).__mro__ if kind is not object]
    if not all(
        kind.__module__.startswith("scipy.") or "__call__" not in vars(kind) for kind in kinds
    ):
        return None
    names = (kind.__name__ for kind in kinds if kind.__module__.startswith("scipy.interpolate"))
    return next((name for name in names if name in CURVES), None)


class Interpolator(StandIn):
    """One of SciPy's functions of one variable."""

    def __init__(self, real: Any, mirror: Any) -> None:
        vars(self).update(_real=real, _mirror=mirror, _curves={})

    def __setattr__(self, name: str, value: Any) -> None:
        raise side_effect(f"setting the attribute `{name}` of a table")

    def __call__(self, x: Any, nu: int = 0, **options: Any) -> Any:
        """Evaluate it, or one of its derivatives."""
        if options or not has_symbols(x):
            return self._mirror.numerical(self._real, x, *[nu][: bool(nu)], **options)
        if nu not in self._curves:
            function = self._real.derivative(nu) if nu else self._real
            self._curves[nu] = CURVES[str(family(function))](function)
        x, curve = objects(x), self._curves[nu]
        if x.ndim == 0:
            return curve(x.item())
        values = as_array([curve(at) if has_symbols(at) else self(at)[()] for at in x.flat])
        if values.ndim > 1 and x.ndim > 1:
            raise Refusal("a table of vectors is read at a matrix of places", "Flatten the places.")
        axis = getattr(self._real, "axis", 0)
        return values.reshape(x.shape) if values.ndim == 1 else np.moveaxis(values, 0, axis)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._real, name)
        if name in ("derivative", "antiderivative"):
            return lambda *args, **options: Interpolator(found(*args, **options), self._mirror)
        return partial(self._mirror.numerical, found) if callable(found) else adopt(copy(found))
