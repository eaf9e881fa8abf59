"""The derivatives of elementary functions, for Taylor arithmetic and for the tape."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special


class _Ufuncs:
    """Those of `scipy.special`, without the wrappers that SCIPY_ARRAY_API=1 puts around them."""

    def __getattr__(self, name: str) -> Any:
        return inspect.unwrap(getattr(scipy.special, name))


special = _Ufuncs()

# (ufunc, *operands) -> operand, where an operand may also be a plain number
Apply = Callable[..., Any]


def _root_pi(of: Apply) -> Any:
    return of(np.sqrt, of(np.arccos, -1))


def _cosine(of: Apply, x: Any) -> Any:
    """Return sqrt(1 - x^2), with the signs of zeros that put it on the side of a branch cut."""
    return of(np.sqrt, -(x - 1)) * of(np.sqrt, x + 1)


def _squared(x: Any) -> Any:
    return x * x


# Each rule gets `of`, the argument x and the function's value f. Constants go through `of`, which
# knows the precision. A rule that does not need f takes no such argument, which spares Taylor
# arithmetic an iteration.
SLOPES: dict[Any, Callable[..., Any]] = {
    np.sqrt: lambda of, x, f: 1 / (2 * f),
    np.cbrt: lambda of, x, f: 1 / (3 * f * f),
    np.exp: lambda of, x, f: f,
    np.exp2: lambda of, x, f: f * of(np.log, 2),
    np.expm1: lambda of, x: of(np.exp, x),
    np.log: lambda of, x: 1 / x,
    np.log2: lambda of, x: 1 / (x * of(np.log, 2)),
    np.log10: lambda of, x: 1 / (x * of(np.log, 10)),
    np.log1p: lambda of, x: 1 / (1 + x),
    np.sin: lambda of, x: of(np.cos, x),
    np.cos: lambda of, x: -of(np.sin, x),
    np.tan: lambda of, x, f: 1 + f * f,
    np.sinh: lambda of, x: of(np.cosh, x),
    np.cosh: lambda of, x: of(np.sinh, x),
    np.tanh: lambda of, x: _squared(1 / of(np.cosh, x)),
    np.arcsin: lambda of, x: 1 / _cosine(of, x),
    np.arccos: lambda of, x: -1 / _cosine(of, x),
    np.arctan: lambda of, x: 1 / (1 + x * x),
    np.arcsinh: lambda of, x: 1 / of(np.sqrt, 1 + x * x),
    np.arccosh: lambda of, x: 1 / (of(np.sqrt, x - 1) * of(np.sqrt, x + 1)),
    np.arctanh: lambda of, x: 1 / ((1 - x) * (1 + x)),
    special.expit: lambda of, x, f: f * of(special.expit, -x),
    special.erf: lambda of, x: 2 * of(np.exp, -x * x) / _root_pi(of),
    special.erfc: lambda of, x: -2 * of(np.exp, -x * x) / _root_pi(of),
}
# Only the tape has these.
SPECIAL_SLOPES: dict[Any, Callable[..., Any]] = {
    special.erfcx: lambda of, x, f: 2 * x * f - 2 / _root_pi(of),
    special.erfinv: lambda of, x, f: _root_pi(of) / 2 * of(np.exp, f * f),
    special.ndtr: lambda of, x: of(np.exp, -x * x / 2) / (of(np.sqrt, 2) * _root_pi(of)),
    special.dawsn: lambda of, x, f: 1 - 2 * x * f,
    special.logit: lambda of, x: 1 / (x * (1 - x)),
    special.gamma: lambda of, x, f: f * of(special.psi, x),
    special.gammaln: lambda of, x: of(special.psi, x),
    special.expi: lambda of, x: of(np.exp, x) / x,
    special.exp1: lambda of, x: -of(np.exp, -x) / x,
    special.wrightomega: lambda of, x, f: f / (1 + f),
    special.j0: lambda of, x: -of(special.j1, x),
    special.y0: lambda of, x: -of(special.y1, x),
    special.i0: lambda of, x: of(special.i1, x),
    special.k0: lambda of, x: -of(special.k1, x),
    special.j1: lambda of, x: (of(special.j0, x) - of(special.jv, 2, x)) / 2,
    special.y1: lambda of, x, f: of(special.y0, x) - f / x,
    special.i1: lambda of, x: (of(special.i0, x) + of(special.iv, 2, x)) / 2,
    special.k1: lambda of, x, f: -of(special.k0, x) - f / x,
}


def needs_value(rule: Callable[..., Any]) -> bool:
    """Tell whether a rule uses the function's own value."""
    return rule.__code__.co_argcount == 3


class _Operand:
    """Lets a rule use operators on whatever `apply` works with."""

    def __init__(self, apply: Apply, lift: Callable[[float], Any], data: Any) -> None:
        self._apply, self._lift, self.data = apply, lift, data

    def of(self, function: np.ufunc, *operands: Any) -> _Operand:
        data = [each.data if isinstance(each, _Operand) else self._lift(each) for each in operands]
        return _Operand(self._apply, self._lift, self._apply(function, *data))

    def __neg__(self) -> _Operand:
        return self.of(np.negative, self)


for _name, _function in {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
}.items():
    setattr(_Operand, f"__{_name}__", lambda a, b, function=_function: a.of(function, a, b))
    setattr(_Operand, f"__r{_name}__", lambda a, b, function=_function: a.of(function, b, a))


def slope(
    rule: Callable[..., Any], apply: Apply, lift: Callable[[float], Any], x: Any, f: Any
) -> Any:
    """Evaluate a rule; `apply` applies a ufunc to data such as x, and `lift` makes constants."""
    argument = _Operand(apply, lift, x)
    if needs_value(rule):
        return rule(argument.of, argument, _Operand(apply, lift, f)).data
    return rule(argument.of, argument).data
