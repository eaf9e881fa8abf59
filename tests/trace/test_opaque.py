"""Calls that cannot be looked into are made from the recording, with floats."""

import ctypes
import ctypes.util
import dataclasses
import functools
import math
import statistics

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import Recorded
from scipy import integrate, interpolate, linalg, optimize, special, stats
from support import python, solved

from vtd_ivp import HAS_KERNEL, Model
from vtd_ivp._trace.record.recorder import Recorder

pytestmark = pytest.mark.usefixtures("both_paths")

LIBM = ctypes.CDLL(ctypes.util.find_library("m") or "msvcrt")
LIBM.exp.restype, LIBM.exp.argtypes = ctypes.c_double, [ctypes.c_double]
LIBM.cos.restype = ctypes.c_double
GRID = interpolate.RegularGridInterpolator([[0, 9], [0, 9]], np.array([[0.0, 1], [2, 7]]))
SURFACE = interpolate.RectBivariateSpline(range(5), range(5), np.outer(*2 * [np.arange(5) ** 2]))
NORMAL, LOG = stats.norm(1, 2), []


def cubic(x, a, b=1.0):
    return x**3 + b * x - a


@dataclasses.dataclass
class Balance:
    level: float

    def __call__(self, x):
        return cubic(x, self.level)

    def with_offset(self, x, offset):
        return cubic(x, self.level + offset)


BALANCE = Balance(1.0)
ONLY_IN_CALLS = functools, statistics, integrate, special
CALLS = """
stats.gamma(2).pdf(t + y[0])
optimize.brentq(lambda x: x**3 + x - y[0] * t, 0, 9, xtol=1e-14)
optimize.brentq(cubic, 0, 5 + y[1], args=(y[0], t), xtol=1e-14)
optimize.brentq(functools.partial(cubic, a=y[0]), a=0, b=9, xtol=1e-14)
optimize.brentq(f=lambda x, a=y[0]: np.tanh(x) + x - a, a=0, b=9, xtol=1e-14)
optimize.brentq(Balance(y[0]), 0, 9, xtol=1e-14)
optimize.brentq(BALANCE.with_offset, 0, 9, (y[0],), xtol=1e-14)
optimize.root_scalar(cubic, (y[0],), bracket=[0, 9], xtol=1e-14).root
optimize.newton(cubic, 1.0, args=(y[0],), tol=1e-13)
optimize.fsolve(lambda x: x**3 + x - y, np.ones(2), xtol=1e-12).sum()
optimize.root(lambda x: x**3 + x - y[0], [1.0], tol=1e-12).x[0]
integrate.quad(lambda z: math.exp(-y[0] * z * z), 0, t)[0]
integrate.quad(np.sin, y[0], y[1])[0] + integrate.quad(lambda z: np.exp(z), 0, 1)[0]
integrate.trapezoid(y * t, dx=0.5)
special.betainc(2.0, y[1], y[0] / 3) + special.hyp2f1(1, 2, 3, -y).sum()
special.lambertw(y[0]).real + special.ellipj(y[0], 0.3)[1] + special.logsumexp(y)
special.sici(y[0])[0] + special.spherical_jn(1, y[1])
stats.gamma.cdf(t, y[0]) + NORMAL.pdf(y[1]) + stats.norm(loc=y[0]).cdf(t)
GRID([y[0], t])[0] + GRID((t, y[1])) + SURFACE(y[0], y[1])[0, 0] + SURFACE.ev(t, y[0])
interpolate.interpn([[0, 9]], np.array([0.0, 3.0]), y).sum()
interpolate.CubicSpline([0, 1, 4], [y[0], 1, y[1]])(t)
linalg.expm(np.array([[0, y[0]], [-y[1], 0]]) * t)[0, 1]
np.linalg.eigvalsh(np.array([[y[0], t], [t, y[1]]]))[0] + abs(np.fft.fft([*y, t])[1])
np.sort(np.array([*y, t, 1.1, 0.7]))[2] + np.median([*y, t, 1.0])
LIBM.exp(y[0]) + LIBM.cos(ctypes.c_double(y[1])) + LIBM.exp(1.0)
statistics.fmean([y[0], t]) + math.remainder(y[0], 7.0)
"""


