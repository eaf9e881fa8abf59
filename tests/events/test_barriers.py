"""Steps must not carry a species through zero, and must let other components pass."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import wrightomega
from support import bounded, laplacian, solved, tolerances_off

pytestmark = pytest.mark.usefixtures("all_paths")


def uptake_exact(t, start, rate, half):
    return half * wrightomega(np.log(start / half) + (start - rate * t) / half).real


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("half", [1.0, 0.1, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("sign", [1, -1])
def test_saturated_uptake(sign, half, rtol):
    t = np.linspace(0, 24, 97)
    res = solved(
        bounded(lambda t, s: -10 * s / (half + sign * s), 5000), (0, 24), [sign * 100.0], t_eval=t,
        rtol=rtol, atol=1e-3 * rtol,
    )  # fmt: skip
    assert tolerances_off(sign * res.y[0], uptake_exact(t, 100, 10, half), rtol, 100 * rtol) < 3
    assert abs(res.y[0, -1]) < 1e-3 * rtol


@pytest.mark.parametrize("options", [{"k": 2}, {"r": 8}, {"mass": [3.0]}, {"mass": [[-2.0]]}])
def test_saturated_uptake_with_other_options(options):
    scale = np.ravel(options.get("mass", 1))
    res = solved(lambda t, s: -10 * scale * s / (0.1 + s), (0, 24), [100], **options)
    assert abs(res.y[0, -1]) < 1e-6


@pytest.mark.parametrize("rtol, atol", [(1e-3, 1e-6), (1e-3, 1e-3), (1e-6, 1e-8), (1e-9, 1e-12)])
def test_neutralisation(rtol, atol):
    def fun(t, y):
        return np.array([0, 1e-3]) - 1.4e11 * (y[0] * y[1] - 1e-14)

    res = solved(bounded(fun, 20_000), (0, 300), [0.1, 1e-13], rtol=rtol, atol=atol)
    assert tolerances_off(res.y[:, -1], np.array([5e-14, 0.2]), rtol, atol) < 3


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("epsilon", [1e-4, 1e-6, 1e-9])
def test_the_knee(epsilon, rtol):
    res = solved(lambda t, y: ((1 - t) * y - y * y) / epsilon, (0, 2), [1.0], rtol=rtol)
    assert abs(res.y[0, -1]) < 1e-6


def test_a_species_that_is_made_first_and_used_up_later():
    res = solved(lambda t, s: 20 * np.exp(-t) - s / (1e-3 + s), (0, 40), [0.0])
    assert abs(res.y[0, -1]) < 1e-6


def test_many_species_beside_many_oscillators():
    rates = np.linspace(5, 15, 30)

    def fun(t, y):
        s, x, v = y.reshape(3, -1)
        return np.r_[-rates * s / (0.01 + s), v, -x / 100]

    res = solved(fun, (0, 24), np.r_[np.full(30, 100.0), np.ones(30), -np.linspace(0, 1, 30)])
    assert abs(res.y[:30, -1]).max() < 1e-6


@pytest.mark.parametrize("consistent", [False, True])
def test_uptake_with_diffusion(consistent):
    n = 50
    difference = sparse.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n))
    stiffness = (difference.T @ difference).tocsr()
    mass = sparse.eye(n) - consistent * stiffness / 6

    def fun(t, s):
        return -100 * (stiffness @ s) - mass @ (10 * s / (0.01 + s))

    res = solved(fun, (0, 24), 100 + np.cos(np.linspace(0, np.pi, n)), mass=mass)
    assert abs(res.y[:, -1]).max() < 1e-6


@pytest.mark.parametrize("rate", [1, 1e3, 1e9])
def test_a_true_crossing_costs_no_rejections(rate):
    def fun(t, y):
        return rate * (np.cos(t) - y) - np.sin(t)

    res = solved(fun, (0, 30), [1.0], atol=1e-3, rtol=1e-13)
    shifted = solved(lambda t, y: fun(t, y - 2), (0, 30), [3.0], atol=1e-3, rtol=1e-13)
    assert_allclose(res.y[0], np.cos(res.t), atol=1e-3)
    assert res.vtd.stats["rejected"] <= shifted.vtd.stats["rejected"] + 1


def test_a_wave_of_sign_changes_is_not_held_up():
    matrix, mode, rate = laplacian(400)
    x = np.linspace(0, 1, 402)[1:-1]

    def exact(t):
        return mode * np.cos(t + 5 * x)

    def fun(t, y):
        return -mode * np.sin(t + 5 * x) - matrix @ (y - exact(t)) / rate

    res = solved(fun, (0, 10), exact(0), jac=-matrix / rate, rtol=1e-6, atol=1e-6)
    assert_allclose(res.y[:, -1], exact(10), atol=1e-6)
    assert res.nfev < 300


def test_a_function_that_is_undefined_at_zero_itself():
    res = solved(lambda t, y: -np.sin(y) / y, (0, 2), [1.0], rtol=1e-8)
    assert res.y[0, -1] < -0.8


def test_a_state_of_many_signs_is_not_tested_for_ever():
    levels = np.linspace(1, 100, 400)
    jac = sparse.csr_array(([1.0, -1], ([0, 1], [1, 0])), shape=(402, 402))
    res = solved(
        lambda t, y: jac @ y - np.r_[0, 0, levels > 0], (0, 101), np.r_[1, 0, levels], jac=jac
    )
    assert np.allclose(res.y[2:, -1], levels - 101) and res.nfev < 500


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_removable_singularity_at_zero_is_no_barrier():
    def fun(t, y):
        return 5 - y + 0.01 * y / (1 - np.exp(-y / 25))

    expected = solve_ivp(fun, (0, 5), [-60.0], "DOP853", rtol=1e-10).y[:, -1]
    assert_allclose(solved(fun, (0, 5), [-60.0]).y[:, -1], expected, rtol=2e-3)
