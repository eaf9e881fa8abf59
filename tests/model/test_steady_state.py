"""States of rest and periodic ones, against closed forms and long runs of SciPy's solvers."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from support import tolerances_off

from vtd_ivp import Dose, Model, Reset

pytestmark = pytest.mark.usefixtures("both_paths")
either = pytest.mark.parametrize("jit", [True, False])
BOTH = ("p", "y0")
# With a period, the same state must be found in another way.
any_way = pytest.mark.parametrize("period", [None, 0.5])


def found(fun, y0, p=None, jit=True, **options):
    res = Model(fun, jit=jit).steady_state(y0, p, **options)
    assert res.success, res.message
    return res


def binding(t, y, p):
    net = p[0] * y[0] * y[1] - p[1] * y[2]
    return [-net, -net, net]


def bound(on, off, a, b, c):
    total = a + b + 2 * c + off / on
    complexes = (total - np.sqrt(total**2 - 4 * (a + c) * (b + c))) / 2
    return np.array([a + c - complexes, b + c - complexes, complexes])


def by_complex_steps(function, point):
    return np.transpose([function(*(point + 1e-30j * e)).imag * 1e30 for e in np.eye(len(point))])


@either
@any_way
@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
@pytest.mark.long
def test_totals_are_kept(rtol, period, jit):
    point = np.array([2.0, 0.3, 1.0, 3.0, 0.0])
    options = {"rtol": rtol, "atol": rtol / 1000, "period": period, "sensitivities": BOTH}
    res = found(binding, point[2:], point[:2], jit, **options)
    assert tolerances_off(res.y, bound(*point), rtol, rtol / 1000) < 1
    derivatives = np.hstack([res.dy_dp, res.dy_dy0])
    assert_allclose(derivatives, by_complex_steps(bound, point), atol=max(rtol, 1e-7))


@any_way
@pytest.mark.parametrize("rate", [1, 1e-3])
@pytest.mark.long
def test_a_total_that_depends_on_the_parameters(rate, period):
    def exact(first, second):
        return np.full(2, first / (first + second))

    fun = lambda t, y, p: rate * (y[::-1] - y) / p  # noqa: E731
    options = {"sensitivities": "p", "period": period and 20 * period, "rtol": 1e-5}
    res = found(fun, [1, 0], [1, 3], **options)
    assert_allclose(res.dy_dp, by_complex_steps(exact, np.array([1, 3])), rtol=1e-4)


@either
@any_way
@pytest.mark.parametrize("drain", [1e-4, 1e-8])
def test_a_slow_drain_is_followed_to_its_end(drain, period, jit):
    fun = lambda t, y: [y[1] - y[0], y[0] - y[1] + drain * (0.1 - y[1])]  # noqa: E731
    assert_allclose(found(fun, [1, 1], jit=jit, period=period).y, 0.1, rtol=1e-3)


def test_a_component_that_is_far_slower_than_rounding_in_the_others():
    res = found(lambda t, y: [1e6 * (1 - y[0]), 1e-20 * (2 - y[1])], [0, 1])
    assert_allclose(res.y, [1, 2], rtol=1e-3)


@any_way
@pytest.mark.parametrize("rate", [1, 1e-3])
@pytest.mark.parametrize(("start", "end"), [(1e-9, 1), (-1e-4, -1), (0.55, 1), (-30, -1)])
def test_the_basin_decides(start, end, rate, period):
    res = found(lambda t, y: rate * (y - y**3), [start], period=period, atol=1e-12)
    assert res.y[0] == pytest.approx(end, 1e-3)


@any_way
@pytest.mark.parametrize("rate", [1, 0.1])
@pytest.mark.long
def test_an_epidemic_whose_end_depends_on_the_way(rate, period):
    fun = lambda t, y: [-2 * rate * y[0] * y[1], rate * (2 * y[0] - 1) * y[1]]  # noqa: E731
    left = brentq(lambda s: np.log(s / 0.99) + 2 * (1 - s), 0.01, 0.5)
    assert_allclose(found(fun, [0.99, 0.01], period=period).y, [left, 0], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("fun", "y0", "end", "options"),
    [
        (lambda t, y: -(y**2), [1], [0], {}),
        (lambda t, y: [np.exp(-t)], [0], [1], {}),
        (lambda t, y: [1.0 * (t > 5000) - y[0]], [0], [1], {}),
        (lambda t, y: 0 * y, [1], [3], {"doses": [Dose(0, 1, [2, 1e7], [0, 5])]}),
        (lambda t, y: [y[1], 1 - y[0] - 0.01 * y[1]], [0, 0], [1, 0], {}),
        (lambda t, y: [-1], [1], [0], {"nonnegative": True}),
        (lambda t, y: [y[1] - y[0], y[1] + y[0] - 4], [0, 0], [2, 2], {"mass": [1, 0]}),
        (lambda t, y: 1 - y, [0], [1], {"max_step": 0.5, "first_step": 2}),
        (lambda t, y: 1 - y, [0], [1], {"mass": lambda t, y: [[1 + y[0] ** 2]]}),
        (lambda t, y: 1 - (1 + 1j) * y, [0j], [0.5 - 0.5j], {}),
    ],
)
def test_other_ways_to_rest(fun, y0, end, options):
    assert_allclose(found(fun, y0, **options).y, end, rtol=1e-3, atol=1e-6)


def van_der_pol(t, y):
    return [y[1], (1 - y[0] ** 2) * y[1] - y[0]]


@any_way
@pytest.mark.parametrize(
    "fun",
    [
        van_der_pol,
        lambda t, y: [y[1], -y[0]],
        lambda t, y: [1, -y[1]],
        lambda t, y: [y[0], -y[1]],
        lambda t, y: [1 + y[0] ** 2, 0],
    ],
)
@pytest.mark.long
def test_there_may_be_none(fun, period):
    res = Model(fun).steady_state([1e-2, 0], period=period, sensitivities="y0" if period else None)
    assert not res.success and "No steady state" in res.message and res.stats["steps"] < 10_000
    with pytest.raises(ValueError, match="not found"):
        Model(fun).solve((0, 1), res)


@any_way
def test_a_derivative_that_does_not_exist_is_told_of(period):
    with pytest.warns(UserWarning, match=r"columns \[1\]"):
        res = found(
            lambda t, y, p: [p[0] - y[0], -p[1] * y[1]], [0, 1], [2, 0], sensitivities="p",
            period=period,
        )  # fmt: skip
    assert_allclose(res.dy_dp, [[1, np.nan], [0, np.nan]], atol=1e-3)


def trough(uptake, clearance, amount):
    matrix = np.array([[-uptake, 0, 0], [uptake, -clearance - 1, 0.5], [0, 1, -0.5]])
    step = expm(matrix)
    return np.linalg.solve(np.eye(3) - step, step[:, 0] * amount)


@either
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
@pytest.mark.parametrize("half_life", [0.5, 500])
def test_a_trough_takes_some_tens_of_periods(half_life, rtol, jit):
    def fun(t, y, p):
        flow = y[1] - 0.5 * y[2]
        return [-p[0] * y[0], p[0] * y[0] - p[1] * y[1] - flow, flow]

    periods, p = [], np.array([3, 3 * np.log(2) / half_life, 100])
    doses = [Dose(0, lambda p: p[2], [0, 1, -1]), Dose(0, lambda p: periods.append(1) or 0, 0)]
    res = found(fun, [0, 0, 0], p, jit, period=1, doses=doses, rtol=rtol)
    assert tolerances_off(res.y, trough(*p), rtol, 1e-6) < 1 and len(periods) < 40
    res = found(fun, [0, 0, 0], p, jit, period=1, doses=doses[:1], rtol=rtol, sensitivities=BOTH)
    assert_allclose(res.dy_dp * p, by_complex_steps(trough, p) * p, atol=rtol * res.y.max())
    assert not res.dy_dy0.any()


@pytest.mark.parametrize("most", [1.02, 1.5])
def test_saturated_elimination_with_an_infusion_that_wraps_around(most):
    def fun(t, y):
        return -most * y / (10 + y)

    def change(y):
        for span, rate in (((0, 0.25), 2), ((0.25, 0.75), 0), ((0.75, 1), 2)):
            y = solve_ivp(lambda t, y, rate=rate: fun(t, y) + rate, span, y, rtol=1e-13).y[:, -1]
        return y[0]

    res = found(fun, [0], period=1, doses=[Dose(0, 1, 0.75, 0.5)], rtol=1e-5)
    assert res.y[0] == pytest.approx(brentq(lambda y: change([y]) - y, 1, 1e4), 1e-5)


def test_a_weakly_damped_spring_that_is_driven():
    fun = lambda t, y: [y[1], np.cos(t) - 2 * y[0] - 0.002 * y[1]]  # noqa: E731
    answer = 1 / (1 + 0.002j)
    res = found(fun, [0, 0], period=2 * np.pi, rtol=1e-6)
    assert_allclose(res.y, [answer.real, -answer.imag], atol=1e-6)


@pytest.mark.long
def test_a_harvest_that_doubles_the_period_has_no_such_state():
    ricker = Reset(lambda t, y: y * np.exp(2.3 * (1 - y)), at=0)
    assert not Model(lambda t, y: 0 * y, resets=[ricker]).steady_state([0.9], period=1).success


@either
def test_a_solve_that_starts_from_rest(jit):
    model = Model(lambda t, y, p: p["in"] - p["out"] * y, jit=jit, rtol=1e-7)
    options, p = {"sensitivities": "p", "wrt": ["out", "in"]}, {"in": 3, "out": 2}
    rest = pickle.loads(pickle.dumps(model.steady_state([0], p, **options)))
    res = model.solve((0, 1), rest, p, doses=[Dose(0, 1, 0)], **options)
    assert_allclose(res.dy_dp[0, :, -1], [-0.75 - np.exp(-2), 0.5], rtol=1e-6)
    assert_allclose(model.solve((0, 1), rest, p).y, 1.5)
    for start, wrt in ((rest, ["in", "out"]), (model.steady_state([0], p), None)):
        with pytest.raises(ValueError, match="same `wrt`"):
            model.solve((0, 1), start, p, sensitivities="p", wrt=wrt)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"period": 0}, "`period`"),
        ({"period": np.nan}, "`period`"),
        ({"fixed_step": 0.1}, "`fixed_step`"),
        ({"t_eval": [1]}, "`t_eval`"),
    ],
)
def test_bad_input_is_named(options, named):
    with pytest.raises(ValueError, match=named):
        Model(lambda t, y: -y).steady_state([1], **options)


def poisoned(t, y):
    return [0.05 * y[0] * ((1 - y[0]) * (y[0] - 0.3) - 2 * y[1]), -0.02 * y[1]]


def double_well(t, y):
    return [0.05 * y[1], 0.05 * (y[0] - y[0] ** 3 - 0.3 * y[1])]


@pytest.mark.parametrize(
    ("fun", "y0"),
    [
        (lambda t, y: [-0.1 * y[0], -0.1 * y[0] * y[1]], [1, 1]),
        (poisoned, [1, 1]),
        (double_well, [0.5, 1]),
        (lambda t, y: y * (1 - y), [1e-20]),
    ],
)
@pytest.mark.long
def test_leaps_over_periods_keep_to_the_way(fun, y0):
    end = solve_ivp(fun, (0, 5e3), y0, "LSODA", rtol=1e-10, atol=1e-30 if len(y0) == 1 else 1e-12)
    assert_allclose(found(fun, y0, period=1).y, end.y[:, -1], rtol=1e-3, atol=1e-6)


def test_no_leap_passes_over_a_reset():
    latch = Reset(lambda t, y: [y[0], 1], when=lambda t, y: y[0] - 7, direction=1)
    options = {"period": 1, "doses": [Dose(0, 0.1, at=0)], "resets": [latch]}
    res = found(lambda t, y: [-0.01 * y[0] * (1 + y[1]), 0], [0, 0], **options)
    assert_allclose(res.y, [0.1 / np.expm1(0.02), 1], rtol=1e-3)


@pytest.mark.parametrize("time", [1, 7, 10])
def test_no_crossing_is_lost_on_the_way_to_rest(time):
    kick = Reset(lambda t, y: [0.8], when=lambda t, y: t - time)
    assert_allclose(found(lambda t, y: y * (1 - y) * (y - 0.5), [0.2], resets=[kick]).y, 1, 1e-3)


@pytest.mark.long
def test_a_neuron_that_keeps_firing_is_not_at_rest():
    fire = Reset(lambda t, y: [0], when=lambda t, y: y[0] - 1, direction=1)
    assert not Model(lambda t, y: 2 - y, resets=[fire]).steady_state([0]).success


def test_a_late_switch_in_a_recording_is_waited_for():
    assert_allclose(found(lambda t, y: (2.0 if t > 1e12 else 1.0) - y, [1]).y, 2, 1e-3)


@any_way
def test_the_level_at_which_a_tank_is_shut_off(period):
    stop = Reset(lambda t, y, p: [y[0], 0], when=lambda t, y, p: y[0] - p[0])
    options = {"period": period, "resets": [stop], "sensitivities": "p"}
    res = found(lambda t, y, p: [1.3 * y[1], 0], [0, 1], [2], **options)
    assert_allclose(res.dy_dp.ravel(), [1, 0], atol=1e-6)


def test_a_half_life_of_500_periods_at_a_tight_tolerance():
    options = {"period": 1, "doses": [Dose(0, 100, at=0)], "rtol": 1e-10}
    res = found(lambda t, y: -np.log(2) / 500 * y, [0], **options)
    assert res.y[0] == pytest.approx(100 / np.expm1(np.log(2) / 500), 1e-10)


def test_a_crossing_at_the_start_of_the_period_is_refused():
    kick = Reset(lambda t, y: y + 1, when=lambda t, y: np.sin(2 * np.pi * t), direction=1)
    with pytest.raises(ValueError, match="`at=0`"):
        Model(lambda t, y: -y, resets=[kick]).steady_state([0], period=1)


def test_a_start_from_rest_may_have_more_parameters_in_another_order():
    model = Model(lambda t, y, p: p["in"] - p["out"] * y)
    options = {"sensitivities": "p", "wrt": ["out", "in"]}
    rest = model.steady_state([0], {"in": 2, "out": 0.5}, **options)
    res = model.solve((0, 1), rest, {"stimulus": 1, "out": 0.5, "in": 2}, **options)
    assert_allclose(res.dy_dp[0, :, -1], [-8, 2], rtol=1e-3)
