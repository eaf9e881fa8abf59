"""Differences that rounding swallows, and functions with coarse rounding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HIRES, ROBER
from support import bounded, end_error, solved

pytestmark = [
    pytest.mark.usefixtures("all_paths"),
    pytest.mark.filterwarnings("ignore:`y0` is inconsistent"),
]


@pytest.mark.parametrize("size", [3e5, -1e9, 1e14, 1e22])
@pytest.mark.parametrize("mixed", [False, True])
def test_a_zero_guess_for_a_large_variable(size, mixed):
    # With `mixed`, the algebraic variable is the difference of the two components.
    to, back = (np.array([[1.0, sign * mixed], [0, 1]]) for sign in (1, -1))
    res = solved(
        lambda t, y: [-(to @ y)[0], y[1] - size * (1 + t)], (0, 1), back @ [0, 0],
        mass=np.diag([1, 0]) @ to, atol=1e-6 if not mixed else 1e-9,
    )  # fmt: skip
    assert res.y[1, -1] == pytest.approx(2 * size)


@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize("size", [1e6, 1e12])
def test_an_algebraic_step_from_rest(size, announced):
    res = solved(
        lambda t, z: z - size * (t > 0.5),
        (0, 1),
        [0],
        mass=[0],
        tstops=[0.5] if announced else None,
    )
    assert res.y[0, -1] == pytest.approx(size)


@pytest.mark.parametrize("atol", [1e-14, 1e-16, 1e-20, 1e-30, 0])
@pytest.mark.parametrize("jac", [False, True])
def test_a_tiny_atol_in_a_conservation_law(jac, atol):
    res = solved(
        bounded(lambda t, y: [*ROBER.fun(t, y)[:2], y.sum() - 1], 20_000), (0, 40), [1, 0, 0],
        jac=(lambda t, y: [*ROBER.jac(t, y)[:2], [1, 1, 1]]) if jac else None,
        mass=[1, 1, 0], rtol=1e-6, atol=atol,
    )  # fmt: skip
    assert res.y[0, -1] == pytest.approx(0.7158270687, rel=1e-5)


def test_a_variable_that_decays_to_zero_beside_a_large_one():
    res = solved(
        bounded(lambda t, y: [1 - y[0], y[0] + y[1] - 1], 20_000), (0, 100), [0, 1], mass=[1, 0],
        rtol=1e-6, atol=1e-18,
    )  # fmt: skip
    assert_allclose(res.y[1], np.exp(-res.t), rtol=1e-5, atol=1e-13)


def test_a_stiff_ode_with_a_small_variable_beside_a_large_one():
    def fun(t, y):
        return [-1e9 * (y[0] + y[1] - 1e6), 0.0]

    res = solved(bounded(lambda t, y: np.add(fun(t, y), [np.cos(t), 0]), 5000), (0, 10), [0, 1e6])
    assert abs(res.y[0]).max() < 1e-6


SINGLE = {
    "all": lambda fun: lambda t, y: np.float32(fun(t, np.float32(y))),
    "returned as double": lambda fun: lambda t, y: np.float64(fun(t, np.float32(y))) * (1 + 1e-9),
    "argument": lambda fun: lambda t, y: fun(t, np.float64(np.float32(y))),
    "result": lambda fun: lambda t, y: np.float32(fun(t, y)).tolist(),
}


@pytest.mark.parametrize("rtol", [1e-3, 1e-5])
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("kind", SINGLE)
def test_single_precision(kind, given, rtol):
    res = solved(
        bounded(SINGLE[kind](ROBER.fun), 2000), (0, 100), ROBER.y0, rtol=rtol, atol=1e-3 * rtol,
        jac=ROBER.jac if given else None,
    )  # fmt: skip
    assert res.y[0, -1] == pytest.approx(0.617235, rel=5 * rtol)
    res = solved(
        bounded(SINGLE[kind](HIRES.fun), 3000), HIRES.t_span, HIRES.y0, rtol=rtol, atol=rtol,
        jac=HIRES.jac if given else None,
    )  # fmt: skip
    assert end_error(HIRES, res, rtol) < 10


def test_single_precision_in_a_dae():
    fun = SINGLE["all"](lambda t, y: np.array([y[1] - y[0], y[1] ** 3 + y[1] - 2]))
    res = solved(bounded(fun, 3000), (0, 3), [0, 0.5], mass=[1, 0])
    assert_allclose(res.y[:, -1], [1 - np.exp(-3), 1], rtol=1e-3)


def test_a_tolerance_below_single_precision_gets_a_warning():
    fun = SINGLE["all"](lambda t, y: 1e4 * (2 + np.sin(t) - y))
    with pytest.warns(UserWarning, match="single precision"):
        res = solved(bounded(fun, 20_000), (0, 10), [2.0], rtol=1e-11, atol=1e-11)
    assert res.y[0, -1] == pytest.approx(2 + np.sin(10 - 1e-4), rel=1e-5)


def test_brief_noise_in_one_equation_leaves_the_others_alone():
    def fun(t, y):
        noise = 1e-6 * np.sin(1e13 * y[0] + 1e11 * t) * (1 < t < 2)
        return [1 - y[0] + noise, 1e3 * (np.sin(3 * t) - y[1]) + 3 * np.cos(3 * t)]

    t = np.linspace(5, 30, 51)
    res = solved(fun, (0, 30), [1.0, 0.0], rtol=1e-7, atol=1e-7, t_eval=t, max_steps=20_000)
    assert_allclose(res.y[1], np.sin(3 * t), atol=1e-6)


@pytest.mark.parametrize("start", [1e4, 1e6])
def test_a_late_ramp_under_a_tiny_atol(start):
    res = solved(
        lambda t, y: 1e6 * (max(t - start, 0.0) - y), (0, start + 5), [0.0],
        rtol=1e-8, atol=1e-16, max_steps=600,
    )  # fmt: skip
    assert res.y[0, -1] == pytest.approx(5 - 1e-6, rel=1e-7)


def test_steps_keep_growing_at_rest_under_a_conservation_law():
    def fun(t, y):
        rate = 2e6 * (y[0] * y[1] - y[2])
        return [-rate, -rate, rate]

    res = solved(fun, (0, 1e13), [100.0, 150.0, 0.0], rtol=1e-6, atol=1e-7, max_steps=300)
    bound = (251 - np.sqrt(251**2 - 4 * 15_000)) / 2
    assert_allclose(res.y[:, -1], [100 - bound, 150 - bound, bound], rtol=1e-5)


def test_a_conserved_charge_does_not_drift():
    def fun(t, y):
        centres, holes, free, trapped = y
        net, capture = 1e-8 * centres - 1e9 * holes * free, 10 * free - 1e4 * trapped
        return [-1e-8 * centres, net, net - capture, capture]

    _, holes, free, trapped = solved(fun, (0, 1e11), [1e-3, 0, 0, 0], rtol=1e-6, atol=1e-26).y[
        :, -1
    ]
    assert holes == pytest.approx(free + trapped, rel=0.01, abs=0)
