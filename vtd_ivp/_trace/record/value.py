# compiled
"""Real and complex numbers that write down what is done with them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..tape.operations import (
    ABS,
    ADD,
    AT_MOST,
    BELOW,
    CALL,
    DIVIDE,
    EQUAL,
    FLOOR,
    LESS,
    MAX,
    MOVING,
    MULTIPLY,
    NEGATE,
    ONE,
    QUOTIENT,
    REMAINDER,
    ROUND,
    SELECT,
    SUBTRACT,
    ZERO,
)
from .kinds import COMPLEXES, NUMPY, REALS, TRUTH, TRUTHS
from .path import Path
from .refusal import KNOWN_FUNCTIONS, NEEDS_NUMBER, NO_EFFECTS, Refusal, Unsuited

# Whole powers up to this one are products.
HIGHEST_PRODUCT = 16


def _shared(names: str) -> list[Any]:
    """Return attributes as NumPy's scalars have them. `__getattr__` would slow `np.array` down."""
    return [property(partial(_attribute, name)) for name in names.split()]


def _attribute(name: str, symbol: Symbol) -> Any:
    return symbol.path.numpy.attribute(symbol, name)


class Symbol:
    """What stands for a scalar."""

    path: Path
    shape, ndim, size = (), 0, 1
    item, tolist, copy, astype, dtype = _shared("item tolist copy astype dtype")
    T, ravel, flatten, reshape, squeeze = _shared("T ravel flatten reshape squeeze")
    sum, prod, mean, min, max, any, all = _shared("sum prod mean min max any all")
    clip, round, conj, repeat = _shared("clip round conj repeat")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return self.path.numpy.apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return self.path.numpy.call(function, args, options)

    def __deepcopy__(self, memo: Any) -> Symbol:
        return self

    def __format__(self, spec: str) -> str:
        if self.path.patience >= 0:
            raise Unsuited
        raise Refusal("a number that depends on `t` or `y` is turned into text", NO_EFFECTS)

    def __str__(self) -> str:
        return self.__format__("")

    def __pos__(self) -> Symbol:
        return self

    def binary(self, op: int, number: Any, swap: bool) -> Any:
        """Apply an operation with this as the first operand, or as the second if `swap`."""
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        return self.binary(ADD, other, False)

    def __radd__(self, other: Any) -> Any:
        return self.binary(ADD, other, True)

    def __sub__(self, other: Any) -> Any:
        return self.binary(SUBTRACT, other, False)

    def __rsub__(self, other: Any) -> Any:
        return self.binary(SUBTRACT, other, True)

    def __mul__(self, other: Any) -> Any:
        return self.binary(MULTIPLY, other, False)

    def __rmul__(self, other: Any) -> Any:
        return self.binary(MULTIPLY, other, True)

    def __truediv__(self, other: Any) -> Any:
        return self.binary(DIVIDE, other, False)

    def __rtruediv__(self, other: Any) -> Any:
        return self.binary(DIVIDE, other, True)


def make(path: Path, node: int, kind: int) -> Value:
    """Return the symbol of a node."""
    value = Value.__new__(Value)
    value.path, value.node, value.kind = path, node, kind
    return value


def lift(path: Path, number: Any) -> Value | None:
    """Return the symbol of a real number, or None for anything else."""
    if type(number) is Value:
        value: Value = number
        if value.path is not path:
            raise Refusal("a value has been kept from an earlier call", NO_EFFECTS)
        return value
    if type(number) is float or type(number) is int:
        return make(path, path.tape.constant(number), 0)
    if not isinstance(number, REALS):
        return None
    kind = TRUTH if isinstance(number, TRUTHS) else 0
    kind |= NUMPY if isinstance(number, np.generic) else 0
    return make(path, path.tape.constant(float(number)), kind)


