"""Problems of higher index at the limits: tight tolerances, short steps and sudden forces."""

import numpy as np
import pytest
from higher_index import ANDREWS
from scipy.integrate import solve_ivp
from support import published, solve, solved, tolerances_off

pytestmark = pytest.mark.usefixtures("all_paths")

INDEX_THREE = {"mass": [1, 1, 1, 1, 0], "var_index": [1, 1, 2, 2, 3]}


def pendulum(force, angle, end):
    """Return the problem, with its origin at the lowest point, and the last position."""

    def fun(t, w):
        x, y, u, v, tension = w
        constraint = x * x + (y - 1) ** 2 - 1
        return [u, v, force(t, x, u) - tension * x, -tension * (y - 1) - 9.81, constraint]

    def by_angle(t, a):
        sin, cos = np.sin(a[0]), np.cos(a[0])
        return [a[1], force(t, sin, a[1] * cos) * cos - 9.81 * sin]

    last = solve_ivp(by_angle, (0, end), [angle, 0], "DOP853", rtol=3e-14, atol=1e-16).y[0, -1]
    sin, cos = np.sin(angle), np.cos(angle)
    y0 = [sin, 1 - cos, 0, 0, 9.81 * cos + force(0, sin, 0) * sin]
    return (fun, (0, end), y0), np.array([np.sin(last), 1 - np.cos(last)])


def shaken(t, x, u):
    return 100 * np.sin(30 * t)


@pytest.mark.parametrize("rtol", [1e-10, 1e-11])
def test_rounding_does_not_shrink_the_steps(rtol, all_paths):
    # What rounding does is a matter of luck, hence several runs.
    for factor in np.linspace(1, 1.1, 1 if all_paths == "numpy" else 8):
        res = published(ANDREWS, factor * rtol)
        # The published angles are good to about 1e-10.
        assert tolerances_off(res.y[:7, -1], ANDREWS.reference[:7], 1e-10, 1e-10) < 2
        assert np.diff(res.t).min() > 1e-9


@pytest.mark.parametrize("tol", [1e-10, 1e-11, 1e-12])
def test_rounding_that_the_jacobian_does_not_show(tol):
    problem, last = pendulum(shaken, 0.0, 0.02)
    res = solved(*problem, rtol=tol, atol=tol, max_steps=100, **INDEX_THREE)
    assert tolerances_off(res.y[:2, -1], last, tol, tol) < 1


@pytest.mark.parametrize("tol", [1e-9, 1e-11])
def test_a_first_step_too_short_for_the_numbers(tol):
    problem, last = pendulum(lambda t, x, u: 0.0, 1.0, 2.0)
    res = solved(*problem, rtol=tol, atol=tol, first_step=1e-14, **INDEX_THREE)
    assert tolerances_off(res.y[:2, -1], last, tol, tol) < 10


def test_steps_too_short_for_the_numbers_end_the_run():
    (fun, span, _), _ = pendulum(shaken, 0.0, 1e-9)
    y0 = [0.6, 0.2, 0.8, 0.6, 1 + 0.8 * 9.81]
    res = solve(fun, span, y0, rtol=1e-12, atol=1e-12, max_step=1e-12, **INDEX_THREE)
    assert res.status == -1 and "rounding errors swamp" in res.message


FORCES = {
    "jump": lambda t, x, u: -3 * np.sign(x),
    "wall": lambda t, x, u: 1e6 * np.maximum(-x - 0.2, 0),
    "hertz": lambda t, x, u: 1e10 * np.maximum(-x - 0.2, 0) ** 1.5,
}


@pytest.mark.parametrize("tol", [1e-5, 1e-7])
@pytest.mark.parametrize("force", FORCES)
def test_sudden_forces(force, tol):
    problem, last = pendulum(FORCES[force], 1.0, 1.0)
    res = solved(*problem, rtol=tol, atol=tol, **INDEX_THREE)
    assert tolerances_off(res.y[:2, -1], last, tol, tol) < 10


def test_a_kink_in_a_constraint():
    # One mass is led along abs(t - 1), and pulls another by a spring.
    def fun(t, w):
        x, y, u, v, force = w
        return [u, v, force + y - x, x - y, x - abs(t - 1)]

    res = solved(fun, (0, 2), [1, 1, -1, -1, 0], rtol=1e-11, atol=1e-11, **INDEX_THREE)
    exact = np.array([1, 1 - 2 * np.sin(1), 1, 1 - 2 * np.cos(1)])
    assert tolerances_off(res.y[:4, -1], exact, 1e-11, 1e-11) < 10


@pytest.mark.parametrize("atol", [0, 1e-20])
def test_velocities_that_start_from_zero_with_no_atol(atol):
    problem, last = pendulum(lambda t, x, u: 0.0, 1.0, 2.0)
    res = solved(*problem, rtol=1e-6, atol=atol, **INDEX_THREE)
    assert tolerances_off(res.y[:2, -1], last, 1e-6, 0) < 10


@pytest.mark.parametrize("var_index", [[2, 2, 2, 2, 3], [1, 2, 2, 2, 3], [1, 1, 3, 3, 3]])
def test_indices_that_are_too_high(var_index):
    problem, last = pendulum(lambda t, x, u: 0.0, 1.0, 2.0)
    res = solved(*problem, rtol=1e-6, atol=1e-6, mass=INDEX_THREE["mass"], var_index=var_index)
    assert tolerances_off(res.y[:2, -1], last, 1e-6, 1e-6) < 10


def test_divergence_is_not_taken_for_noise():
    # The variable of index one is right after one iteration, however wrong the other is.
    def fun(t, w):
        return [np.arctan(w[1]), w[0] - 1.5 * np.sin(t)]

    res = solved(
        fun, (0, 10), [0, np.tan(1.5)], mass=[1, 0], var_index=[1, 2], rtol=1e-5, atol=1e-5
    )
    assert tolerances_off(res.y[1], np.tan(1.5 * np.cos(res.t)), 1e-3, 1e-3) < 1