@pytest.mark.parametrize("call", CALLS.strip().splitlines())
def test_values_and_derivatives(call):
    fun, rng = eval(f"lambda t, y: [y[1] * ({call}), np.sin(y[0])]"), np.random.default_rng(0)
    recorded = Recorded(fun, 1.0, [1.2, 1.4])
    for t, *y in rng.uniform(0.5, 2.5, (3, 3)):
        y = np.array(y)
        assert_allclose(recorded(t, y), fun(t, y), rtol=1e-12)
        slopes = [np.subtract(fun(t, y + h), fun(t, y - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
        jacobian = recorded.jacobian(t, y)
        assert_allclose(jacobian, np.transpose(slopes), rtol=1e-5, atol=1e-7)
        assert_allclose(jacobian[1], [np.cos(y[0]), 0], rtol=1e-15)  # the rest stays exact


def test_the_rest_keeps_its_switches_and_sensitivities():
    def fun(t, y, p):
        rate = optimize.brentq(lambda x: x**3 - p[0], 0, 9, xtol=1e-14)
        return [1e3 * (5 <= t < 5.001) * p[1] - rate * y[0]]

    res = Model(fun, rtol=1e-8, atol=1e-12).solve((0, 6), [0.0], [8.0, 1.0], sensitivities="p")

    def exact(p):
        return 1e3 * np.diff(np.exp(p ** (1 / 3) * np.array([-1, -0.999])))[0] / p ** (1 / 3)

    assert res.y[0, -1] == pytest.approx(exact(8), rel=1e-6)
    assert_allclose(res.dy_dp[0, :, -1], [exact(8 + 1e-20j).imag / 1e-20, exact(8)], rtol=1e-5)


def test_a_call_is_made_only_on_its_own_path():
    seen = []
    watched = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(lambda x: seen.append(x) or x)
    res = solved(lambda t, y: [watched(t) if 1 < t < 2 else 0.0], (0, 3), [0.0], jit=True)
    assert res.y[0, -1] == pytest.approx(1.5) and min(seen) > 1 and max(seen) < 2


def test_a_jump_within_a_call_is_located():
    def fun(t, y):
        return [stats.uniform.pdf(t, 1, 1)]

    res = solved(fun, (0, 3), [0.0], jit=True, rtol=1e-9, atol=1e-9, max_step=0.5, max_steps=20)
    assert res.y[0, -1] == pytest.approx(1, abs=1e-8)


def test_an_error_of_the_call_reaches_the_caller():
    def fun(t, y):
        return [1.0 * (optimize.brentq(lambda x: x - t, -1, 1) > 5)]

    with pytest.raises(ValueError, match="different signs"):
        solved(fun, (0, 2), [0.0], jit=True)


def remembers(t, y):
    last = 0.0

    def residual(x):
        nonlocal last
        last = x
        return x - y[0]

    optimize.brentq(residual, -9, 9)
    return [-last]


@pytest.mark.parametrize(
    "fun", [remembers, lambda t, y: [-optimize.brentq(lambda x: LOG.append(x) or x - y[0], -9, 9)]]
)
def test_a_side_effect_in_a_callback_is_refused(fun):
    with pytest.warns(UserWarning, match="side effect"):
        res = solved(fun, (0, 1), [1.0], jit=True)
    assert res.y[0, -1] == pytest.approx(1 / math.e, rel=1e-3)


@pytest.mark.parametrize("shape", [(90,), (45, 2)])
def test_a_dense_product_is_one_operation(shape):
    rng = np.random.default_rng(0)
    matrix, y = rng.normal(size=(shape[0],) * 2), rng.normal(size=90)

    def fun(t, y):
        return (matrix @ np.tanh(y.reshape(shape))).ravel() + t * (
            y.reshape(shape).T @ matrix
        ).ravel()

    recorded = Recorded(fun, 0.0, 0 * y)
    assert_allclose(recorded(0.3, y), fun(0.3, y), atol=1e-12)
    assert recorded.jit.recording.tape.size() < 15 * 90


def test_a_stiff_dense_system_and_its_sensitivities():
    rng = np.random.default_rng(0)
    turn, y0 = linalg.qr(rng.normal(size=(50, 50)))[0], rng.normal(size=50)
    matrix = turn * -np.logspace(0, 5, 50) @ turn.T
    model = Model(lambda t, y, p: p[0] * (matrix @ y), rtol=1e-6, atol=1e-8)
    res = model.solve((0, 1), y0, [1.0], t_eval=[1], sensitivities="p")
    exact = linalg.expm(matrix) @ y0
    assert_allclose(res.y[:, 0], exact, atol=1e-6)
    assert_allclose(res.dy_dp[:, 0, 0], matrix @ exact, atol=1e-6)


def test_a_mean_field_makes_no_entry_for_each_pair(both_paths):
    y0 = np.linspace(0, 1, 1000)
    res = solved(lambda t, y: y.mean() ** 2 - y, (0, 1), y0, jit=True, rtol=1e-6, atol=1e-9)
    assert res.vtd.stats["jit"] == (both_paths == "kernel") and res.njev == 0
    assert_allclose(res.y[:, -1], 1 / (1 + math.e) + (y0 - 0.5) / math.e, atol=1e-6)


def test_a_special_function_under_the_array_api():
    code = """
    from scipy import special
    print(vtd_ivp.Model(lambda t, y: -special.erf(y)).solve((0, 1), [1.0]).stats["jit"])
    """
    assert python(code, SCIPY_ARRAY_API="1") == [str(HAS_KERNEL)]


def test_a_lookup_is_one_path(both_paths):
    knots, rates = np.linspace(0, 1, 200), dict(enumerate(np.linspace(1, 2, 10)))

    def fun(t, y):
        return [knots[np.argmin(abs(knots - y[0]))], rates[int(10 * y[1])]]

    recorded = Recorded(fun, 0.0, [0.5, 0.5])
    for y in np.random.default_rng(0).random((50, 2)):
        assert_allclose(recorded(0.0, y), fun(0.0, y))
    assert recorded.paths == 1


def test_an_iteration_written_with_if_is_given_up_early(monkeypatch):
    def fun(t, y):
        low, high = 0.0, 2.0
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if middle**2 < y[0] else (low, middle)
        return [-low]

    paths, follow = [], Recorder.follow
    monkeypatch.setattr(Recorder, "follow", lambda *args: paths.append(1) or follow(*args))
    with pytest.warns(UserWarning, match="too many paths"):
        res = solved(fun, (0, 1), [0.9], jit=True, rtol=1e-7)
    assert res.y[0, -1] == pytest.approx((0.9**0.5 - 0.5) ** 2, rel=1e-5)
    assert len(paths) <= 2
