"""What is recorded, compared with plain calls at points other than the recorded one."""

# ruff: noqa: F401, E501  (the expressions are strings, one to a line)

import bisect
import cmath
import collections
import copy
import dataclasses
import enum
import functools
import math
import operator
import types
from math import exp as math_exp

import numpy as np
import pytest
import scipy
from numpy import exp, tanh, zeros
from numpy.testing import assert_allclose
from recordings import Recorded
from scipy import interpolate, linalg, signal, sparse, special
from scipy.special import erf

from vtd_ivp import AffineRHS

pytestmark = pytest.mark.usefixtures("both_paths")

RANDOM = np.random.default_rng(1)
A = RANDOM.normal(size=(4, 4))
LARGE = RANDOM.normal(size=(120, 4)) * (RANDOM.random((120, 4)) < 0.3)
CSR, CSC_MATRIX = sparse.csr_array(A * (A > 0)), sparse.csc_matrix(A)
KNOTS = np.array([0.5, 1.0, 1.7, 2.0, 3.1, 3.5])
VALUES, ROWS = RANDOM.normal(size=6), RANDOM.normal(size=(6, 4))
LIST, PAIRS = VALUES.tolist(), [(1.0, 2.0), (3.0, 4.0), (5.0, 6.0), (7.0, 8.0)]
LONG = np.sin(np.arange(1000) / 50)
RATES = {"a": 2.0, "inner": {"b": [1.0, 3.0]}, "f": lambda x: math.sin(x)}
SPACE = types.SimpleNamespace(k=2.0, table=VALUES)
ORDERED = collections.OrderedDict(a=1.0, b=np.arange(4.0))
Pair = collections.namedtuple("Pair", "gain offset")
PAIR = Pair(2.0, np.ones(4))
POLYNOMIAL, SERIES = np.poly1d([1.0, -2.0, 0.5]), np.polynomial.Polynomial([1.0, 2.0, 3.0])
HOURS = {0: 1.0, 2: 5, 7.5: 3.0}
FITPACK = interpolate.splrep(KNOTS, VALUES)


def check(fun, dtype=float, most_paths=1, count=25):
    rng = np.random.default_rng(0)

    def point():
        y = rng.uniform(-2, 2, 4)
        return np.float64(rng.uniform(0, 4)), y + 1j * rng.uniform(
            -2, 2, 4
        ) if dtype is complex else y

    recorded = Recorded(fun, *point())
    for t, y in (point() for _ in range(count)):
        expected = np.ravel(fun(t, y.copy())).astype(dtype)
        assert_allclose(recorded(t, y), expected, rtol=1e-11, atol=1e-13)
    assert recorded.paths <= most_paths and not recorded.jit.machine.program.calls