class Value(Symbol):
    """A real number or a truth value."""

    node: int
    kind: int

    def unary(self, op: int) -> Value:
        """Apply an operation."""
        return make(self.path, self.path.tape.apply(op, self.node, 0, 0), self.kind & NUMPY)

    def binary(self, op: int, number: Any, swap: bool) -> Any:
        other = lift(self.path, number)
        if other is None:
            return self._wider(op, number, swap)
        kind = (self.kind | other.kind) & NUMPY
        if op in (LESS, BELOW, AT_MOST, EQUAL):
            kind, self.path.compared = kind | TRUTH, True
        elif kind and self.kind & other.kind & TRUTH and op in (ADD, SUBTRACT, MULTIPLY):
            if op == SUBTRACT:
                raise TypeError("NumPy does not subtract truth values")
            op, kind = MAX if op == ADD else op, NUMPY | TRUTH
        a, b = (other.node, self.node) if swap else (self.node, other.node)
        node = self.path.tape.apply(op, a, b, 0)
        if op in (DIVIDE, QUOTIENT, REMAINDER) and not self.path.tape.values[b]:
            return make(self.path, node, kind).checked()
        return make(self.path, node, kind)

    def _wider(self, op: int, other: Any, swap: bool) -> Any:
        if isinstance(other, COMPLEXES) or type(other) is Complex:
            return Complex(self, 0.0).binary(op, other, swap)
        if self.kind & NUMPY and isinstance(other, list | tuple) and op <= DIVIDE:
            ufunc = (np.add, np.subtract, np.multiply, np.divide)[op - ADD]
            operands: Any = (other, self) if swap else (self, other)
            return ufunc(*operands)
        return NotImplemented

    def call(self, ufunc: np.ufunc, second: Any = 0.0) -> Value:
        """Apply a function that the interpreter can call."""
        tape, other = self.path.tape, lift(self.path, second)
        assert other is not None
        node = tape.apply(CALL, self.node, other.node, tape.function(ufunc))
        return make(self.path, node, (self.kind | other.kind) & NUMPY).checked()

    def checked(self) -> Value:
        """Note a result in place of whose inf or NaN Python's numbers raise, and NumPy's may."""
        if self.path.strict or not self.kind & NUMPY:
            self.path.require_finite(self.node)
        return self

    def like(self, kind: int) -> Value:
        """Return the same number as one of another kind."""
        return self if kind == self.kind else make(self.path, self.node, kind)

    def truth(self) -> Value:
        """Return whether it is not zero."""
        return self if self.kind & TRUTH else self.binary(EQUAL, 0.0, False).negation()

    def negation(self) -> Value:
        """Return the opposite of a truth value."""
        return make(self.path, self.path.tape.apply(SUBTRACT, ONE, self.node, 0), self.kind)

    def _logical(self, op: int, number: Any) -> Any:
        other = lift(self.path, number)
        if other is None or not self.kind & other.kind & TRUTH:
            return NotImplemented
        node = self.path.tape.apply(op, self.node, other.node, 0)
        return make(self.path, node, self.kind | other.kind)

    def __floordiv__(self, other: Any) -> Any:
        return self.binary(QUOTIENT, other, False)

    def __rfloordiv__(self, other: Any) -> Any:
        return self.binary(QUOTIENT, other, True)

    def __mod__(self, other: Any) -> Any:
        return self.binary(REMAINDER, other, False)

    def __rmod__(self, other: Any) -> Any:
        return self.binary(REMAINDER, other, True)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __pow__(self, other: Any, modulus: None = None) -> Any:
        exponent = lift(self.path, other)
        if exponent is None:
            return self._complex_power(Complex(self, 0.0), other)
        number = self.path.tape.values[exponent.node]
        if number == 0.5:
            return self.call(np.sqrt)
        if number is None or not (abs(number) <= HIGHEST_PRODUCT and number % 1 == 0):
            return self.call(np.power, exponent)
        power = whole_power(self.like(self.kind & NUMPY), int(number))
        return power.checked() if self.path.strict else power

    def __rpow__(self, other: Any, modulus: None = None) -> Any:
        base = lift(self.path, other)
        if base is None:
            return self._complex_power(as_complex(self.path, other), self)
        return base.call(np.power, self)

    def _complex_power(self, base: Any, exponent: Any) -> Any:
        return NotImplemented if base is None else base.__pow__(exponent)

    def __neg__(self) -> Value:
        return self.unary(NEGATE)

    def __abs__(self) -> Value:
        return self.unary(ABS)

    def __lt__(self, other: Any) -> Any:
        return self.binary(LESS, other, False)

    def __le__(self, other: Any) -> Any:
        return self.binary(AT_MOST, other, False)

    def __gt__(self, other: Any) -> Any:
        return self.binary(LESS, other, True)

    def __ge__(self, other: Any) -> Any:
        return self.binary(AT_MOST, other, True)

    def __eq__(self, other: Any) -> Any:
        return self.binary(EQUAL, other, False)

    def __ne__(self, other: Any) -> Any:
        equal = self.binary(EQUAL, other, False)
        return equal if equal is NotImplemented else equal.negation()

    def __and__(self, other: Any) -> Any:
        return self._logical(MULTIPLY, other)

    def __rand__(self, other: Any) -> Any:
        return self._logical(MULTIPLY, other)

    def __or__(self, other: Any) -> Any:
        return self._logical(MAX, other)

    def __ror__(self, other: Any) -> Any:
        return self._logical(MAX, other)

    def __xor__(self, other: Any) -> Any:
        return NotImplemented if self._logical(MAX, other) is NotImplemented else self != other

    def __invert__(self) -> Value:
        return self.negation() if self.kind == NUMPY | TRUTH else -1 - self

    def __floor__(self) -> Value:
        return self.unary(FLOOR)

    def __ceil__(self) -> Value:
        return self.unary(NEGATE).unary(FLOOR).unary(NEGATE)

    def __trunc__(self) -> Value:
        if self.kind & TRUTH:
            return self.like(self.kind & NUMPY)
        return select(self < 0, self.__ceil__(), self.__floor__())

    def __round__(self, digits: int | None = None) -> Value:
        if digits is None:
            return self.like(0).unary(ROUND).checked()
        unit = 10.0**digits
        return (self * unit).unary(ROUND) / unit

    def __bool__(self) -> bool:
        return self.path.decide(self.truth().node)

    def __float__(self) -> float:
        if self.path.tape.flags(self.node) & MOVING:
            raise Unsuited if self.path.patience >= 0 else Refusal(NEEDS_NUMBER, KNOWN_FUNCTIONS)
        return self.path.concrete(self.node)

    def __int__(self) -> int:
        return int(float(self.__trunc__()))

    def __index__(self) -> int:
        return int(float(self))

    def __hash__(self) -> int:
        return hash(float(self))

    @property
    def real(self) -> Value:
        """As for Python's numbers."""
        return self

    @property
    def imag(self) -> float:
        """As for Python's numbers."""
        return 0.0

    def conjugate(self) -> Value:
        """As for Python's numbers."""
        return self

    def sqrt(self) -> Value:
        """What NumPy's own code calls on an array of objects."""
        return self.call(np.sqrt)


