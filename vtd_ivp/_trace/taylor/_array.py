"""Scalars and arrays that carry Taylor coefficients through NumPy code."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from numbers import Number
from typing import Any, NoReturn

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from ._numbers import DerivativeLost, convert
from ._series import UFUNCS, Series, extend, multiply, whole_power

Method = Callable[..., Any]
# The NumPy functions other than elementwise ufuncs; the module `_functions` enters their rules.
FUNCTIONS: dict[Method, Method] = {}


def expand(function: Callable[..., Any], *curves: np.ndarray) -> np.ndarray:
    """Taylor coefficients of `function` along `curves`.

    Parameters
    ----------
    function : callable
        NumPy code with one argument per curve.
    *curves : ndarray, shape (m, ...)
        Normalised Taylor coefficients of the arguments, with the order on axis 0. If any has
        dtype object, the computation is done in mpmath at its current precision.

    Returns
    -------
    ndarray, shape (m, ...)
        The coefficients of the result. At a kink they are those to the right of it. Those that
        do not exist, as for a square root at zero, are inf or nan; no warning is given.

    Raises
    ------
    DerivativeLost
        If `function` does something that would drop coefficients. Such code may also fail
        with any other exception.
    """
    if len({len(curve) for curve in curves}) != 1 or len(curves[0]) == 0:
        raise ValueError("the curves must have the same, positive number of coefficients")
    precise = any(curve.dtype == object for curve in curves)
    with np.errstate(all="ignore"):
        series = [convert(curve, precise).copy() for curve in curves]
        result = coefficients(function(*map(wrap, series)), series[0])
    # The function may hold on to its result and write to it in the next call.
    return extend(result, len(series[0])).copy()


def wrap(series: Series) -> Any:
    """A Taylor scalar or array that owns `series`."""
    return TaylorScalar(series) if series.ndim == 1 else TaylorArray(series)


def coefficients(value: Any, like: Series) -> Series:
    """The series of an array-like in the precision of `like`; of length 1 for a constant."""
    if isinstance(value, Taylor):
        if len(value.series) != len(like):
            raise DerivativeLost("a Taylor series was kept from an earlier call")
        return value.series
    if type(value) is np.ndarray and value.dtype == object and value.size:
        series = coefficients(value.ravel().tolist(), like)
        return series.reshape(len(series), *value.shape, *series.shape[2:])
    if isinstance(value, list | tuple):
        if not all(isinstance(entry, Number) for entry in value):
            return _gather([coefficients(entry, like) for entry in value])
    elif not (type(value) is np.ndarray or isinstance(value, Number | np.generic | range)):
        # This includes subclasses such as np.matrix, whose operators mean something else.
        raise DerivativeLost(f"cannot combine a Taylor series with {type(value).__name__}")
    return convert(value, like.dtype == object)[np.newaxis]


def from_orders(like: Series, orders: list[Any]) -> Any:
    """A Taylor scalar or array with these coefficients."""
    if like.dtype != object:
        return wrap(np.array(orders))
    # NumPy fills object arrays with integer zeros, and np.array would not unpack 0-d ones.
    return wrap(convert(np.stack(orders), precise=True))


def rearrange(function: Method, array: Any) -> Any:
    """Apply a function that only selects entries. The result is a view if it is one in NumPy."""
    if not isinstance(array, TaylorArray):
        array = TaylorArray(array.series.copy())
    series = array.series
    first = function(series[0, ...])
    if isinstance(first, list):
        return [rearrange(lambda a, i=i: function(a)[i], array) for i in range(len(first))]
    if isinstance(first, np.ndarray) and np.may_share_memory(first, series):
        view = as_strided(first, (len(series), *first.shape), (series.strides[0], *first.strides))
        return TaylorArray(view, array)
    return from_orders(series, [first, *(function(series[k, ...]) for k in range(1, len(series)))])


def _gather(parts: list[Series]) -> Series:
    length = max(map(len, parts))
    parts = [extend(part, length) for part in parts]
    if all(part.ndim == 1 for part in parts):
        return np.array(parts).T.copy()
    return np.stack(np.broadcast_arrays(*_align(parts)), axis=1)


def _align(parts: Sequence[Series]) -> list[Series]:
    """Insert axes behind the order axis, so that broadcasting leaves that one alone."""
    ndim = max(part.ndim for part in parts)
    return [a if a.ndim == ndim else a[(slice(None),) + (None,) * (ndim - a.ndim)] for a in parts]


def _apply(ufunc: np.ufunc, like: Series, *inputs: Any) -> Any:
    if ufunc is np.matmul:
        return FUNCTIONS[np.matmul](like, *inputs)
    if ufunc not in UFUNCS:
        raise DerivativeLost(f"{ufunc.__name__} does not support Taylor series")
    if ufunc is np.multiply and any(isinstance(x, sparse.spmatrix) for x in inputs):
        return FUNCTIONS[np.matmul](like, *inputs)
    result = UFUNCS[ufunc](*_align([coefficients(x, like) for x in inputs]))
    return result[0] if result.dtype == bool else wrap(result)


def _forward(ufunc: np.ufunc) -> Method:
    return lambda self, *other: _apply(ufunc, self.series, self, *other)


def _reflected(ufunc: np.ufunc) -> Method:
    return lambda self, other: _apply(ufunc, self.series, other, self)


def _in_place(ufunc: np.ufunc) -> Method:
    return lambda self, other: self.__array_ufunc__(ufunc, "__call__", self, other, out=(self,))


def _method(function: Callable[..., Any]) -> Method:
    return lambda self, *args, **kwargs: function(self, *args, **kwargs)


class Taylor:
    """What Taylor scalars and arrays have in common."""

    __slots__ = ("series",)
    series: Series
    # A cache keyed on the value would return the coefficients of another curve.
    __hash__ = None  # type: ignore[assignment]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        (out,) = kwargs.pop("out", (None,))
        if method != "__call__" or kwargs:
            raise DerivativeLost(f"only plain calls of {ufunc.__name__} support Taylor series")
        if out is None:
            return _apply(ufunc, self.series, *inputs)
        if not isinstance(out, Taylor) and out.dtype != object:
            raise DerivativeLost(f"an array of dtype {out.dtype} cannot hold a Taylor series")
        out[...] = _apply(ufunc, self.series, *inputs)
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in FUNCTIONS:
            raise DerivativeLost(f"{function.__name__} does not support Taylor series")
        return FUNCTIONS[function](self.series, *args, **kwargs)

    def __float__(self) -> NoReturn:
        raise DerivativeLost("a Taylor series cannot be converted to a plain number")

    __complex__ = __int__ = __index__ = item = __float__

    def __bool__(self) -> bool:
        return bool(self.series[0])

    def __repr__(self) -> str:
        # Without the values: mpmath formats its operand each time it declines an operation.
        return f"<{type(self).__name__} of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.series.shape[1:]

    ndim = property(lambda self: self.series.ndim - 1)
    size = property(lambda self: self.series[:1].size)
    dtype = property(lambda self: self.series.dtype)
    real = property(lambda self: np.real(self))
    imag = property(lambda self: np.imag(self))
    T = property(lambda self: np.transpose(self))

    def copy(self) -> Any:
        return wrap(self.series.copy())

    __copy__ = copy

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype) not in (float, complex):
            raise DerivativeLost(f"a Taylor series cannot be converted to {np.dtype(dtype)}")
        return self.copy() if self.dtype == object else wrap(self.series.astype(dtype))

    def reshape(self, *shape: Any, **kwargs: Any) -> Any:
        return _method(np.reshape)(self, shape[0] if len(shape) == 1 else shape, **kwargs)

    def transpose(self, *axes: Any) -> Any:
        return _method(np.transpose)(self, axes[0] if len(axes) == 1 else axes or None)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return _method(np.clip)(self, min, max)

    def flatten(self, order: str = "C") -> Any:
        return _method(np.ravel)(self, order).copy()


class TaylorScalar(Taylor):
    """An immutable number. It is no sequence, so ``np.array`` stores it as one object.

    The operators are shortcuts for the most frequent operands.
    """

    __slots__ = ()

    def __init__(self, series: Series) -> None:
        self.series = series

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        # NumPy scalars, such as rate constants read from an array, multiply by way of the ufunc.
        if ufunc is np.multiply and method == "__call__" and not kwargs and inputs[1] is self:
            return self.__rmul__(inputs[0])
        return super().__array_ufunc__(ufunc, method, *inputs, **kwargs)

    def __add__(self, other: Any) -> Any:
        if type(other) is TaylorScalar and len(other.series) == len(self.series):
            return TaylorScalar(self.series + other.series)
        if isinstance(other, _REAL):
            series = self.series.copy()
            series[0] += other
            return TaylorScalar(series)
        return _apply(np.add, self.series, self, other)

    def __sub__(self, other: Any) -> Any:
        if type(other) is TaylorScalar and len(other.series) == len(self.series):
            return TaylorScalar(self.series - other.series)
        if isinstance(other, _REAL):
            return self + -other
        return _apply(np.subtract, self.series, self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __neg__(self) -> Any:
        return TaylorScalar(-self.series)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, _REAL):
            return TaylorScalar(self.series * other)
        if type(other) is TaylorScalar and len(other.series) == len(self.series):
            return TaylorScalar(multiply(self.series, other.series))
        return _apply(np.multiply, self.series, self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, _REAL) and other:
            return TaylorScalar(self.series / other)
        return _apply(np.divide, self.series, self, other)

    def __pow__(self, other: Any) -> Any:
        if type(other) is int and other > 0:
            return TaylorScalar(whole_power(self.series, other))
        return _apply(np.power, self.series, self, other)


class TaylorArray(Taylor):
    """A mutable array with NumPy's views and copies.

    `exports` refers to the results of ``np.asarray`` for this array and all its views.
    """

    __slots__ = ("exports",)

    def __init__(self, series: Series, base: TaylorArray | None = None) -> None:
        self.series = series
        self.exports: list[Callable[[], np.ndarray | None]] = [] if base is None else base.exports

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype) != object:
            raise DerivativeLost(f"an array of dtype {dtype} cannot hold a Taylor series")
        # A sparse matrix leaves a product to the other operand only if that converts to a 0-d
        # object array. Anyone else would take such an array for a scalar and silently get sums
        # and sizes wrong, and NumPy offers no way to tell the two apart but to look who asks.
        caller = sys._getframe(1)
        if caller.f_globals.get("__name__", "").startswith("scipy.sparse._"):
            # The `dot` of the COO format rejects 0-d objects, and otherwise calls `@`.
            return np.empty((0,) if caller.f_code.co_name == "dot" else (), dtype=object)
        entries = np.empty(self.shape, dtype=object)
        rows = self.series.reshape(len(self.series), -1).T.copy()
        flat = entries.ravel()
        for index, row in enumerate(rows):
            flat[index] = TaylorScalar(row)
        if not copy:
            # The caller may count on a view. This is none, so neither side may be written to.
            entries.flags.writeable = False
            self.exports.append(weakref.ref(entries))
        if self.ndim == 0:
            # np.array([self]) stores `self` and not its entry, so that must never change again.
            self.exports.append(lambda: entries)
        return entries

    def __len__(self) -> int:
        return len(self.series[0])

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int and self.series.ndim == 2:
            return TaylorScalar(self.series[:, index].copy())
        if type(index) is slice:
            return TaylorArray(self.series[:, index], self)
        return rearrange(lambda order: order[index], self)

    def __setitem__(self, index: Any, value: Any) -> None:
        if any(export() is not None for export in self.exports):
            raise DerivativeLost("cannot write to a Taylor array while np.asarray of it is in use")
        self.exports.clear()
        series = extend(coefficients(value, self.series), len(self.series))
        if type(index) is int and series.ndim == 1 and self.series.ndim == 2:
            self.series[:, index] = series
            return
        if self.dtype == object and series[:1].size == 1:
            # NumPy would store an array with one entry as an object instead of unpacking it.
            series = series.ravel()
        for k, order in enumerate(series):
            self.series[k, ...][index] = order

    def fill(self, value: Any) -> None:
        self[...] = value

    def tolist(self) -> Any:
        return np.array(self).tolist()


_REAL = (float, int)
_ARITHMETIC: dict[str, np.ufunc] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power,
    "floordiv": np.floor_divide, "mod": np.remainder, "matmul": np.matmul,
}  # fmt: skip
_OTHER_OPERATORS: dict[str, np.ufunc] = {
    "neg": np.negative, "pos": np.positive, "abs": np.absolute, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal, "eq": np.equal, "ne": np.not_equal,
}  # fmt: skip
_METHODS = (
    "all", "any", "conj", "cumsum", "diagonal", "dot", "max", "mean", "min", "prod",
    "ravel", "repeat", "squeeze", "sum", "swapaxes", "take", "trace",
)  # fmt: skip


def _add_methods() -> None:
    for name, ufunc in _ARITHMETIC.items():
        setattr(Taylor, f"__{name}__", _forward(ufunc))
        setattr(Taylor, f"__r{name}__", _reflected(ufunc))
        setattr(TaylorArray, f"__i{name}__", _in_place(ufunc))
    for name, ufunc in _OTHER_OPERATORS.items():
        setattr(Taylor, f"__{name}__", _forward(ufunc))
    for name in _METHODS:
        setattr(Taylor, name, _method(getattr(np, name)))
    # For an object array, np.exp calls the method `exp` of each entry, and so on.
    for ufunc in UFUNCS:
        setattr(Taylor, ufunc.__name__, _forward(ufunc))


_add_methods()
