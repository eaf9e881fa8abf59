"""Jumps and kinks in time and in the state, which nobody has announced."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import bounded, solved, tolerances_off

pytestmark = pytest.mark.usefixtures("all_paths")


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("rate", [1e3, 1e9, 1e15, None])
@pytest.mark.parametrize("level, start", [(0.9, 0), (0.999, 0), (0.3, 1e6)])
def test_comparator(level, start, rate, rtol):
    def fun(t, y):
        return [1 - y[0], (rate or 1) * (5.0 * (y[0] > level) - y[1]), y[1]]

    res = solved(
        bounded(fun, 8000), (start, start + 9), [0, 0, 0], mass=[1, 0 if rate is None else 1, 1],
        rtol=rtol, atol=1e-3 * rtol,
    )  # fmt: skip
    on = 9 + np.log(1 - level) - 1 / (rate or np.inf)
    # An error in y[0] moves the switch by 1 / (1 - level) times as much.
    assert res.y[2, -1] == pytest.approx(5 * on, abs=5 * rtol / (1 - level) + 1e-8 * bool(start))
    assert_allclose(res.y[:2, -1], [1 - np.exp(-9), 5], rtol=3 * rtol)


@pytest.mark.parametrize("factor", [3, 0.2, 1.05, 1.001, 100])
@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
def test_a_rate_that_changes_at_a_level(factor, rtol, all_paths):
    t = np.linspace(0, 2, 2001)
    for level in np.random.default_rng(0).uniform(0.2, 0.9, 20 if all_paths != "numpy" else 3):
        res = solved(
            lambda t, y, level=level: -y * np.where(y > level, 1, factor), (0, 2), [1],
            t_eval=t, rtol=rtol, atol=1e-3 * rtol,
        )  # fmt: skip
        exact = np.exp(-t - (factor - 1) * np.maximum(t + np.log(level), 0))
        # The faster decay magnifies any error in the time of the switch.
        assert tolerances_off(res.y[0], exact, rtol, 1e-3 * rtol) < (3 if factor < 10 else 30)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("options", [{}, {"k": 1}, {"k": 2}])
def test_a_relay_switches_again_and_again(options, rtol):
    res = solved(
        lambda t, y: [y[1], -np.sign(y[0])], (0, 40), [0.5, 0], rtol=rtol, atol=rtol, **options
    )
    assert tolerances_off(res.y[:, -1], np.array([0.5, 0]), rtol, rtol) < 3
    assert res.nfev < (4000 if options.get("k") != 2 else 12_000)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_a_switch_in_time_and_state_at_once(rtol):
    res = solved(lambda t, y: [1.0 if y[0] > t * t else -3.0], (0, 2), [1.0], rtol=rtol, atol=rtol)
    golden = (1 + 5**0.5) / 2
    assert res.y[0, -1] == pytest.approx(1 + golden - 3 * (2 - golden), abs=3 * rtol)
    assert res.nfev < 400


def test_a_start_on_the_threshold():
    res = solved(lambda t, y: [1.0, 5.0 * (y[0] > 1) - y[1]], (0, 1), [1, 0], mass=[1, 0])
    assert_allclose(res.y[:, -1], [2, 5])


@pytest.mark.parametrize("rtol", [1e-5, 1e-9])
def test_a_table_costs_few_calls_per_knot(rtol):
    knots = np.cumsum(np.random.default_rng(1).uniform(0.8, 1.2, 200))
    values = np.random.default_rng(2).uniform(0, 1, 200)
    res = solved(
        lambda t, y: [np.interp(t, knots, values)], knots[[0, -1]], [0.0], rtol=rtol, atol=rtol
    )
    exact = ((values[1:] + values[:-1]) / 2 * np.diff(knots)).sum()
    assert res.y[0, -1] == pytest.approx(exact, rel=5 * rtol)
    assert res.nfev < 35 * len(knots)


def test_a_relay_oscillator_finds_each_switch_in_few_calls():
    res = solved(lambda t, y: [y[1], -np.sign(y[0])], (0, 40), [1, 0], rtol=1e-8, atol=1e-8)
    assert_allclose(abs(res.y[0]) + res.y[1] ** 2 / 2, 1, atol=1e-8)  # the energy
    assert res.nfev < 1900
