"""Events that change their sign more than once within a step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from support import solved

from vtd_ivp import Model, VTDMethod, vtd_method

pytestmark = pytest.mark.usefixtures("all_paths")


def circle(t, y, speed=1.0):
    return [speed * y[1], -speed * y[0]]


# With the phase of their first peak, and the half width of the time above zero.
EVENTS = {
    "level": (lambda t, y: y[0] - 0.8, np.pi / 2, np.arccos(0.8)),
    "peak": (lambda t, y: y[0] - 0.999, np.pi / 2, np.arccos(0.999)),
    "sum": (lambda t, y: y[0] + y[1] - 1.41, np.pi / 4, np.arccos(1.41 / 2**0.5)),
    "near": (
        lambda t, y: 0.05 - np.hypot(y[0] - 0.6, y[1] - 0.8),
        np.arcsin(0.6),
        2 * np.arcsin(0.025),
    ),
    "clock": (lambda t, y: np.cos(t - 1) - 0.9999, 1.0, np.arccos(0.9999)),
}


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("kind", EVENTS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.long
def test_all_crossings_are_found(sign, kind, rtol):
    event, peak, half = EVENTS[kind]
    span = (0, 20 * np.pi)[::sign]
    res = solved(circle, span, [0, 1], events=event, rtol=rtol, atol=rtol)
    exact = (peak + 2 * np.pi * np.arange(10)[:, None] + [-half, half]).ravel()
    assert_allclose(res.t_events[0], exact[::sign], atol=100 * rtol)
    assert len(res.t) <= len(solved(circle, span, [0, 1], rtol=rtol, atol=rtol).t) + 10


def test_a_fast_clock_on_a_slow_solution():
    res = solved(lambda t, y: -y, (0.01, 6), [1.0], events=lambda t, y: np.sin(15 * t), rtol=1e-9)
    assert_allclose(res.t_events[0], np.pi / 15 * np.arange(1, 29))


@pytest.mark.parametrize("speed", [5.0, 0.05, 1e-4])
@pytest.mark.parametrize("floor", [0.0, 1.0])
def test_a_ball_restarted_on_the_floor(speed, floor):
    def lands(t, y):
        return y[0] - floor

    lands.terminal, lands.direction = True, -1
    res = solved(lambda t, y: [y[1], -9.82], (0, 10), [floor, speed], events=lands)
    assert res.t_events[0][0] == pytest.approx(speed / 4.91, rel=1e-5)


class Wrapped(VTDMethod):
    def __init__(self, *args, **options):
        super().__init__(*args, **options)


@pytest.mark.parametrize("method", [VTDMethod, vtd_method(6, 2), Wrapped])
def test_a_terminal_event_with_args_is_not_late(method):
    def event(t, y, speed):
        return y[0] - 0.99

    event.terminal = True
    res = solve_ivp(circle, (0, 100), [0, 1], method, args=(3.0,), events=[event], rtol=1e-8)
    assert res.t[-1] == pytest.approx(np.arcsin(0.99) / 3, rel=1e-5)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_pieces_agree_with_the_whole_steps(k):
    seen, options = [], {"r": 7, "k": k, "rtol": 1e-6}
    whole = solved(circle, (0, 30), [0, 1], **options)
    res = solved(circle, (0, 30), [0, 1], events=EVENTS["peak"][0], callback=seen.append, **options)
    cut = ~np.isin(res.t[:-1], whole.t)
    assert cut.any() and res.nfev == whole.nfev and res.vtd.stats["steps"] == len(res.t) - 1
    assert_array_equal(
        [[s.t_old, s.t, s.steps] for s in seen], np.c_[res.t[:-1], res.t[1:], 1 : len(res.t)]
    )
    assert_array_equal(res.sol(res.t), res.y)
    assert_array_equal(res.vtd(res.t), res.y)
    t = np.linspace(0, 30, 301)
    for of in (lambda s: s(t, 1), lambda s: s.raw(t), lambda s: s.to_ppoly()(t)):
        assert_allclose(of(res.vtd), of(whole.vtd), atol=1e-12)
    assert_allclose(res.vtd.jumps[:, ~cut], whole.vtd.jumps, atol=1e-14)
    assert_allclose(res.vtd.jumps[:, cut], 0, atol=1e-14)
    assert_array_equal(res.vtd.error_estimates[:, ~cut], whole.vtd.error_estimates)


def test_a_fixed_mesh_is_never_cut():
    res = solved(circle, (0, 30), [0, 1], fixed_step=3, r=8, events=EVENTS["peak"][0])
    assert_array_equal(res.t, np.arange(0, 31, 3))


def test_a_run_inside_another_does_not_see_the_outer_events():
    def event(t, y):
        assert len(y) == 2
        return y[0] - 0.5

    def fun(t, y):
        VTDMethod(lambda t, z: -z, 0, [1.0], 1).step()
        return circle(t, y)

    assert len(solved(fun, (0, 3), [0, 1], events=event).t_events[0]) == 2


@pytest.mark.parametrize("options", [{}, {"tstops": [5]}])
def test_a_root_on_a_jump_is_listed_once(options):
    res = solved(lambda t, y: (t < 5) - y, (0, 8), [0.0], events=lambda t, y: t - 5, **options)
    assert_allclose(res.t_events[0], [5])


def test_a_model_finds_a_bump_that_no_sample_hints_at():
    def bump(t, y):
        return np.exp(-(((y[0] - 0.537) / 0.01) ** 2)) - 0.5

    res = Model(lambda t, y: [1.0]).solve((0, 10), [0.0], events=bump)
    assert_allclose(res.t_events[0], 0.537 + 0.01 * np.sqrt(np.log(2)) * np.array([-1, 1]))
