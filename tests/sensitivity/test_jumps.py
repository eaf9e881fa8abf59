"""Sensitivities across doses, resets, holds and switches that coincide, against closed forms."""

import mpmath as mp
import numpy as np
import pytest
from closed_forms import check, closed_form
from numpy.testing import assert_allclose

from vtd_ivp import Dose, Model, Reset

pytestmark = pytest.mark.usefixtures("both_paths")
either = pytest.mark.parametrize("jit", [True, False])
TIMES = np.linspace(0, 5, 12)


def decay(t, y, p):
    return -p[0] * y


def dosed(t, y0, rate, doses):
    y = y0 * mp.exp(-rate * t)
    for amount, at, long in doses:
        if t > at and not long:
            y += amount * mp.exp(-rate * (t - at))
        elif t > at:
            ends = mp.exp(-rate * max(t - at - long, 0)) - mp.exp(-rate * (t - max(at, 0)))
            y += amount / long / rate * ends
    return y


@either
@pytest.mark.parametrize("lag", [0.3, -0.4])
def test_by_amount_time_and_duration(lag, jit):
    doses = [
        Dose(0, lambda p: p[1] * np.array([1, 2]), lambda p: p[2] + np.array([1, 3])),
        Dose(0, lambda p: p[1] ** 2, lambda p: p[2] + np.arange(3), lambda p: p[3]),
        Dose(0, 1, 0),
    ]

    def exact(t, y0, p):
        given = [(p[1], p[2] + 1, 0), (2 * p[1], p[2] + 3, 0), (1, 0, 0)]
        return [dosed(t, y0[0], p[0], given + [(p[1] ** 2, p[2] + k, p[3]) for k in range(3)])]

    check(decay, exact, TIMES, [1.0], [0.7, 2.0, lag, 2.0], doses=doses, jit=jit)


@either
def test_a_lag_and_a_duration_of_zero_have_the_side_that_exists(jit):
    model = Model(decay, doses=[Dose(0, 3, lambda p: p[1], lambda p: p[2])], jit=jit, rtol=1e-7)
    res = model.solve((0, 2), [0], [0.5, 0, 0], t_eval=[0, 2], sensitivities="p")
    assert_allclose(res.dy_dp[0].T, np.outer([0, 3 / np.e], [-2, 0.5, 0.25]), atol=1e-5)


@either
def test_a_dae_with_an_unsymmetric_mass(jit):
    def fun(t, y, p):
        return [-2 * p[0] * y[0], y[1] - y[0] ** 2]

    def exact(t, y0, p):
        y = dosed(t, y0[0], p[0], [(p[1], p[2], 0), (p[1] / 2, 2, p[2])])
        return [y, y * y]

    doses = [Dose(0, lambda p: p[1], lambda p: p[2]), Dose(0, lambda p: p[1], 2, lambda p: p[2])]
    check(fun, exact, TIMES, [2.0, 4.0], [0.7, 2.0, 1.1], doses=doses, mass=[2, 0], jit=jit)


def ball(t, y0, p):
    (x, v), (gravity, share, floor), now = y0, p, 0
    while True:
        speed = mp.sqrt(v * v + 2 * gravity * (x - floor))
        flight = (v + speed) / gravity
        if now + flight >= t:
            return [x + v * (t - now) - gravity * (t - now) ** 2 / 2, v - gravity * (t - now)]
        now, x, v = now + flight, floor, share * speed


@either
@pytest.mark.parametrize("floor", [0.0, 0.5])
def test_a_ball(floor, jit):
    bounce = Reset(
        lambda t, y, p: [p[2], -p[1] * y[1]], when=lambda t, y, p: y[0] - p[2], direction=-1
    )
    fun = lambda t, y, p: [y[1], -p[0]]  # noqa: E731
    check(fun, ball, TIMES, [5.0, 1.0], [9.8, 0.8, floor], resets=[bounce], jit=jit)


@either
def test_a_timed_reset_that_reads_the_time_and_sets_off_another(jit):
    resets = [
        Reset(lambda t, y, p: [t * y[0] ** 2 + p[1]], at=lambda p: 2 * p[1]),
        Reset(lambda t, y, p: t * y, when=lambda t, y, p: y[0] - 1.2, direction=1),
    ]

    def exact(t, y0, p):
        at = 2 * p[1]
        y = y0[0] * mp.exp(-p[0] * min(t, at))
        return [y if t <= at else at * (at * y**2 + p[1]) * mp.exp(-p[0] * (t - at))]

    check(decay, exact, TIMES, [1.0], [0.3, 1.05], resets=resets, jit=jit)