STRAIGHT = """
[y[1], -y[0], 1, 2.5]
(y[1] ** 2, y[0] ** -3, abs(y[2]) ** 1.7, 2 ** y[3])
-y / 3 + t
np.array([[y[0], 1], [2, y[1] * t]]).ravel()
np.array(list(map(float, y))) * float(t)
np.asarray([y[:2], y[2:] ** 2]).flatten()
np.concatenate([y[1:], [t]]) + np.roll(y, 1) + np.hstack((0, np.diff(y)))
np.hstack([y[0] * t, 1, y[2:]]) + np.stack([t, y[0], y[1], 2.0]) + np.vstack([t, y[:3, None]])[:, 0]
np.diff(y, prepend=y[-1]) + np.diff(y, append=t) + np.column_stack([t, y[0], 1, y[2]])[0]
np.r_[y[0], y[1:3] * 2, 1.0] + np.append(y[:3], t) + np.pad(y[1:3], 1)
y[[3, 1, 1, 0]] + y[np.array([0, 0, 2, 2])] + y[::-1] + np.take(y, [1, 2, 3, 0])
y * np.sum(y) + y.sum() + sum(y) + np.mean(y) + y.mean() + np.prod(y) + math.fsum(y)
np.cumsum(y) + y.cumsum() + np.cumprod(y) + np.std(y) + y.var()
y.reshape(2, 2).T.sum(axis=0).repeat(2) + np.tile(y[:2], 2) + np.trace(y.reshape(2, 2))
A @ y + y @ A + np.dot(A, y) + A.dot(y) + y.dot(A) + np.matmul(A.T, y) + y @ y
(LARGE @ y)[5:9] + LARGE.T @ (LARGE @ y) + (y @ LARGE.T)[:4]
np.outer(y, y)[1] + np.diag(y) @ y + np.kron(y[:2], y[2:]) + np.tensordot(A, y, 1)
np.append(np.cross(y[:3], y[1:]), np.linalg.norm(y)) + np.linalg.norm(y, 1)
np.convolve(y, [1.0, -2.0, 1.0], "same") + np.gradient(y, 0.5) + np.polyval([1.0, 2.0, t], y)
CSR @ y + CSC_MATRIX * y + y @ CSR + CSC_MATRIX.dot(y) + CSR.T @ y
-CSR @ y + (2 * CSR - t * CSR.T) @ y + (y[0] * CSC_MATRIX / 3) @ y + CSR @ CSR @ y
sparse.diags([1.0, -2.0], [0, 1], shape=(4, 4)).tocsr() @ y
np.linalg.solve(A, y) + linalg.solve(A + np.diag(y), [1.0, t, 0.0, 2.0])
np.linalg.inv(np.array([[0, y[0]], [y[1], y[2]]])).ravel() + np.linalg.det(A * y)
np.exp(y) + exp(-y) + tanh(y) + np.sin(y) * np.cos(t) + np.arctan2(y, t) + np.hypot(y, 1)
np.sqrt(abs(y)) + np.log(y**2) + np.log1p(t) + np.expm1(y) + np.cbrt(y) + np.sinc(y)
np.power(2.0, y) + np.square(y) + np.deg2rad(y) + np.logaddexp(y, t) + np.exp([t, y[0], 1, 2])
[math.sin(t), math_exp(y[0]), math.log(2 + y[1], 3), math.pow(t, y[2])]
[math.atan2(y[0], y[1]), math.hypot(*y), math.fabs(y[2]), math.copysign(2, y[3]) * math.pi]
[math.erf(y[0]), math.gamma(t), math.lgamma(t), math.sqrt(t) + math.sqrt(2)]
erf(y) + special.expit(y) + special.j0(y) + special.jv(1.5, t) + scipy.special.exprel(y)
special.gammainc(2.0, abs(y)) + special.xlogy(y, t) + special.i1(y) + special.erfcx(y)
[max(y[0], 0), min(y[1], t, 1), max(y), min(abs(v) for v in y)]
np.maximum(y, 0) + np.minimum(t, y) + np.max(y) + y.min() + np.fmax(y, np.nan) + np.abs(y)
np.clip(y, -1, t) + y.clip(min=0) + np.clip(t, None, 2) + np.sign(y) + np.heaviside(y, 0.5)
np.where(y > 0, y, 0.1 * y) + np.where((t > 1) & ~(y < 1) | (y < -1), 1, 0)
np.select([y < -1, y < 1], [0, y], default=t) + np.where(np.logical_and(y > 0, t < 2), t, y)
np.piecewise(y, [y < 0, y > 1], [lambda x: x**2, 3.0, np.sin])
np.where(y > 0, np.sqrt(abs(y)), 0) + np.nan_to_num(y) + np.isfinite(y) + np.isclose(y, 1, atol=1)
np.divide(1.0, y, out=np.zeros_like(y), where=abs(y) > 1)
[10 * (t > 1) - 5 * (t > 2), (t > 1) + (t > 2), (y[0] > 0) + (y[1] > 0), float(y[2] <= t)]
(y > 0) * y + np.sum(y > 0) + (y > 0).sum() + np.count_nonzero(y > 1) + sum(y > t)
(y > 0).astype(float) + np.any(y > 1) * 2 + (y > -1).all() * 3 + np.array([t > 1, 0, 1, 2.0])
[t % 0.7, y[0] % -0.3, y[1] // 0.4, math.fmod(y[2], 0.3)]
[int(y[0]), math.floor(y[1]), math.ceil(y[2]), round(y[3]) + round(t, 1) + divmod(t, 1.5)[0]]
np.floor(y) + np.ceil(y) + np.round(y, 1) + np.mod(y, 0.7) + y.astype(int) + np.trunc(y)
[VALUES[int(t)], LIST[int(t) + 1], VALUES[int(y[0])], LONG[int(200 * t)]]
ROWS[int(t)] + ROWS[int(t), 1] + ROWS.T[:, int(t)] + y[int(t)] + ROWS[int(t), int(y[0])]
[*PAIRS[int(t)], LIST[min(int(3 * t), 5)], LIST[int(t // 0.3) % 6]]
VALUES[np.searchsorted(KNOTS, y)] + np.digitize(t, KNOTS) + LIST[bisect.bisect(LIST[:0] + [1, 2], t)]
np.interp(t, KNOTS, VALUES) + np.interp(y, [-1, 0, 1], [5, 3, 4], left=0, right=t)
np.interp(y, [0.0, 1.0, 2.0], y[1:]) + np.interp(t, KNOTS, VALUES, period=2.2)
y * np.interp(200 * t, np.arange(1000), LONG) + np.interp(t, [0, 1, 1, 2], [0, 0, 3, 3])
y * interpolate.interp1d([0, 2, 5], [1, 3, 2])(t) + interpolate.splev(t, FITPACK)
y * signal.square(3 * t, 0.3) + signal.sawtooth(5 * t) + signal.sawtooth(t, 0.5)
POLYNOMIAL(y) + SERIES(y[0]) + np.vectorize(lambda x: math.exp(x))(y)
RATES["a"] * y + RATES["inner"]["b"][1] + RATES["f"](t) + RATES.get("missing", 3) + len(RATES)
SPACE.k * y + SPACE.table[:4] + ORDERED["b"] + sum(v for k, v in ORDERED.items() if k == "a")
PAIR.gain * y + PAIR[1] + Pair(t, y).offset + functools.reduce(operator.add, y)
y * (isinstance(t, float) + np.isscalar(t) + isinstance(y, np.ndarray) + (type(t) is float))
np.ones_like(y) + np.full(4, t) + np.full_like(y, 2) + np.zeros(4, dtype=y.dtype) + np.ndim(t)
np.atleast_1d(t) * np.asarray(y, dtype=float) + np.float64(t) + copy.deepcopy(y) + len(y.shape)
[abs(complex(y[0], y[1])), (y[2] * 1j + 1).imag, cmath.exp(1j * t).real, cmath.phase(y[3] + 1j)]
[*cmath.polar(y[0] + 1j * t), cmath.rect(y[1], t).imag, cmath.rect(2, 1).real + cmath.polar(-y[2])[1]]
[*math.modf(3 * y[0] - 5), math.dist(y[:2], (t, 1)), math.dist([y[3]], [2]) + math.dist(y, A[0])]
[math.hypot(-t), np.hypot.reduce(-y[:1]), 1.0 * np.logical_and.reduce(y[:1]), np.hypot.reduce(y)]
np.real(np.exp(1j * y)) + abs(y + 2j) + np.angle(1j + y)
np.array(y, copy=True) + np.zeros_like(y, order="C") + np.cumsum(y, dtype=float) + y.cumsum(0)
np.concatenate([y[1:], y[:1]], axis=0, dtype=float) + np.array(object=y, ndmin=1, subok=False)
np.stack(arrays=[y, y], axis=0).mean(axis=0, dtype=float) + np.full(shape=4, fill_value=t, order="C")
np.sum(a=y, axis=0, keepdims=True) + np.clip(a=y, a_min=-1, a_max=None) + np.cumprod(y, axis=0)
np.interp(x=t, xp=KNOTS, fp=VALUES) + np.diff(y, n=1, prepend=0.0) + np.roll(a=y, shift=1)
np.add(y, 1, dtype=float) + np.exp(y, out=np.empty(4), where=True) + np.std(y, ddof=1, keepdims=True)
np.linalg.norm(x=y, ord=1) + np.empty_like(prototype=y, dtype=float, shape=(0,)).size + np.outer(y, y)[0]
np.max(y, initial=0) + np.sum(y, where=[True, False] * 2) + np.pad(y[:2], 1, mode="edge")
y.argmin() + A[np.argmax(y)] + np.argmin(y.reshape(2, 2), axis=1)[0] + np.digitize(t, KNOTS[::-1])
y * t.clip(1, 2) + y[0].round(1) + np.sin(t).item() + y[1].max() + bisect.bisect(KNOTS, t, lo=1)
y * HOURS.get(int(t), -t) + HOURS[2 * (int(t) % 2)] + np.logaddexp(y, t)
np.fromiter((v * t for v in y), float) + np.arange(4) * y + np.linspace(0, 1, 4) + np.eye(4) @ y
"""