def whole_power(base: Any, exponent: int) -> Any:
    """Return a power of a real or complex symbol, by products."""
    if exponent < 0:
        return 1 / whole_power(base, -exponent)
    if exponent < 2:
        return base if exponent else base * 0 + 1
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def select(condition: Any, yes: Any, no: Any) -> Any:
    """Choose between two numbers without a branch."""
    if type(condition) is not Value:
        return yes if condition else no
    test: Value = condition.truth()
    a, b = lift(test.path, yes), lift(test.path, no)
    if a is None or b is None:
        return Complex(select(test, yes.real, no.real), select(test, yes.imag, no.imag))
    node = test.path.tape.apply(SELECT, test.node, a.node, b.node)
    return make(test.path, node, (a.kind | b.kind) & NUMPY | a.kind & b.kind & TRUTH)


def angle(y: Any, x: Any) -> Any:
    """Return ``arctan2(y, x)`` in a form that shows its jump as a switch."""
    return select((y < 0) & (x < 0), -(-y).call(np.arctan2, x), y.call(np.arctan2, x))


def as_complex(path: Path, number: Any) -> Complex | None:
    """Return the complex symbol of a number, or None for anything else."""
    if type(number) is Complex:
        return number
    if isinstance(number, COMPLEXES):
        return pair(
            path, path.tape.constant(float(number.real)), path.tape.constant(float(number.imag))
        )
    real = lift(path, number)
    return None if real is None else pair(path, real.node, ZERO)


