"""NumPy's functions that would branch on symbols or take them for floats."""

from __future__ import annotations

import math
import sys
from functools import partial
from typing import Any

import numpy as np

from . import matrices, tables
from .arrays import (
    MAKERS,
    RULES,
    STRUCTURAL,
    Array,
    adopt,
    as_array,
    bare,
    constant,
    each,
    has_symbols,
    objects,
    real,
    require_writable,
)
from .elementwise import as_number, least
from .value import Symbol, select

MOST_ENTRIES = 1_000_000  # of the matrix that is made of another kind of product


def _array(copy: bool, least: int, /, thing: Any = None, dtype: Any = None, **options: Any) -> Any:
    thing = options.get("object", options.get("a", thing))
    copy, least = options.pop("copy", copy), options.pop("ndmin", least)
    if type(thing) is Array:
        array = thing.copy() if copy else thing
    elif has_symbols(thing):
        array = as_array(thing)
    else:
        return adopt(np.array(constant(thing), real(dtype), ndmin=least))
    if dtype is not None and real(dtype) is not object and np.dtype(real(dtype)) != array.dtype:
        array = array.astype(dtype)
    return array.reshape((1,) * (least - array.ndim) + array.shape) if least > array.ndim else array


def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Any:
    dtype = as_array(fill_value).dtype if dtype is None else real(dtype)
    array = adopt(np.zeros(constant(shape), float if dtype is object else dtype, order), True)
    if has_symbols(fill_value) or np.any(constant(fill_value)):
        array[...] = fill_value + 0j if np.dtype(dtype).kind == "c" else fill_value
    return array


def _blank(value: int, shape: Any, dtype: Any = None, order: Any = "C") -> Any:
    return _full(shape, value, float if dtype is None else dtype, order)


def _full_like(
    a: Any, fill_value: Any, dtype: Any = None, *_: Any, shape: Any = None, **__: Any
) -> Any:
    a = as_array(a)
    return _full(
        a.shape if shape is None else shape, fill_value, a.dtype if dtype is None else dtype
    )


def _blank_like(value: int, a: Any = None, *args: Any, prototype: Any = None, **rest: Any) -> Any:
    return _full_like(prototype if a is None else a, value, *args, **rest)


def _part(name: str, a: Any) -> Any:
    if isinstance(a, Symbol):
        return getattr(a, name)
    if name == "real" and as_array(a).dtype != complex:
        return as_array(a)
    part = each(lambda number: getattr(number, name), a)
    if type(part) is Array:  # in NumPy it is a view, so a write to it would get lost
        part.flags.writeable = False
    return part


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return adopt(objects(condition).astype(bool).nonzero())
    return each(select, condition, *choices)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    x = as_array(x)
    condlist = condlist if isinstance(condlist, list | tuple) else [condlist]
    values = [piece(x, *args, **options) if callable(piece) else piece for piece in funclist]
    count = len(condlist)
    return _select(condlist[::-1], values[:count][::-1], values[count] if values[count:] else 0.0)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    lower, upper = a_min if min is None else min, a_max if max is None else max
    a = as_array(a) if lower is None else np.maximum(as_array(a), lower)
    return a if upper is None else np.minimum(a, upper)


def within(a: Any, b: Any, bound: Any) -> Any:
    """Tell whether two numbers are close, as an infinite one is only to itself."""
    return (abs(a - b) <= bound) & (bound - bound == 0) | (a == b)


def _reduce(ufunc: np.ufunc, a: Any, axis: Any = None, dtype: Any = None, **options: Any) -> Any:
    if "where" in options:
        a = _where(
            options.pop("where"),
            a,
            options.get("initial") if ufunc.identity is None else ufunc.identity,
        )
    return ufunc.reduce(as_array(a).reshape(np.shape(bare(a)) or 1), axis, dtype, **options)


def _test(ufunc: np.ufunc, a: Any, axis: Any = None, **options: Any) -> Any:
    return _reduce(ufunc, as_array(a) != 0, axis, **options)


