"""Few calls where accuracy or stiffness asks for few."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import solved

pytestmark = pytest.mark.usefixtures("both_paths")


def test_steps_that_max_step_sets_take_few_calls():
    res = solved(lambda t, y: -y / 100, (0, 100), [1.0], max_step=0.25)
    assert res.nfev < 2.5 * 400
    assert res.y[0, -1] == pytest.approx(np.exp(-1), rel=1e-4)


def test_a_large_problem_that_is_not_stiff_needs_no_factors(both_paths):
    random = np.random.default_rng(0)
    rates, y0 = random.normal(0, 0.3, 100), random.uniform(0, 6, 100)

    def oscillators(t, y):
        return rates + np.sin(y - y[:, None]).mean(axis=1)

    res = solved(oscillators, (0, 20), y0, rtol=1e-5, atol=1e-5)
    if both_paths == "kernel":  # NumPy's iterations cost enough for a Jacobian to pay
        assert res.njev == res.nlu == 0
    reference = solve_ivp(oscillators, (0, 20), y0, "DOP853", rtol=1e-12, atol=1e-12)
    assert np.allclose(res.y[:, -1], reference.y[:, -1], rtol=1e-5, atol=1e-5)


def test_a_stiff_complex_fun_need_not_be_holomorphic():
    res = solved(lambda t, y: 1j * y - 1e5 * (y - y.conj()), (0, 5), [1 + 1j], rtol=1e-7, atol=1e-9)
    rates, modes = np.linalg.eig([[0, -1], [1, -2e5]])
    real, imag = modes @ (np.exp(5 * rates) * np.linalg.solve(modes, [1, 1]))
    assert res.y[0, -1] == pytest.approx(real + 1j * imag, rel=1e-6)
    assert len(res.t) < 40