@pytest.mark.parametrize("expression", STRAIGHT.strip().splitlines())
def test_expressions_take_one_path(expression):
    check(eval(f"lambda t, y: {expression}"))


COMPLEX = """
-1j * A @ y + y.conj() * abs(y) ** 2 + np.conj(y[0]) + y.real - 2 * y.imag
np.exp(y) + np.sqrt(y) + np.log(y) + np.sin(y) + np.cos(y) + np.tanh(y) + y**3 + y**0.3 + 2**y
y[0] / y + 1 / y + y / 2j + np.linalg.solve(A + 1j * np.diag(y), y) + np.linalg.norm(y)
np.where(abs(y) > 1, y, 1j * t) + (1j * CSR) @ y + np.vdot(A[0], A[1]) + np.zeros(4, complex)
[complex(y[0]), cmath.exp(y[1]), y[2].conjugate(), t]
"""


@pytest.mark.parametrize("expression", COMPLEX.strip().splitlines())
def test_complex_states(expression):
    check(eval(f"lambda t, y: {expression}"), complex)


INTERPOLATORS = {
    **{
        kind: interpolate.interp1d(KNOTS, VALUES, kind, bounds_error=False, fill_value=(1, 2))
        for kind in ("linear", "nearest", "previous", "next", "zero", "quadratic", "cubic")
    },
    "extrapolated": interpolate.interp1d(KNOTS, VALUES, fill_value="extrapolate"),
    "rows": interpolate.interp1d(KNOTS, ROWS, axis=0, bounds_error=False, fill_value=0),
    "columns": interpolate.interp1d(KNOTS, ROWS.T, "cubic", fill_value="extrapolate"),
    "spline": interpolate.CubicSpline(KNOTS, ROWS),
    "periodic": interpolate.CubicSpline(KNOTS, np.r_[VALUES[:-1], VALUES[0]], bc_type="periodic"),
    "pchip": interpolate.PchipInterpolator(KNOTS, VALUES),
    "b-spline": interpolate.make_interp_spline(KNOTS, ROWS),
    "smoothing": interpolate.UnivariateSpline(KNOTS, VALUES, k=2, s=0.1, ext=3),
    "bernstein": interpolate.BPoly(ROWS.T[:, :5], KNOTS),
}


