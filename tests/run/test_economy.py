"""Few calls where accuracy or stiffness asks for few."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import solved

pytestmark = pytest.mark.usefixtures("both_paths")


def test_steps_that_max_step_sets_take_few_calls():
    res = solved(lambda t, y: -y / 100, (0, 100), [1.0], max_step=0.25)
    assert res.nfev < 2.5 * 400
    assert res.y[0, -1] == pytest.approx(np.exp(-1), rel=1e-4)


def test_a_large_problem_that_is_not_stiff_needs_no_factors():
    matrix = np.random.default_rng(0).standard_normal((100, 100)) / 10
    res = solved(lambda t, y: (matrix - matrix.T) @ y, (0, 5), np.ones(100), rtol=1e-7, atol=1e-7)
    assert res.njev == res.nlu == 0
    assert np.allclose(res.y[:, -1], expm(5 * (matrix - matrix.T)).sum(axis=1), atol=1e-6)


def test_a_stiff_complex_fun_need_not_be_holomorphic():
    res = solved(lambda t, y: 1j * y - 1e5 * (y - y.conj()), (0, 5), [1 + 1j], rtol=1e-7, atol=1e-9)
    real, imag = expm(5 * np.array([[0, -1], [1, -2e5]])) @ [1, 1]
    assert res.y[0, -1] == pytest.approx(real + 1j * imag, rel=1e-6)
    assert len(res.t) < 40