@either
def test_a_dose_ends_a_hold(jit):
    def exact(t, y0, p):
        return [max(y0[0] - p[0] * t, 0) if t <= p[2] else max(p[1] - p[0] * (t - p[2]), 0)]

    doses = [Dose(0, lambda p: p[1], lambda p: p[2])]
    fun = lambda t, y, p: [-p[0]]  # noqa: E731
    check(fun, exact, TIMES, [1.0], [1.3, 2.0, 2.1], doses=doses, nonnegative=True, jit=jit)


@either
def test_a_tank_that_runs_dry_and_fills_again_feeds_another(jit):
    def exact(t, y0, p):
        dry = p[0] - mp.sqrt(p[0] ** 2 - 2 * y0[0])
        s, late = min(t, dry), max(t - p[0], 0)
        first = y0[0] - p[0] * s + s * s / 2 + late**2 / 2
        return [first, y0[1] + y0[0] * s - p[0] * s * s / 2 + s**3 / 6 + late**3 / 6]

    fun = lambda t, y, p: [t - p[0], y[0]]  # noqa: E731
    check(fun, exact, TIMES, [1.0, 1.0], [2.0], nonnegative=True, jit=jit)


@either
@pytest.mark.parametrize("rtol", [1e-6, 1e-7, 1e-8])
def test_a_constraint_on_a_tank_that_runs_dry(rtol, jit):
    # The tangent of the algebraic variable has a kink at zero, which no shorter step gets past.
    def exact(t, y0, p):
        level = max(y0[0] - p[0] * t, 0)
        return [level, level**2]

    model = Model(lambda t, y, p: [-p[0], y[1] - y[0] ** 2], mass=[1, 0], nonnegative=[0], jit=jit)
    options = {"sensitivities": "p", "rtol": rtol, "atol": rtol / 100, "max_steps": 45}
    res = model.solve((0, TIMES[-1]), [1, 1], [0.7], t_eval=TIMES, **options)
    assert res.success, res.message
    expected = closed_form(exact, TIMES, [1, 1], [0.7])[:, :1]
    assert_allclose(res.dy_dp, expected, atol=10 * rtol)


@either
def test_the_times_of_events(jit):
    events = [lambda t, y, p: y[0] - p[1], lambda t, y, p: y[0] + 1]
    model = Model(decay, doses=[Dose(0, 4, lambda p: p[2])], jit=jit, rtol=1e-8, atol=1e-10)
    res = model.solve((0, 9), [0], [0.5, 2, 1], events=events, sensitivities=("p", "y0"))
    assert_allclose(res.t_events[0], [1, 1 + 2 * np.log(2)])
    assert_allclose(res.dt_events_dp[0], [[0, 0, 1], [-4 * np.log(2), -1, 1]], atol=1e-6)
    assert res.dt_events_dp[1].shape == (0, 3)


@either
def test_switches_that_coincide_keep_their_own_effects(jit):
    def fun(t, y, p):
        return [p[0], 1.0 * (y[0] > 1) + 2.0 * (t > p[1]) + 4.0 * (t > p[2])]

    res = Model(fun, jit=jit, rtol=1e-6).solve((0, 2), [0, 0], [1, 1, 1], sensitivities="p")
    assert_allclose(res.dy_dp[1, :, -1], [1, -2, -4], rtol=1e-4)


@either
def test_one_infusion_in_fun_ends_as_the_next_begins(jit):
    def fun(t, y, p):
        return [sum(1.0 * (k <= t) * (t < k + p[0]) for k in range(3)) / p[0] - y[0]]

    def exact(t, y0, p):
        return [dosed(t, y0[0], 1, [(1, k, p[0]) for k in range(3)])]

    check(fun, exact, TIMES, [1.0], [1.0], jit=jit, rtol=1e-6)


@either
def test_a_parameter_of_zero_leaves_the_other_columns_alone(jit):
    def fun(t, y, p):
        return [y[0] * (p[0] - y[1]), y[1] * (y[0] - 4), 0, p[1] * y[2] ** 2]

    model = Model(fun, jit=jit, rtol=1e-6, atol=1e-9)
    res = model.solve((0, 20), [4, 1, 1e11, 0], [1, 0], sensitivities="p")
    assert_allclose(res.dy_dp[:2, 0, -1], [2 * np.sin(40), 1 - np.cos(40)], rtol=1e-4)


