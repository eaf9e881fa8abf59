"""VTDSolution, and the three sources of derivatives."""

import ctypes
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import OdeSolution, solve_ivp
from support import ORBIT_START, orbit, orbit_exact, solve, solved

from vtd_ivp import VTDSolution

pytestmark = pytest.mark.usefixtures("both_paths")


@pytest.mark.parametrize("end", [3, -3])
@pytest.mark.parametrize("k", [0, 3])
def test_derivatives_of_any_order(end, k):
    res = solved(lambda t, y: 2j * y, (0, end), [1 + 0j], r=10, k=k, rtol=1e-12, atol=1e-12)
    t = np.random.default_rng(0).uniform(0, 1, 40) * end
    assert isinstance(res.vtd, OdeSolution)
    assert_allclose(res.vtd(t), res.sol(t), atol=1e-15)
    assert_array_equal(res.vtd(res.t), res.y)
    for nu in range(4):
        for evaluate in (res.vtd, res.vtd.raw):
            assert_allclose(evaluate(t, nu)[0], (2j) ** nu * np.exp(2j * t), atol=1e-11 * 300**nu)
    assert not res.vtd(t, 12).any() and not res.vtd.raw(t, 11).any()
    assert [res.vtd(x).shape for x in (1, [1], [])] == [(1,), (1, 1), (1, 0)]


def test_implicit_euler_by_hand():
    sol = solved(lambda t, y: -y, (0, 2), [4.0], r=0, fixed_step=1).vtd
    assert_allclose(sol([0, 0.5, 1, 2, 3])[0], [4, 3, 2, 1, 0], atol=1e-15)
    assert_allclose(sol.raw([0, 0.5, 1, 2])[0], [2, 2, 2, 1])
    assert_allclose(sol.raw([0, 1, 2], side="right")[0], [2, 1, 1])
    assert_allclose([sol(1, 1, "left"), sol(1, 1, "right")], [[-2], [-1]])
    assert_allclose(sol.jumps, [[-2, -1]])
    assert_allclose(sol.error_estimates, [[2, 1]])


def test_trapezoidal_rule_by_hand():
    sol = solved(lambda t, y: -y, (0, 2), [9.0], r=1, k=1, fixed_step=1).vtd
    assert_allclose(sol.raw([0, 1, 2])[0], [9, 3, 1])
    assert_allclose(sol.jumps, [[-6 + 9, -2 + 6]])


@pytest.mark.parametrize("k", [0, 1, 2])
def test_estimates_match_the_true_error_and_the_tolerance(k):
    res = solved(orbit, (0, 9), ORBIT_START, r=5, k=k, rtol=1e-13, atol=1e-8)
    t = res.t[:-1, None] + np.diff(res.t)[:, None] * np.linspace(1e-9, 1, 50)
    true = (
        abs(res.vtd.raw(t.ravel()) - orbit_exact(t.ravel())).reshape(2, *t.shape).max(axis=(0, 2))
    )
    estimates = res.vtd.error_estimates.max(axis=0)
    assert estimates.max() <= 1e-8 and np.median(estimates / true) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("end", [900, -900])
def test_ppoly_with_mixed_degrees_and_a_terminal_event(end):
    def event(t, y):
        return abs(t) - 800

    event.terminal, degrees = True, set()
    res = solved(
        lambda t, y: -np.sign(end) * y, (0, end), [1.0], rtol=1e-9, atol=1e-9, max_step=50,
        events=event, callback=lambda step: degrees.add(step.r),
    )  # fmt: skip
    ppoly, t = res.vtd.to_ppoly(), np.sign(end) * np.geomspace(0.01, 800, 77)
    assert len(degrees) > 1 and abs(ppoly.x[-1]) == pytest.approx(800)
    assert_allclose(ppoly(t), [np.exp(-abs(t))], atol=1e-9)
    assert_allclose(ppoly(t, 2), res.vtd(t, 2), atol=1e-11)
    assert ppoly.integrate(0, t[-1])[0] == pytest.approx(np.sign(end), rel=1e-7)


def test_stats():
    res = solved(orbit, (0, 9), ORBIT_START)
    stats = res.vtd.stats
    assert [stats[name] for name in ("nfev", "njev", "nlu")] == [res.nfev, res.njev, res.nlu]
    assert stats["steps"] == len(res.t) - 1 and stats["derivative_source"] is None