@pytest.mark.parametrize("name", INTERPOLATORS)
def test_interpolators(name):
    table = INTERPOLATORS[name]
    check(lambda t, y: y * table(t) + table(y[0] + 2))


def test_interpolator_on_arrays_and_its_derivative():
    table = INTERPOLATORS["pchip"]
    check(lambda t, y: table(y + 2) + table(t, 1) + table.derivative()(t) + table(1.0) + table.x[0])


def filling(t, y):
    out, grid = zeros(4), np.empty((2, 2))
    view = out[1:3]
    view += y[:2]
    out[0] = y[0:1].sum()
    out[[0, 3]] -= [t, 1]
    grid[:] = 1
    grid[0, :], grid[1, 1] = y[2:], np.array(t)
    np.fill_diagonal(grid, y[0])
    np.add.at(out, [0, 0, 1], y[:3])
    np.multiply(out, 2, out=out)
    weights = 2 * A[0]
    weights[1] = y[3]
    halves = np.arange(4) * 0.5
    halves[0] = t
    other = VALUES.copy()
    other[0] = t
    y[y < 0] = 0
    return out + grid.ravel() + weights + halves + other[:4] + y


def imports(t, y):
    import math as m

    from numpy import zeros as blank

    out = blank(4)
    for i, value in enumerate(y):
        out[i] = m.cos(value)
    return out