def pair(path: Path, re: int, im: int) -> Complex:
    """Return the symbol of two nodes."""
    number = Complex.__new__(Complex)
    number.path, number.re, number.im = path, re, im
    return number


class Complex(Symbol):
    """A complex number, of which at least one part is given as a symbol."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.path = real.path if type(real) is Value else imag.path
        re, im = lift(self.path, real), lift(self.path, imag)
        assert re is not None
        assert im is not None
        self.re, self.im = re.node, im.node

    def binary(self, op: int, number: Any, swap: bool) -> Any:
        other, tape = as_complex(self.path, number), self.path.tape
        if other is None or op > DIVIDE:
            return NotImplemented
        if other.path is not self.path:
            raise Refusal("a value has been kept from an earlier call", NO_EFFECTS)
        a, b = (other, self) if swap else (self, other)
        if op in (ADD, SUBTRACT):
            return pair(self.path, tape.apply(op, a.re, b.re, 0), tape.apply(op, a.im, b.im, 0))
        if b.im == ZERO:
            return pair(self.path, tape.apply(op, a.re, b.re, 0), tape.apply(op, a.im, b.re, 0))
        if op == DIVIDE:
            size = abs(b)
            return a * (b.conjugate() / size) / size
        straight = tape.apply(op, a.re, b.re, 0), tape.apply(op, a.im, b.im, 0)
        crossed = tape.apply(op, a.re, b.im, 0), tape.apply(op, a.im, b.re, 0)
        re = tape.apply(SUBTRACT, straight[0], straight[1], 0)
        return pair(self.path, re, tape.apply(ADD, crossed[0], crossed[1], 0))

    def __pow__(self, other: Any, modulus: None = None) -> Any:
        if as_complex(self.path, other) is None:
            return NotImplemented
        if (
            isinstance(other, REALS)
            and abs(float(other)) <= HIGHEST_PRODUCT
            and other == int(other)
        ):
            return whole_power(self, int(other))
        return (self.log() * other).exp()

    def __rpow__(self, other: Any, modulus: None = None) -> Any:
        base = as_complex(self.path, other)
        return NotImplemented if base is None else base.__pow__(self)

    def __neg__(self) -> Complex:
        return self.binary(SUBTRACT, 0.0, True)

    def __abs__(self) -> Value:
        return self.real.call(np.hypot, self.imag)

    def __eq__(self, other: Any) -> Any:
        return (self.real == other.real) & (self.imag == other.imag)

    def __ne__(self, other: Any) -> Any:
        return (self == other).negation()

    def __bool__(self) -> bool:
        return bool(self != 0)

    @property
    def real(self) -> Value:
        """As for Python's numbers."""
        return make(self.path, self.re, NUMPY)

    @property
    def imag(self) -> Value:
        """As for Python's numbers."""
        return make(self.path, self.im, NUMPY)

    def conjugate(self) -> Complex:
        """As for Python's numbers."""
        return pair(self.path, self.re, self.path.tape.apply(NEGATE, self.im, 0, 0))

    def exp(self) -> Complex:
        """Return the exponential."""
        size, angle = self.real.call(np.exp), self.imag
        return Complex(size * angle.call(np.cos), size * angle.call(np.sin))

    def log(self) -> Complex:
        """Return the principal logarithm."""
        return Complex(abs(self).call(np.log), angle(self.imag, self.real))


def inputs(path: Path, first: int, count: int, paired: bool) -> list[Any]:
    """Return the symbols of consecutive nodes, or of pairs of them."""
    if paired:
        return [pair(path, node, node + 1) for node in range(first, first + count, 2)]
    return [make(path, node, NUMPY) for node in range(first, first + count)]


def nodes_of(path: Path, numbers: list[Any], paired: bool) -> list[int] | None:
    """Undo `inputs`, or return None if something is not a number of that kind."""
    nodes = []
    for number in numbers:
        real = lift(path, number)
        if real is not None and not paired:
            nodes.append(real.node)
            continue
        both = as_complex(path, number)
        if both is None or not (paired or both.im == ZERO):
            return None
        nodes += [both.re, both.im] if paired else [both.re]
    return nodes