def test_a_tiny_parameter_beside_a_large_one_by_differences():
    model = Model(lambda t, y, p: -(p[0] + p[1]) * y, jit=False, rtol=1e-6)
    res = model.solve((0, 2), [1], [1e-12, 1], sensitivities="p")
    assert_allclose(res.dy_dp[0, :, -1], -2 * np.exp(-2), rtol=1e-3)


def test_a_tie_of_max_and_min_counts_once():
    model = Model(lambda t, y, p: -(np.maximum(*p) + np.minimum(*p)) * y, rtol=1e-6)
    res = model.solve((0, 1), [1], [0.5, 0.5], sensitivities="p")
    assert_allclose(res.dy_dp[0, :, -1], -np.exp(-1), rtol=1e-5)


def test_a_branch_for_one_value_is_told_of():
    model = Model(lambda t, y, p: 0 * y if p[0] == 0 else -p[0] * y)
    with pytest.warns(UserWarning, match="branch"):
        model.solve((0, 1), [1], [0], sensitivities="p")


# Differences leave an error of about 1e-4 on the steepest slope, and may rightly say so.
ROUGH = pytest.mark.filterwarnings("ignore:Rounding errors in `fun` spoil")


def steep(width, **options):
    model = Model(lambda t, y, p: (1 + np.tanh((t - p[0]) / width)) / 2 - y, **options)
    return model.solve((0, 2), [0], [0.7], sensitivities="p")


@either
@pytest.mark.parametrize(
    "rtol, width", [(1e-3, 1e-4), (1e-3, 1e-6), (1e-6, 1e-4), pytest.param(1e-6, 1e-6, marks=ROUGH)]
)
def test_a_steep_slope_is_resolved(rtol, width, jit):
    assert steep(width, jit=jit, rtol=rtol).dy_dp[0, 0, -1] == pytest.approx(-np.exp(-1.3), 2e-3)


@pytest.mark.parametrize("width", [1e-7, 3e-8])
@pytest.mark.long
def test_a_steep_slope_is_found_wherever_it_lies_among_the_samples(width, recwarn):
    model = Model(lambda t, y, p: (1 + np.tanh((t - p[0]) / width)) / 2 - y, jit=False, rtol=1e-4)
    for place in np.linspace(0.3, 1.7, 29):
        res = model.solve((0, 2), [0], [place], sensitivities="p")
        assert recwarn or res.dy_dp[0, 0, -1] == pytest.approx(-np.exp(place - 2), 0.02)
        recwarn.clear()


def test_one_that_is_too_steep_for_differences_is_told_of():
    with pytest.warns(UserWarning, match="sensitivities"):
        steep(1e-9, jit=False)


@either
@pytest.mark.parametrize("power", [0.1, 0.5, 1.5])
def test_an_input_that_starts_as_a_power_is_right_or_told_of(power, jit, recwarn):
    model = Model(lambda t, y, p: [(t - p[0]) ** power if t > p[0] else 0.0], jit=jit, rtol=1e-6)
    res = model.solve((0, 2), [0], [0.5], sensitivities="p")
    if power > 1 or (res.success and not recwarn):
        assert res.dy_dp[0, 0, -1] == pytest.approx(-(1.5**power), 1e-3)
    else:
        assert "sensitivities" in (str(recwarn[0].message) if res.success else res.message)


@either
@pytest.mark.parametrize("rtol", 10 ** -np.arange(3.375, 10, 0.75))
def test_a_switch_on_an_algebraic_variable_that_its_equation_may_undo(rtol, jit):
    def fun(t, y, p):
        return [-y[1], y[1] - (1 if y[2] > p[0] ** 2 + t else 3) * y[0], y[2] - y[0] ** 2 - t]

    model = Model(fun, mass=[1, 0, 0], jit=jit, rtol=rtol, atol=rtol / 100, max_steps=100)
    res = model.solve((0, 2), [2, 2, 4], [0.7], t_eval=[2], sensitivities="p")
    assert res.dy_dp[0, 0, 0] == pytest.approx(-2 * np.exp(-6) * (2 / 0.7) ** 3, max(rtol, 1e-6))
