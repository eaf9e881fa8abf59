"""Switches in time become stops, and switches in the state are located."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, signal, special
from support import solved

pytestmark = pytest.mark.usefixtures("both_paths")
OPTIONS = {"jit": True, "rtol": 1e-7, "atol": 1e-10}
WIDTH = 1e-3
DOSES = np.array([13.0, 47.5, 81.0])


def looped(t):
    for dose in DOSES:
        if dose <= t < dose + WIDTH:
            return 1 / 3
    return 0.0


def nested(t):
    if t < 60:
        return 0.0
    return 1.0 if t < 60 + WIDTH else 0.0


# Each has the integral WIDTH over (0, 100).
PULSES = {
    "if": lambda t: 1.0 if 60 <= t <= 60 + WIDTH else 0.0,
    "nested": nested,
    "loop": looped,
    "product": lambda t: (t > 60) * (t < 60 + WIDTH),
    "arrays": lambda t: np.sum(np.where((t >= DOSES) & (t < DOSES + WIDTH), 1 / 3, 0)),
    "abs": lambda t: float(abs(t - 60) < WIDTH / 2),
    "square": lambda t: 1.0 if (t - 60) ** 2 < WIDTH**2 / 4 else 0.0,
    "exp": lambda t: 1.0 if math.exp(-(((t - 60) / WIDTH) ** 2)) > math.exp(-0.25) else 0.0,
    "period": lambda t: 0.1 if (t - 3) % 10 < WIDTH else 0.0,
    "fraction": lambda t: 0.1 * (t / 10 - int(t / 10) > 1 - WIDTH / 10),
    "sine": lambda t: 0.2 if math.sin(math.pi * t / 10) > math.cos(math.pi * WIDTH / 20) else 0.0,
    "wave": lambda t: (1 + signal.square(math.pi * (t - 1) / 10, WIDTH / 20)) / 10,
    "tent": lambda t: max(0, 1 - abs(t - 60) / WIDTH),
    "heaviside": lambda t: np.heaviside(t - 60, 1) - np.heaviside(t - 60 - WIDTH, 0),
    "interp": lambda t: np.interp(t, [0, 60 - WIDTH, 60, 60 + WIDTH, 100], [0, 0, 1, 0, 0]),
    "previous": interpolate.interp1d([0, 60, 60 + WIDTH, 100], [0, 1, 0, 0], "previous"),
    "ppoly": interpolate.PPoly([[0, 1, 0]], [0, 60, 60 + WIDTH, 100]),
    "index": lambda t: (np.arange(101) == 60)[int(t)] * (t % 1 < WIDTH),
    "whole": lambda t: float(int(t / WIDTH) == 60_000) if 59.99 < t < 60.01 else 0.0,
}


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("name", PULSES)
def test_no_pulse_is_missed(name, backward):
    pulse, span = PULSES[name], (100, 0) if backward else (0, 100)
    res = solved(lambda t, y: [pulse(t) / WIDTH], span, [0.0], **OPTIONS)
    assert_allclose(res.y[0, -1], -1 if backward else 1, rtol=1e-6)
    assert len(res.t) < 500


def test_the_stops_are_the_times_that_the_user_wrote():
    knots = np.array([0.3, 1.1, 2.7])
    res = solved(
        lambda t, y: np.interp(t, knots, [1, 5, 2]) + (t > 0.7) - y, (0, 4), [0.0], **OPTIONS
    )
    assert {0.3, 0.7, 1.1, 2.7} <= set(res.t)
    assert res.vtd.stats["rejected"] <= 1


def test_a_pulse_behind_a_branch_on_the_state():
    def fun(t, y):
        if y[0] < 10:
            return [1.0, 0.0]
        return [1.0, 1 / WIDTH if 60 < t < 60 + WIDTH else 0.0]

    assert_allclose(solved(fun, (0, 100), [0.0, 0.0], **OPTIONS).y[:, -1], [100, 1], rtol=1e-6)


@pytest.mark.parametrize("options", [{"fixed_step": 7.0}, {"k": 2}, {"k": 3}, {"tstops": [60, 70]}])
def test_pulses_with_other_options(options):
    res = solved(lambda t, y: [nested(t) / WIDTH], (0, 100), [0.0], **OPTIONS, **options)
    assert_allclose(res.y[0, -1], 1, rtol=1e-6)


def test_switches_at_both_ends_and_an_infinite_span():
    res = solved(lambda t, y: [float(0 < t < 2)], (0, 2), [0.0], **OPTIONS)
    assert_allclose(res.sol(np.array([1.0, 2.0]))[0], [1, 2], rtol=1e-12)

    def arrived(t, y):
        return y[0] - 0.5

    arrived.terminal = True
    res = solved(lambda t, y: [nested(t) / WIDTH], (0, math.inf), [0.0], events=arrived, **OPTIONS)
    assert_allclose(res.t_events[0], 60 + WIDTH / 2, rtol=1e-9)


def test_an_algebraic_variable_jumps_at_a_stop():
    def fun(t, y):
        return [y[1], y[1] - nested(t) / WIDTH]

    res = solved(fun, (0, 100), [0.0, 0.0], mass=[1, 0], **OPTIONS)
    assert_allclose(res.y[:, -1], [1, 0], atol=1e-7)


@pytest.mark.parametrize(
    "burst",
    [
        lambda t: (t % 0.1 < 0.05) if t < 1 else 0,
        lambda t: np.where(t < 1, t % 0.1 < 0.05, 0),
        lambda t: (t < 1) * (t % 0.1 < 0.05),
    ],
)
def test_a_switch_that_no_longer_matters_makes_no_stops(burst):
    res = solved(lambda t, y: [1.0 * burst(t)], (0, 1000), [0.0], **OPTIONS)
    assert_allclose(res.y[0, -1], 0.5, rtol=1e-7)
    assert len(res.t) < 80


@pytest.mark.parametrize(
    "noise",
    [lambda t: abs(np.sin(t) ** 2 + np.cos(t) ** 2 - 1), lambda t: 0 * t + (special.j0(t) > 2)],
)
def test_a_switch_that_cannot_be_placed_does_not_hold_the_run_up(noise):
    res = solved(lambda t, y: noise(t) - y, (0, 10), [1.0], **OPTIONS)
    assert_allclose(res.y[0, -1], math.exp(-10), rtol=1e-5)
    assert len(res.t) < 100


TIMES = np.linspace(0, 100, 200_001)
READERS = {
    "interp": lambda values: lambda t: np.interp(t, TIMES, values),
    "spline": lambda values: interpolate.CubicSpline(TIMES, values),
    "index": lambda values: lambda t: values[min(int(t * 2000), 200_000)],
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("noise", [0, 1e-5])
def test_a_long_table_costs_no_more_steps_than_without_jit(reader, noise):
    table = READERS[reader](
        2 + np.sin(TIMES / 5) + noise * np.random.default_rng(0).normal(size=len(TIMES))
    )
    runs = [
        solved(lambda t, y: table(t) - y, (0, 100), [1.0], rtol=1e-3, jit=jit) for jit in (0, 1)
    ]
    assert len(runs[1].t) <= 1.3 * len(runs[0].t) + 4
    exact = 2 + (25 * math.sin(20) - 5 * math.cos(20)) / 26
    assert_allclose(runs[1].y[0, -1], exact, rtol=2e-3)


@pytest.mark.parametrize("reader", ["interp", "index"])
@pytest.mark.parametrize("width", [0.1, 3, 100])
def test_a_spike_in_a_long_table_is_not_missed(reader, width):
    values = 1 + np.exp(-(((np.arange(len(TIMES)) - 123_457) / width) ** 2)) * 1e4 / width
    table = READERS[reader](values)
    res = solved(lambda t, y: [table(t)], (0, 100), [0.0], jit=True, rtol=1e-6)
    # Ten steps in a row may each span just five stairs, and so misjudge them all alike.
    assert_allclose(
        res.y[0, -1], (values.sum() - 1) / 2000, rtol=2e-5 if reader == "index" else 1e-5
    )


def test_many_short_pulses_in_a_table():
    knots = (np.arange(1, 200)[:, None] + [0, 1e-6, WIDTH, WIDTH + 1e-6]).ravel()
    values = np.tile([0, 1, 1, 0], 199) / WIDTH
    res = solved(lambda t, y: [np.interp(t, knots, values)], (0, 200), [0.0], **OPTIONS)
    assert_allclose(res.y[0, -1], 199, rtol=1e-6)


def test_steps_follow_the_knots_of_a_rough_table():
    values = np.random.default_rng(0).normal(size=1001)
    res = solved(lambda t, y: [np.interp(t, np.arange(1001), values)], (0, 1000), [0.0], **OPTIONS)
    assert_allclose(res.y[0, -1], (values[1:] + values[:-1]).sum() / 2, atol=1e-5)
    assert len(res.t) + res.vtd.stats["rejected"] < 1200


@pytest.mark.parametrize(
    "window",
    [
        lambda x: 1.0 if 60 < x < 60 + WIDTH else 0.0,
        lambda x: np.where(abs(x - 60) < WIDTH / 2, 1.0, 0.0),
        lambda x: max(0, 1 - abs(x - 60) / WIDTH),
        lambda x: np.interp(x, [60 - WIDTH, 60, 60 + WIDTH], [0, 1, 0]),
    ],
)
def test_a_narrow_window_of_the_state_is_not_missed(window, both_paths):
    if both_paths == "numpy":
        pytest.skip("it takes the kernel")
    res = solved(lambda t, y: [1.0, window(y[0]) / WIDTH], (0, 100), [0.0, 0.0], **OPTIONS)
    assert_allclose(res.y[:, -1], [100, 1], rtol=1e-6)


@pytest.mark.parametrize("level", [0.9, 0.99, 0.9999])
@pytest.mark.parametrize("kind", ["jump", "kink"])
def test_a_switch_that_a_step_passes_and_passes_back(kind, level, both_paths):
    if both_paths == "numpy":
        pytest.skip("it takes the kernel")
    angle = math.acos(level)
    area = 2 * angle if kind == "jump" else 2 * (math.sin(angle) - level * angle)

    def fun(t, y):
        return [y[1], -y[0], (y[0] > level if kind == "jump" else max(y[0] - level, 0)) / area]

    res = solved(fun, (0, 20 * math.pi), [0, 1, 0], **OPTIONS)
    # An error in the amplitude counts 1 / (1 - level) times in the area.
    assert_allclose(res.y[2, -1], 10, rtol=1e-6 / (1 - level))


def test_harmless_switches_cost_few_calls():
    res = solved(lambda t, y: [1, 1e-8 * np.floor(300 * y[0]) - y[1]], (0, 20), [0, 1], jit=True)
    assert_allclose(res.y[1, -1], 3e-6 * 19, atol=1e-6)
    assert res.nfev < 600


def test_a_switch_in_the_state_is_the_end_of_a_step():
    res = solved(lambda t, y: -y if y[0] > 0.5 else -3 * y, (0, 2), [1.0], **OPTIONS)
    assert abs(res.t - math.log(2)).min() < 1e-7
    assert_allclose(res.y[0, -1], 0.5 * math.exp(-3 * (2 - math.log(2))), rtol=3e-7)


def test_the_kinks_of_a_limiter_are_not_all_located(both_paths):
    if both_paths == "numpy":
        pytest.skip("it takes the kernel")

    def burgers(t, u):
        left, right = u - np.roll(u, 1), np.roll(u, -1) - u
        slope = np.maximum(0, np.minimum(left, right)) + np.minimum(0, np.maximum(left, right))
        flux = np.maximum(np.maximum(u + slope / 2, 0), -np.roll(u - slope / 2, -1)) ** 2 / 2
        return (np.roll(flux, 1) - flux) * 60

    res = solved(burgers, (0, 0.5), np.sin(2 * np.pi * np.arange(60) / 60) + 0.3, jit=True)
    assert res.y[:, -1].mean() == pytest.approx(0.3) and res.y[:, -1].max() < 1.3
    assert res.nfev < 4000