def closures(t, y, gain=np.full(4, 2.0), *, helper=math.sin):  # noqa: B008
    total = 0.0

    def add(value):
        nonlocal total
        total += helper(value)

    for value in y:
        add(value)
    with np.errstate(all="ignore"):
        return gain * total


class Mode(enum.Enum):
    ON = 1


@dataclasses.dataclass(frozen=True)
class Point:
    x: float
    v: float

    def energy(self):
        return math.hypot(self.x, self.v)


class Local:
    def __init__(self, y):
        self.parts = np.zeros(2)
        self.parts[:] = y[:2]


class Base:
    scale = 3.0

    def rate(self, y):
        out = np.zeros(4)
        out[:] = y * self.scale
        return out

    @staticmethod
    def decay(x):
        return math.exp(-x)

    @classmethod
    def offset(cls):
        return cls.scale


class Derived(Base):
    __slots__ = ("gain",)

    def __init__(self):
        self.gain, self.mode, self.parts = 2.0, Mode.ON, [Base(), Base()]

    @property
    def double(self):
        return 2 * self.gain

    @functools.cached_property
    def triple(self):
        return 3 * self.gain

    def __getitem__(self, index):
        return self.parts[index]

    def rate(self, y):
        return super().rate(y) * self.double + self[1].rate(y) * self.triple

    def __call__(self, t, y):
        assert isinstance(self, Base)
        assert self.mode is Mode.ON
        made = Point(y[0], y[1]).energy() + Local(y).parts[1]
        return self.rate(y) + self.decay(t) + Base.decay(y[0]) + self.offset() + made


@functools.lru_cache
def cached(x):
    return math.sin(x)


@pytest.mark.parametrize(
    "fun",
    [
        filling,
        imports,
        closures,
        Derived(),
        Derived().__call__,
        functools.partial(closures, gain=VALUES[:4]),
        lambda t, y: y * cached(t),
        AffineRHS(CSR, lambda t: np.sin(t * np.arange(4))),
    ],
)
def test_programs_take_one_path(fun):
    check(fun)


def nested(t, y):
    if y[0] > 0 and t < 2:
        return y
    rate = 1.0 if -1 < y[1] <= 1 else math.sqrt(abs(y[1]))
    while rate > 1.2:
        rate /= 1.1
    return rate * y if not y[2] < 0 else [0, 0, 0, t]


def masks(t, y):
    out = np.zeros(4)
    out[y > 0] = y[y > 0] ** 2
    return out


@pytest.mark.parametrize(
    ("fun", "paths"),
    [
        (nested, 30),
        (masks, 16),
        (lambda t, y: y * [1.0, 4.0, 2.0, 3.0][int(t)], 4),
        (lambda t, y: y * {0: 1.0, 1: 5.0}.get(int(t), 2.0) * len(range(int(t))), 4),
        (lambda t, y: y * (np.sin, np.cos)[bool(t > 2)](t), 2),
        (lambda t, y: np.array(sorted(y)) + y[np.argmax(y)], 60),
    ],
)
def test_branches(fun, paths):
    check(fun, most_paths=paths, count=80)
