"""Derivatives where one jump sets off another, or where a jump hides, against closed forms."""

import numpy as np
import pytest
from numpy import exp
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

from vtd_ivp import Dose, Model, Reset
from vtd_ivp._model import pullback

pytestmark = pytest.mark.usefixtures("both_paths")
either = pytest.mark.parametrize("jit", [True, False])
LAGGED = {"doses": [Dose(0, 1, at=lambda p: p[0])]}


def after(t, time):
    return 1.0 if t > time else 0.0


def adding(when, **more):
    return {"resets": [Reset(lambda t, y, p: [y[0] + 1, *y[1:]], when=when, **more)]}


def refill(t, y, p):
    return [1]


# fun, the end, y0, p, options, and the derivatives of the last component at the end by p.
CASES = {
    "a bolus beside a kink at rest": (
        lambda t, y, p: [-y[0], y[0] - max(y[1], 0)], 3, [0, 0], [1], LAGGED, exp(-2),
    ),
    "a step into a kink at rest": (
        lambda t, y, p: [after(t, p[0]) - max(y[0], 0)], 3, [0], [1], {}, -exp(-2),
    ),
    "a ramp into a kink at rest": (
        lambda t, y, p: [max(t - p[0], 0) - max(y[0], 0)], 3, [0], [1], {}, exp(-2) - 1,
    ),
    "a clock that a step starts": (
        lambda t, y, p: [after(t, p[0]) - y[0], after(y[0], 0)], 3, [0, 0], [1], {}, -1,
    ),
    "a clock that a bolus starts": (
        lambda t, y, p: [-y[0], y[0] - y[1], after(y[1], 0)], 3, [0, 0, 0], [1], LAGGED, -1,
    ),
    "a clock that an empty tank stops": (
        lambda t, y, p: [-p[0], after(y[0], 0)], 1.5, [1, 0], [1], {"nonnegative": True}, -1,
    ),
    "a tank that is refilled": (
        lambda t, y, p: -p[0] * (1 + y), 1, [1], [1],
        {"nonnegative": True, "resets": [Reset(refill, when=lambda t, y, p: y[0], direction=-1)]},
        -4 / np.e,
    ),
    "a trigger that is armed": (
        lambda t, y, p: -y, 2, [1], [1],
        adding(lambda t, y, p: y[0] - 0.5 if t > p[0] else 1.0, direction=-1), exp(-1),
    ),
    "a trigger that wraps around": (
        lambda t, y, p: -y, 1, [1], [0.7],
        adding(lambda t, y, p: t % p[0] - p[0] / 2, direction=-1), exp(-0.3),
    ),
    "a switch on the threshold of a reset": (
        lambda t, y, p: [0, 1, after(y[1], p[0])], 2.5, [0, 0, 0], [1.1],
        adding(lambda t, y, p: y[1] - p[0], direction=1), -1,
    ),
    "a jump within a library": (
        lambda t, y, p: stats.expon.pdf(t, loc=p[0]) - y, 3, [0], [0.5], {}, 1.5 * exp(-2.5),
    ),
    "the jump of an angle": (
        lambda t, y, p: np.arctan2(np.sin(p[0] * t), np.cos(p[0] * t)) - y, 4, [0], [2], {},
        quad(lambda s: s * exp(s - 4), 0, 4)[0] - np.pi**2 / 2 * exp(np.pi / 2 - 4),
    ),
    "a dose into a nonnegative DAE at rest": (
        lambda t, y, p: [-y[1], y[0] / 2 - y[1]], 3, [0, 0], [1],
        {"mass": [1, 0], "nonnegative": True, **LAGGED}, exp(-1) / 4,
    ),
}  # fmt: skip


