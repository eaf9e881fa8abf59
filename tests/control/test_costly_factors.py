"""Where factors cost many solves, a run makes do with few."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import laplacian, laplacian_2d, solved

from vtd_ivp import VTDSolution

pytestmark = pytest.mark.usefixtures("both_paths")


def sizes(res):
    return len(np.unique(np.log(np.diff(res.t)).round(6)))


@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_heating_from_rest_takes_few_step_sizes(rtol):
    matrix, mode, rate = laplacian_2d(24)
    res = solved(
        lambda t, y: np.sin(3 * t) * mode - matrix @ y / rate, (0, 2), 0 * mode, jac=-matrix / rate,
        rtol=rtol, atol=rtol / 10, linear_solver="direct",
    )  # fmt: skip
    exact = (np.sin(3 * res.t) - 3 * np.cos(3 * res.t) + 3 * np.exp(-res.t)) / 10
    assert abs(res.y - np.outer(mode, exact)).max() < rtol / 10
    assert sizes(res) <= 2 and res.t[1] > 0.02


def channel(seed, n=120, m=50):
    """Return a linear flow with `m` constraints, a load, and the basis of the free motions."""
    rng = np.random.default_rng(seed)
    constraint = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.03) + np.eye(m, n)
    viscous = -1e-3 * laplacian(n)[0].toarray()
    matrix = np.block([[viscous, constraint.T], [constraint, np.zeros((m, m))]])
    index = np.repeat([1, 2], [n, m])
    return matrix, rng.normal(size=n + m) * (2 - index), index, np.linalg.svd(constraint)[2][m:].T


@pytest.mark.parametrize("drag", [0.0, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_constraints_cost_no_iterations_and_no_failures(seed, drag):
    matrix, load, index, free = channel(seed)
    moving, n = 2.0 - index, len(free)

    def fun(t, y):
        return matrix @ y + np.sin(2 * t) ** 2 * load - drag * moving * y**3

    def jac(t, y):
        return matrix - np.diag(3 * drag * moving * y**2)

    res = solved(
        fun, (0, 3), 0 * load, jac=jac if drag else matrix, mass=moving, var_index=index,
        rtol=1e-4, atol=1e-5, dense_output=True,
    )  # fmt: skip
    reduced = solve_ivp(
        lambda t, u: free.T @ fun(t, np.r_[free @ u, np.zeros(len(load) - n)])[:n],
        (0, 3), np.zeros(free.shape[1]), "DOP853", rtol=1e-9, atol=1e-9,
    )  # fmt: skip
    assert res.y[:n, -1] == pytest.approx(free @ reduced.y[:, -1], abs=1e-5)
    stats = VTDSolution(res.sol).stats
    tries = stats["steps"] + stats["rejected"]
    assert stats["newton_failures"] == 0
    assert stats["newton_iterations"] <= (5 * tries if drag else tries + 4)


def test_a_constant_jacobian_does_not_hide_a_contact():
    def fun(t, y):
        return [y[1] - 50 * max(y[0] - 1, 0), 1 - y[1]]

    res = solved(fun, (0, 3), [0, 1], jac=[[0, 1], [0, -1]], mass=[1, 0], rtol=1e-6, atol=1e-8)
    exact = np.minimum(res.t, 1) - np.expm1(-50 * np.maximum(res.t - 1, 0)) / 50
    assert res.y[0] == pytest.approx(exact, abs=1e-5)
