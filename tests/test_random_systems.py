"""Seeded linear systems: each run matches the matrix exponential or names why it failed."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from support import solve

from vtd_ivp import AffineRHS

pytestmark = pytest.mark.usefixtures("all_paths")

CAUSES = ("max_steps", "no headway", "step size is less")


def conditioned(rng, n, condition):
    first, second = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    return first * np.geomspace(1, condition, n) @ second


def draw_and_run(seed):
    rng = np.random.default_rng(seed)
    n, r = rng.integers(1, 7), rng.integers(2, 13)
    k = rng.choice([0, 0, rng.integers(0, r + 2)])
    t_unit = 10 ** rng.uniform(-9, 9) * rng.choice([-1, 1])
    y_unit, rtol = 10 ** rng.uniform(-12, 12), 10 ** rng.uniform(-min(2 * r, 9), -2)
    rates = -(10 ** rng.uniform(-1, rng.uniform(0, 7), n))
    rtol = max(rtol, 1e-13 * abs(rates).max())  # what rounding in the matrix leaves of slow modes
    if rng.random() < 0.3:
        rates = rates + 1j * rng.uniform(-10, 10, n)
    # y = modes @ w, where w' = rates * w or, in an algebraic row, 0 = w.
    modes, rows = conditioned(rng, n, 5), conditioned(rng, n, 10) * 10 ** rng.uniform(-6, 6)
    differential = (rng.random(n) < 0.7) | (k > 0) | (rng.random() < 0.6)
    inverse = np.linalg.inv(modes)
    mass, matrix = rows * differential @ inverse, rows * rates @ inverse / t_unit
    w0 = rng.standard_normal(n) * differential * y_unit + 0 * rates
    t0 = rng.choice([0, rng.uniform(-50, 50)]) * t_unit
    fun, options = lambda t, y: matrix @ y, {"r": rng.choice([r, r, None]), "k": k}
    style = rng.integers(4)
    if style == 0:
        fun = AffineRHS(-matrix)
    elif style == 1:
        options["jac"], mass = sparse.csr_array(matrix), sparse.csr_array(mass)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The steps have stalled")
        res = solve(
            fun, (t0, t0 + 2 * t_unit), modes @ w0, mass=mass, rtol=rtol, atol=rtol * y_unit,
            max_steps=400, **options,
        )  # fmt: skip
    # Odd k may stall, and mixed algebraic rows may drown in the rounding of stiff ones.
    may_fail = k % 2 == 1 or (not differential.all() and abs(rates).max() > 1e5)
    if len(res.t) == 1:
        return res, may_fail, 0.0
    t = np.r_[res.t, (res.t[1:] + res.t[:-1]) / 2]
    exact = modes @ (w0[:, None] * np.exp(np.outer(rates, (t - t0) / t_unit)))
    return res, may_fail, (abs(res.sol(t) - exact) / (rtol * (y_unit + abs(exact)))).max()


@pytest.mark.parametrize("seed", range(120))
@pytest.mark.long
def test_right_or_failed_with_a_cause(seed):
    res, may_fail, error = draw_and_run(seed)
    assert error < 10
    assert res.success or (may_fail and any(cause in res.message for cause in CAUSES)), res.message