def both_modes(fun, end, y0, p, **options):
    model = Model(fun, rtol=1e-6, atol=1e-9, **options)
    yield model.solve((0, end), y0, p, t_eval=[end], sensitivities="p").dy_dp[-1, :, 0]
    res = model.solve((0, end), y0, p, t_eval=[end], adjoint=True)
    yield res.pullback(np.eye(len(y0))[:, -1:])[0]


@either
@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_forward_and_adjoint(name, jit):
    *problem, options, expected = CASES[name]
    for found in both_modes(*problem, jit=jit, **options):
        assert_allclose(found, expected, rtol=2e-5)


def test_switches_of_a_dae_that_coincide():
    def fun(t, y, p):
        return [after(t, p[0]) + 2 * after(t, p[1]) - y[0], y[0] - y[1]]

    for found in both_modes(fun, 3, [0, 0], [1, 1], mass=[0, 1]):
        assert_allclose(found, [-exp(-2), -2 * exp(-2)], rtol=2e-5)


def test_a_tank_that_runs_empty_by_torricellis_law():
    fun = lambda t, y, p: [-p[0] * np.sqrt(y[0]), y[0]]  # noqa: E731
    model = Model(fun, nonnegative=True, rtol=1e-6, atol=1e-9)
    res = model.solve((0, 3), [1, 0], [1], sensitivities="p")
    assert_allclose(res.dy_dp[:, 0, -1], [0, -2 / 3], atol=1e-5)


@either
def test_a_duration_of_zero_with_saturated_elimination(jit):
    doses = [Dose(0, 100, at=1, duration=lambda p: p[0])]
    model = Model(lambda t, y, p: -y / (1 + y), doses=doses, jit=jit, rtol=1e-7)
    res = model.solve((0, 3), [0], [0], t_eval=[3], sensitivities="p")
    mean, last = 1 - np.log(101) / 100, res.y[0, 0]  # of the elimination during the infusion
    assert res.dy_dp[0, 0, 0] == pytest.approx((1.01 * -mean + 1) * last / (1 + last), 1e-5)


@either
def test_the_time_of_a_peak_at_the_end_of_an_infusion(jit):
    fun = lambda t, y, p: 1 - after(t, p[0]) - y  # noqa: E731
    res = Model(fun, jit=jit).solve((0, 3), [0], [1], events=fun, sensitivities="p")
    assert_allclose(res.dt_events_dp[0], 1, rtol=1e-6)


def test_an_early_switch_in_a_long_span():
    model = Model(lambda t, y, p: 1 - after(t, p[0]) - y, jit=False, rtol=1e-6, atol=1e-9)
    res = model.solve((0, 1e12), [0], [1], t_eval=[2], sensitivities="p")
    assert_allclose(res.dy_dp, exp(-1), rtol=1e-5)


def test_a_branch_for_a_limit_in_a_dose_is_told_of():
    model = Model(lambda t, y, p: -y, doses=[Dose(0, lambda p: 0 if p[0] == 0 else p[0], at=1)])
    with pytest.warns(UserWarning, match="`amount`.*branch"):
        model.solve((0, 2), [1], [0], sensitivities="p")


def test_outputs_at_resets_keep_their_side_in_runs_from_checkpoints(monkeypatch):
    monkeypatch.setattr(pullback, "BUDGET", 8000)
    fire = Reset(lambda t, y, p: 0 * y, when=lambda t, y, p: y[0] - p[1])
    model, (a, c) = Model(lambda t, y, p: p[0] - y, resets=[fire], rtol=1e-7), (2.3, 1.1)
    res = model.solve((0, 12), [0], [a, c], adjoint=True)
    count = np.searchsorted(res.t_resets[0], res.t)
    left, later = exp(count * np.log(a / (a - c)) - res.t), np.array([-c / a, 1]) / (a - c)
    expected = [(1 - left).sum(), 0] - a * (left * count).sum() * later
    assert res.pullback._outcome.driver.journal.checkpoints
    assert_allclose(res.pullback(np.ones_like(res.y))[0], expected, rtol=1e-5)