def _accumulate(ufunc: np.ufunc, a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return ufunc.accumulate(as_array(a).ravel() if axis is None else as_array(a), axis or 0, dtype)


def _mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    total = _reduce(np.add, a, axis, dtype, keepdims=keepdims)
    return total / (objects(a).size / objects(total).size)


def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = abs(as_array(a) - _mean(a, axis, keepdims=True)) ** 2
    total = _reduce(np.add, squares, axis, keepdims=keepdims)
    return total / (objects(a).size / objects(total).size - ddof)


def _place(sign: int, a: Any, axis: Any = None) -> Any:
    """Return the place of the first least entry of ``sign * a``."""
    if axis is not None and as_array(a).ndim > 1:
        return as_array([_place(sign, row, -1) for row in np.moveaxis(as_array(a), axis, -1)])
    return least([sign * as_number(entry) for entry in objects(a).flat])


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_array(x)
    if ord is None or ord == "fro" or (ord == 2 and (x.ndim == 1 or isinstance(axis, int))):
        return np.sqrt(_reduce(np.add, (x * np.conjugate(x)).real, axis, keepdims=keepdims))
    if ord not in (1, math.inf) or not (x.ndim == 1 or isinstance(axis, int)):
        raise NotImplementedError("this norm is not known")
    return _reduce(np.add if ord == 1 else np.maximum, abs(x), axis, keepdims=keepdims)


def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    f = as_array(f)
    axes = range(f.ndim) if axis is None else np.atleast_1d(axis).tolist()
    spacings = spacings if len(spacings) == len(axes) else (spacings or (1.0,)) * len(axes)
    results = []
    for along, spacing in zip(axes, spacings, strict=True):
        weights = np.gradient(
            np.eye(f.shape[along]), constant(spacing), axis=0, edge_order=edge_order
        )
        moved = np.moveaxis(f, along, 0)
        slopes = matrices.matmul(weights, moved.reshape(len(moved), -1))
        results.append(np.moveaxis(slopes.reshape(moved.shape), 0, along))
    return results[0] if len(results) == 1 else results


def _nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    top = sys.float_info.max
    x = as_array(x)
    choices = [nan, top if posinf is None else posinf, -top if neginf is None else neginf]
    result = _select([x != x, x == math.inf, x == -math.inf], choices, x)
    if not copy:
        x[...] = result
    return result


def _copy_to(dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    require_writable(dst)
    dst[...] = src if where is True else _where(where, src, dst)


def _sinc(x: Any) -> Any:
    return each(lambda x: select(x == 0, 1.0, np.sin(math.pi * x) / (math.pi * x)), x)


def _bilinear(function: Any, *args: Any, **options: Any) -> Any:
    """Apply a product; if it is large and one factor is constant, by way of its matrix."""
    places = [place for place, each in enumerate(args) if has_symbols(each)]
    x, result = as_array(args[places[0]]), function(*map(_blank_for_symbols, args), **options)
    large = matrices.SEARCHED <= x.size * result.size <= MOST_ENTRIES
    if len(places) > 1 or not large or x.dtype != float:
        return adopt(
            function(
                *(objects(each) if has_symbols(each) else constant(each) for each in args),
                **options,
            )
        )
    before, after = constant(args[: places[0]]), constant(args[places[0] + 1 :])
    units = np.eye(x.size).reshape(-1, *x.shape)
    columns = np.array([function(*before, unit, *after, **options).ravel() for unit in units])
    return matrices.matmul(columns.T, x.ravel()).reshape(result.shape)[()]


def _blank_for_symbols(thing: Any) -> Any:
    return np.zeros(objects(thing).shape) if has_symbols(thing) else constant(thing)


def _stacked(function: Any, parts: Any = None, *args: Any, **options: Any) -> Any:
    parts = options.pop("arrays", options.pop("tup", parts))
    return as_array(function([objects(part) for part in parts], *args, **options))


_MAKERS: dict[Any, Any] = {
    **dict.fromkeys((np.array, np.copy), partial(_array, True, 0)),
    np.asarray: partial(_array, False, 0),
    np.asanyarray: partial(_array, False, 0),
    np.ascontiguousarray: partial(_array, False, 1),
    np.full: _full,
    np.full_like: _full_like,
    **{f: partial(_blank, int(f is np.ones)) for f in (np.zeros, np.empty, np.ones)},
    **{f: partial(_blank_like, 0) for f in (np.zeros_like, np.empty_like)},
    np.ones_like: partial(_blank_like, 1),
    np.fromiter: lambda iter, dtype, count=-1: _array(True, 1, list(iter), dtype),
    np.copyto: _copy_to,
    np.piecewise: _piecewise,
    np.isscalar: lambda a: isinstance(a, Symbol) or np.isscalar(a),
    np.iscomplexobj: lambda a: as_array(a).dtype.kind == "c",
    np.isrealobj: lambda a: as_array(a).dtype.kind != "c",
}  # fmt: skip
MAKERS.update(_MAKERS)
_RULES: dict[Any, Any] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.sum: partial(_reduce, np.add),
    np.prod: partial(_reduce, np.multiply),
    **dict.fromkeys((np.max, np.amax), partial(_reduce, np.maximum)),
    **dict.fromkeys((np.min, np.amin), partial(_reduce, np.minimum)),
    np.any: partial(_test, np.logical_or),
    np.all: partial(_test, np.logical_and),
    np.count_nonzero: lambda a, axis=None: _reduce(np.add, as_array(a) != 0, axis),
    np.cumsum: partial(_accumulate, np.add),
    np.cumprod: partial(_accumulate, np.multiply),
    np.argmin: partial(_place, 1),
    np.argmax: partial(_place, -1),
    np.nonzero: _where,
    np.flatnonzero: lambda a: _where(as_array(a).ravel())[0],
    np.mean: _mean,
    np.var: _variance,
    np.std: lambda *args, **options: np.sqrt(_variance(*args, **options)),
    np.real: partial(_part, "real"),
    np.imag: partial(_part, "imag"),
    np.angle: lambda z: np.arctan2(_part("imag", z), _part("real", z)),
    **dict.fromkeys((np.round, np.around), lambda a, decimals=0: each(round, a, decimals)),
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: within(
        as_array(a), b, atol + rtol * abs(as_array(b))
    ),
    np.nan_to_num: _nan_to_num,
    **{f: partial(_stacked, f) for f in (np.stack, np.hstack, np.vstack, np.column_stack)},
    np.sinc: _sinc,
    np.gradient: _gradient,
    np.interp: tables.interp,
    np.searchsorted: tables.searchsorted,
    np.digitize: tables.digitize,
    np.matmul: matrices.matmul,
    np.dot: matrices.dot,
    **{f: partial(_bilinear, f) for f in (np.einsum, np.inner, np.tensordot)},
    **{f: partial(_bilinear, f) for f in (np.convolve, np.correlate)},
    np.linalg.solve: matrices.solve,
    np.linalg.inv: matrices.inverse,
    np.linalg.det: matrices.determinant,
    np.linalg.norm: _norm,
}
RULES.update(_RULES)
# These return views or write to an argument, so they must get the arrays themselves.
STRUCTURAL.update({
    np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims,
    np.atleast_1d, np.atleast_2d, np.flip, np.fliplr, np.flipud, np.split, np.array_split,
    np.hsplit, np.vsplit, np.fill_diagonal, np.put, np.shape, np.ndim, np.size,
})  # fmt: skip
