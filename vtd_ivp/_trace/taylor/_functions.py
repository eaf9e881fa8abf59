"""NumPy functions of Taylor arrays, other than the elementwise ufuncs.

Every rule takes a series that sets the length and the precision, followed by the
arguments of the NumPy function. An argument that a rule does not know is an error.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

from ._array import FUNCTIONS, Taylor, TaylorArray, coefficients, from_orders, rearrange, wrap
from ._numbers import DerivativeLost, convert, evaluate, is_complex
from ._series import UFUNCS, Series, extend

Function = Callable[..., Any]

# Keywords under which a linear function stays linear, unlike with `initial`, `dtype` or `out`.
_LINEAR_OPTIONS = {"axis", "axes", "k", "keepdims", "n", "offset", "repeats", "reps", "shift"}
_LINEAR_PAD_MODES = ("constant", "edge", "reflect", "symmetric", "wrap")


def _full(like: Series, value: Any) -> Series:
    return extend(coefficients(value, like), len(like))


def _by_order(like: Series, function: Function, *operands: Any) -> Any:
    """Apply a function that is linear in all its operands together."""
    series = [_full(like, operand) for operand in operands]
    return from_orders(like, [function(*(a[k, ...] for a in series)) for k in range(len(like))])


def _selection(function: Function, like: Series, array: Any, *args: Any, **kwargs: Any) -> Any:
    for option in (*args, *kwargs.values()):
        # The layout in memory need not be the one that a plain array would have.
        if isinstance(option, Taylor) or (isinstance(option, str) and option in "AaKk"):
            raise DerivativeLost(f"unsupported argument of {function.__name__}")
    return rearrange(lambda order: function(order, *args, **kwargs), array)


def _check_options(function: Function, too_many: bool, kwargs: dict[str, Any]) -> None:
    if too_many or not kwargs.keys() <= _LINEAR_OPTIONS:
        raise DerivativeLost(f"unsupported argument of {function.__name__}")


def _linear(function: Function, most: int, like: Series, a: Any, *args: Any, **kwargs: Any) -> Any:
    _check_options(function, len(args) > most, kwargs)
    return _by_order(like, lambda order: function(order, *args, **kwargs), a)


def _join(function: Function, like: Series, arrays: Any, *args: Any, **kwargs: Any) -> Any:
    _check_options(function, len(args) > 1, kwargs)
    return _by_order(like, lambda *orders: function(orders, *args, **kwargs), *arrays)


def _bilinear(function: Function, like: Series, a: Any, b: Any, *args: Any, **kwargs: Any) -> Any:
    _check_options(function, len(args) > (function is np.tensordot), kwargs)
    a, b = coefficients(a, like), coefficients(b, like)
    orders = []
    for k in range(len(like)):
        pairs = [(a[j, ...], b[k - j, ...]) for j in range(len(a)) if 0 <= k - j < len(b)]
        orders.append(reduce(np.add, (function(*pair, *args, **kwargs) for pair in pairs)))
    return from_orders(like, orders)


def matmul(like: Series, a: Any, b: Any) -> Any:
    """``a @ b``, where one factor may be sparse."""
    if sparse.issparse(b):
        return matmul(like, b.T, a.T).T
    if not sparse.issparse(a):
        return _bilinear(np.matmul, like, a, b)
    if a.ndim != 2 or b.ndim not in (1, 2) or a.shape[1] != len(b):
        raise DerivativeLost(f"no matrix product of shapes {a.shape} and {b.shape}")
    if b.dtype != object:
        return from_orders(like, [a @ order for order in b.series])
    # SciPy has no sparse kernels for objects.
    entries = a.tocoo()
    terms = b.series[:, entries.col] * entries.data.reshape((-1,) + (1,) * (b.ndim - 1))
    out = convert(np.zeros((len(like), a.shape[0], *b.shape[1:])), precise=True)
    np.add.at(out.swapaxes(0, 1), entries.row, terms.swapaxes(0, 1))
    return wrap(out)


def _fold(
    ufunc: np.ufunc, like: Series, a: Any, axis: Any = None, *, keepdims: bool = False
) -> Any:
    """Reduce by halving, which keeps the operations on whole arrays."""
    series = (
        a.series.reshape(len(like), -1) if axis is None else _full(like, np.moveaxis(a, axis, 0))
    )
    while (count := series.shape[1]) > 1:
        half = count // 2
        pairs = UFUNCS[ufunc](series[:, :half], series[:, half : 2 * half])
        series = np.concatenate([pairs, series[:, 2 * half :]], axis=1)
    result = wrap(series[:, 0].copy())
    if not keepdims:
        return result
    return np.expand_dims(result, tuple(range(a.ndim)) if axis is None else axis)


def _norm(like: Series, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    of_vectors = isinstance(axis, int) or x.ndim == 1
    if ord is None or (ord == 2 and of_vectors):
        return np.sqrt((x * x.conj()).real.sum(axis, keepdims=keepdims))
    if ord in (1, np.inf) and of_vectors:
        return (np.sum if ord == 1 else np.max)(abs(x), axis, keepdims=keepdims)
    raise DerivativeLost("this norm does not support Taylor series")


def _filled(like: Series, a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    shape = a.shape if shape is None else shape
    if dtype is not None and np.dtype(dtype) not in (float, complex):
        # A mask, say. It refuses Taylor series like any other plain array.
        return np.full(shape, fill_value, dtype)
    dtype = a.dtype if dtype is None or a.dtype == object else dtype
    out = TaylorArray(np.empty((len(like), *np.broadcast_shapes(shape)), dtype))
    out.fill(fill_value)
    return out


def _blank(value: int, like: Series, a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return _filled(like, a, value, dtype, shape=shape)


def _part(function: Function, like: Series, a: Any) -> Any:
    if a.dtype != object:
        return rearrange(function, a) if a.ndim else wrap(function(a.series).copy())
    series = evaluate(function, a.series)
    # This cannot be the view that it is in NumPy, so a write to it would get lost.
    series.flags.writeable = False
    return wrap(series)


def _where(like: Series, condition: Any, a: Any, b: Any) -> Any:
    mask = coefficients(condition, like)[0] != 0
    return _by_order(like, partial(np.where, mask), a, b)


def _clip(like: Series, a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Any:
    lower, upper = bounds.pop("min", a_min), bounds.pop("max", a_max)
    _check_options(np.clip, bool(bounds), {})
    a = wrap(_full(like, a).copy())
    a = a if lower is None else np.maximum(a, lower)
    return a if upper is None else np.minimum(a, upper)


def _pad(like: Series, a: Any, pad_width: Any, mode: Any = "constant", **kwargs: Any) -> Any:
    values = kwargs.pop("constant_values", 0)
    _check_options(np.pad, bool(kwargs) or mode not in _LINEAR_PAD_MODES, {})
    if mode != "constant":
        return _by_order(like, lambda order: np.pad(order, pad_width, mode), a)
    return _by_order(like, lambda x, c: np.pad(x, pad_width, constant_values=c), a, values)


def _diff(like: Series, a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    def diff(order: np.ndarray, *values: np.ndarray) -> np.ndarray:
        return np.diff(order, n, axis, **dict(zip(ends, values, strict=True)))

    return _by_order(like, diff, a, *ends.values())


def _of_value(function: Function, like: Series, a: Any, *args: Any, **kwargs: Any) -> Any:
    """A question about the shape, or about which values are zero."""
    return function(a.series[0] != 0, *args, **kwargs)


_SELECTIONS = (
    np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims,
    np.atleast_1d, np.atleast_2d, np.broadcast_to, np.diagonal, np.flip, np.fliplr, np.flipud,
    np.split, np.array_split, np.hsplit, np.vsplit,
)  # fmt: skip
# With the number of options that may follow the array by position.
_LINEAR: dict[Function, int] = {
    np.sum: 1, np.mean: 1, np.cumsum: 1, np.trace: 1, np.roll: 2, np.tile: 1, np.repeat: 2,
    np.take: 2, np.delete: 2, np.diag: 1, np.tril: 1, np.triu: 1, np.copy: 0,
}  # fmt: skip
_JOINS = (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack)
_BILINEAR = (np.dot, np.inner, np.outer, np.cross, np.kron, np.tensordot)

RULES: dict[Function, Function] = {
    np.matmul: matmul,
    **{f: partial(_selection, f) for f in _SELECTIONS},
    **{f: partial(_linear, f, most) for f, most in _LINEAR.items()},
    **{f: partial(_join, f) for f in _JOINS},
    **{f: partial(_bilinear, f) for f in _BILINEAR},
    **{f: partial(_of_value, f) for f in (np.shape, np.ndim, np.size, np.any, np.all)},
    **{f: partial(_fold, np.maximum) for f in (np.max, np.amax)},
    **{f: partial(_fold, np.minimum) for f in (np.min, np.amin)},
    np.prod: partial(_fold, np.multiply),
    np.linalg.norm: _norm,
    np.empty_like: partial(_blank, 0),
    np.zeros_like: partial(_blank, 0),
    np.ones_like: partial(_blank, 1),
    np.full_like: _filled,
    np.real: partial(_part, np.real),
    np.imag: partial(_part, np.imag),
    np.iscomplexobj: lambda like, a: is_complex(a.series),
    np.isrealobj: lambda like, a: not is_complex(a.series),
    np.where: _where,
    np.clip: _clip,
    np.pad: _pad,
    np.diff: _diff,
    np.append: lambda like, a, b, axis=None: _by_order(like, partial(np.append, axis=axis), a, b),
    np.polyval: lambda like, p, x: reduce(lambda total, c: total * x + c, p, 0 * x),
}
FUNCTIONS.update(RULES)