def test_wrong_solutions_and_arguments():
    other = solve_ivp(orbit, (0, 1), ORBIT_START, "Radau", dense_output=True)
    failed = solve(lambda t, y: y if t == 1 else np.nan * y, (1, 2), [1.0])
    for sol, text in (
        (None, "dense_output"),
        (other.sol, "another solver"),
        (other, "attribute `sol`"),
        (failed.sol, "empty"),
    ):
        with pytest.raises(ValueError, match=text):
            VTDSolution(sol)
    sol = solved(orbit, (0, 1), ORBIT_START).vtd
    for arguments, name in (
        ((0, -1), "nu"),
        ((0, 0.5), "nu"),
        ((0, 0, "up"), "side"),
        (([[0]],), "t"),
    ):
        with pytest.raises(ValueError, match=f"`{name}`"):
            sol(*arguments)


def with_numpy(t, y):
    return np.cos(t) * y


def with_math(t, y):
    return math.cos(t) * y


def with_zeros(t, y):
    out = np.zeros(1)
    out[0] = np.cos(t) * y[0]
    return out


COSINE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(math.cos)


def compiled(t, y):
    return COSINE(t) * y


def switching(t, y):
    return (with_numpy if t < 1 else with_math)(t, y)


def by_hand(t, coefficients):
    count = len(coefficients)
    cosine = [math.cos(t + j * math.pi / 2) / math.factorial(j) for j in range(count)]
    return np.convolve(cosine, coefficients[:, 0])[:count, None]


@pytest.mark.parametrize("r, k", [(2, 2), (3, 3), (4, 4), (4, 5), (5, 3), (6, 6)])
@pytest.mark.parametrize(
    "fun, options, source",
    [
        (with_numpy, {}, "taylor"),
        (with_numpy, {"vectorized": True}, "taylor"),
        (with_math, {"fun_taylor": by_hand}, "fun_taylor"),
        (with_math, {}, "sampling"),
        (with_zeros, {}, "sampling"),
        (compiled, {}, "sampling"),
        (switching, {}, "sampling"),
    ],
)
@pytest.mark.long
def test_every_source_gives_the_order(fun, options, source, r, k):
    def error(h):
        res = solved(fun, (0, 4), [1.0], r=r, k=k, fixed_step=h, **options)
        assert res.vtd.stats["derivative_source"] == source
        return abs(res.y[0] - np.exp(np.sin(res.t))).max()

    assert np.log2(error(0.2) / error(0.1)) == pytest.approx(2 * r - k + 1, abs=0.3)


def test_taylor_arithmetic_that_disagrees_is_not_used():
    def fun(t, y):
        return -y if isinstance(y, np.ndarray) else -2 * y

    res = solved(fun, (0, 1), [1.0], k=2, rtol=1e-8)
    assert res.vtd.stats["derivative_source"] == "sampling"
    assert res.y[0, -1] == pytest.approx(1 / np.e, rel=1e-6)


@pytest.mark.parametrize("k", [2, 3, 4, 6])
def test_a_branch_that_agrees_at_the_start_only(k):
    def fun(t, y):
        return -y + (np.sin(t) if np.isscalar(t) else 0.0)

    res = solved(fun, (0, 2), [1.0], r=7, k=k, fixed_step=0.1)
    assert res.vtd.stats["derivative_source"] == "sampling"
    assert_allclose(
        res.y[0], 1.5 * np.exp(-res.t) + (np.sin(res.t) - np.cos(res.t)) / 2, atol=1e-11
    )


def test_a_derivative_that_does_not_exist_at_the_start():
    # y = 2 log cosh t, through a norm and a sign that start at zero
    def fun(t, y):
        return np.array([2 * y[1], 1 - np.sign(y[1]) * y[1] * np.sqrt(y[1] ** 2)])

    res = solved(fun, (0, 2), [0.0, 0.0], k=4, rtol=1e-8, atol=1e-8)
    assert res.y[0, -1] == pytest.approx(2 * np.log(np.cosh(2)), rel=1e-7)


@pytest.mark.parametrize("k", [2, 4, 6])
def test_sampling_on_a_very_stiff_problem(k):
    def fun(t, y):
        return [1e6 * (math.sin(t) + 2 - y[0]) * y[0] + math.cos(t)]

    res = solved(fun, (0, 5), [1.0], k=k, rtol=1e-7, max_steps=300)
    assert res.sol(4.4)[0] == pytest.approx(2 + np.sin(4.4), rel=1e-6)


@pytest.mark.parametrize(
    "wrong", [lambda t, c: c.T, lambda t, c: 2 * by_hand(t, c), lambda t, c: None]
)
def test_a_wrong_fun_taylor(wrong):
    with pytest.raises(ValueError, match="`fun_taylor`"):
        solve(with_numpy, (0, 1), [1.0], k=2, fun_taylor=wrong)
