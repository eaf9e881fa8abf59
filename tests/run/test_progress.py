"""Runs that cannot get anywhere end soon, and those that only seem so go on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import bounded, solve, solved

from vtd_ivp import HAS_KERNEL, Model

pytestmark = pytest.mark.usefixtures("all_paths")


def test_a_max_step_that_leaves_a_trillion_steps():
    res = solve(bounded(lambda t, y: -y, 1000), (0, 1), [1.0], max_step=1e-12)
    assert res.status == -1 and "`max_step` leaves 1e+12 steps" in res.message
    assert_allclose(res.y[0], np.exp(-res.t))


def test_the_same_with_an_event_that_ends_the_run_soon():
    def soon(t, y):
        return t - 2.55e-11  # old SciPy fails on a root at the start of a step

    soon.terminal = True
    assert solved(lambda t, y: -y, (0, 1), [1.0], max_step=1e-12, events=soon).status == 1


def test_a_gigahertz_clock(all_paths):
    if all_paths != "jit" or not HAS_KERNEL:
        pytest.skip("only a recording sees each tick")
    res = Model(lambda t, y: 1.0 * (t % 1e-9 < 5e-10) - y).solve((0, 1), [1.0], t_eval=[0, 1])
    assert res.status == -1 and "no headway" in res.message and res.y.shape == (1, 1)


def test_a_start_at_which_the_state_only_touches_a_switch():
    res = solved(
        bounded(lambda t, y: [y[1], -y[0], 1.0 * (y[0] >= 1)], 5000), (0, 5), [1.0, 0, 0],
        rtol=1e-9, atol=1e-12, max_steps=500,
    )  # fmt: skip
    assert res.y[0, -1] == pytest.approx(np.cos(5), abs=1e-8) and abs(res.y[2, -1]) < 1e-3
