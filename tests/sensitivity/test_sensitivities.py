"""Sensitivities against closed forms, and against differences in high precision."""

import math

import mpmath as mp
import numpy as np
import pytest
from closed_forms import check, tolerances_off
from numpy.testing import assert_allclose
from scipy import linalg
from support import laplacian

from vtd_ivp import Model, precise

pytestmark = pytest.mark.usefixtures("both_paths")
either = pytest.mark.parametrize("jit", [True, False])


def chain(t, y, p):
    return [-p[0] * y[0], p[0] * y[0] - p[1] * y[1]]


def chain_exact(t, y0, p):
    first, second = mp.exp(-p[0] * t), mp.exp(-p[1] * t)
    return [y0[0] * first, y0[1] * second + y0[0] * p[0] / (p[1] - p[0]) * (first - second)]


@either
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
@pytest.mark.parametrize("p", [(1.0, 3.0), (1e6, 0.5), (1e-6, 1e4), (0.0, 2.0)])
@pytest.mark.long
def test_a_stiff_chain(p, rtol, jit):
    check(
        chain, chain_exact, np.r_[0, np.geomspace(1e-7, 5, 30)], [2.0, 0.0], p, rtol=rtol, jit=jit
    )


@pytest.mark.parametrize("options", [{"rtol": 1e-12}, {"r": 9}, {"r": 1, "rtol": 1e-4}])
def test_other_degrees(options):
    check(chain, chain_exact, np.linspace(0, 3, 7), [2.0, 1.0], (1.0, 30.0), **options)


@either
def test_backward(jit):
    check(chain, chain_exact, np.linspace(0, -1, 7), [2.0, 1.0], (1.0, 3.0), jit=jit)


@either
def test_where_the_state_rests(jit):
    def exact(t, y0, p):
        forced = (mp.sin(20 * t) - 20 * mp.cos(20 * t) + 20 * mp.exp(-t)) / 401
        return [y0[0] * mp.exp(-t) + p[0] * forced, y0[1] * mp.exp(-1e4 * t)]

    def fun(t, y, p):
        return [p[0] * np.sin(20 * t) - y[0], -1e4 * y[1]]

    res = check(fun, exact, np.r_[0, 1e-4, np.linspace(0.1, 10, 50)], [0.0, 0.0], [0.0], jit=jit)
    assert not res.y.any()


@either
def test_a_jacobian_that_changes_while_the_state_rests(jit):
    def exact(t, y0, p):
        return [y0[0] * mp.exp(-p[0] * t - 1e3 * (1 - mp.exp(-1e3 * t)) / 1e3)]

    check(
        lambda t, y, p: -(p[0] + 1e3 * np.exp(-1e3 * t)) * y,
        exact,
        [1e-3, 1, 3],
        [0.0],
        [1.0],
        jit=jit,
    )


@either
def test_a_mass_matrix(jit):
    mass = np.array([[2.0, 1.0], [-1.0, 3.0]])
    check(
        lambda t, y, p: mass @ chain(t, y, p),
        chain_exact,
        [0, 0.1, 2],
        [2.0, 1.0],
        (1e3, 2.0),
        mass=mass,
        jit=jit,
    )


@either
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("rtol", [1e-7, 9e-8])  # steps end near a zero of an algebraic tangent
def test_a_dae_from_the_first_time_on(rtol, mixed, jit):
    rows = np.array([[1.0, 2.0], [3.0, -1.0]]) if mixed else np.eye(2)

    def fun(t, y, p):
        return rows @ [-y[1], y[1] ** 3 - (p[0] * y[0]) ** 3 + y[1] - p[0] * y[0]]

    def exact(t, y0, p):
        return [y0[0] * mp.exp(-p[0] * t), p[0] * y0[0] * mp.exp(-p[0] * t)]

    mass = rows @ np.diag([1.0, 0])
    check(fun, exact, [0, 1e-9, 0.5, 2], [1.5, 3.0], [2.0], 0.0, rtol, mass=mass, jit=jit)


def dosed_exact(t, y0, p):
    def since(start):
        return (1 - mp.exp(-p[2] * (t - start))) / p[2] if t > start else 0

    return [y0[0] * mp.exp(-p[2] * t) + 3 * (since(p[0]) - since(p[0] + p[1]))]


TIMES = [0.0, 0.9, 1.2, 1.7, 4.0]


@either
@pytest.mark.parametrize("tstops", [None, [1.0, 1.5]])
@pytest.mark.parametrize(
    "dose",
    [
        lambda t, p: 3.0 if p[0] <= t < p[0] + p[1] else 0.0,
        lambda t, p: 3.0 * (abs(t - p[0] - p[1] / 2) < p[1] / 2),
        lambda t, p: 3.0 * ((t - p[0]) % 100 < p[1]),
        lambda t, p: np.array([3.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0])[
            math.floor((t - p[0]) / p[1])
        ],
    ],
)
@pytest.mark.long
def test_a_switch_whose_time_is_a_parameter(dose, tstops, jit):
    def fun(t, y, p):
        return dose(t, p) - p[2] * y

    check(fun, dosed_exact, TIMES, [1.0], [1.0, 0.5, 0.7], tstops=tstops, max_step=0.3, jit=jit)


def test_switches_that_coincide_but_move_apart():
    def fun(t, y, p):
        return [2.0 * (t > p[0]) - 2.0 * (t > p[1]) + (t > 1)]

    def exact(t, y0, p):
        return [y0[0] + 2 * max(t - p[0], 0) - 2 * max(t - p[1], 0) + max(t - 1, 0)]

    check(fun, exact, TIMES, [1.0], [1.0, 1.0])
    check(
        lambda t, y, p: [2.0 * (t > p[0]) - 2.0 * (t > p[1])],
        lambda t, y0, p: [y0[0] + 2 * max(t - p[0], 0) - 2 * max(t - p[1], 0)],
        TIMES,
        [1.0],
        [1.0, 1.0],
    )


def threshold_exact(t, y0, p):
    crossing = mp.log(y0[0] / p[2]) / p[0]
    return [y0[0] * mp.exp(-p[0] * t) if t < crossing else p[2] * mp.exp(-p[1] * (t - crossing))]


@either
@pytest.mark.parametrize("rtol", [1e-4, 1e-7])
def test_a_switch_in_the_state(rtol, jit):
    def fun(t, y, p):
        return -p[0] * y if y[0] > p[2] else -p[1] * y

    check(fun, threshold_exact, TIMES, [2.0], [1.0, 3.0, 0.7], rtol=rtol, jit=jit)


def test_a_switch_that_the_state_does_not_feel():
    def fun(t, y, p):
        return [1.0, 1e-7 if y[0] > 1e4 * (p[0] - 1) + 1 else 0.0]

    def exact(t, y0, p):
        return [y0[0] + t, y0[1] + 1e-7 * max(t + y0[0] - 1e4 * (p[0] - 1) - 1, 0)]

    check(fun, exact, TIMES, [0.0, 1.0], [1.0])


@either
def test_a_state_that_sticks(jit):
    def exact(t, y0, p):
        return [max(y0[0] - p[0] * t, 0.5)]

    check(lambda t, y, p: [-p[0] if y[0] > 0.5 else 0.0], exact, TIMES, [2.0], [1.0], jit=jit)


@either
def test_a_kink(jit):
    def exact(t, y0, p):
        turn = (y0[0] - p[1]) / (p[0] * p[1])
        return [y0[0] - p[0] * p[1] * t if t < turn else p[1] * mp.exp(-p[0] * (t - turn))]

    check(lambda t, y, p: -p[0] * np.minimum(y, p[1]), exact, TIMES, [2.0], [1.0, 0.8], jit=jit)


@either
@pytest.mark.parametrize("on", ["state", "algebraic"])
def test_a_switch_of_a_dae(on, jit):
    def fun(t, y, p):
        above = y[0] > p[2] if on == "state" else y[2] > p[2] ** 2 + t
        return [-y[1], y[1] - (p[0] if above else p[1]) * y[0], y[2] - y[0] ** 2 - t]

    def exact(t, y0, p):
        [x] = threshold_exact(t, y0, p)
        return [x, (p[0] if x > p[2] else p[1]) * x, x * x + t]

    check(fun, exact, TIMES, [2.0, 2.0, 4.0], [1.0, 3.0, 0.7], mass=[1, 0, 0], jit=jit)


def test_an_infinite_derivative_of_a_component_that_stays_at_zero():
    res = Model(lambda t, y, p: [-p[0] * y[0], np.sqrt(y[1]) * p[0]], rtol=1e-7).solve(
        (0, 1), [1.0, 0.0], [2.0], t_eval=[1], sensitivities="p"
    )
    assert_allclose(res.dy_dp[:, 0, 0], [-math.exp(-2), 0], atol=1e-6)


@either
def test_a_sparse_system(jit):
    matrix, mode, rate = laplacian(150)
    model = Model(lambda t, y, p: -p[0] * (matrix @ y), rtol=1e-7, atol=1e-9, jit=jit)
    res = model.solve((0, 0.1), mode, [2.0], t_eval=[0.1], sensitivities="p")
    assert_allclose(res.dy_dp[:, 0, 0], -0.1 * rate * mode * math.exp(-0.2 * rate), atol=1e-7)


def test_by_y0_without_parameters_at_each_step_and_at_a_terminal_event():
    matrix = np.array([[0.0, 1.0], [-4.0, -0.1]])

    def event(t, y):
        return y[0]

    event.terminal = True
    model = Model(lambda t, y: matrix @ y, rtol=1e-9, atol=1e-11)
    res = model.solve((0, 5), [1.0, 0.0], sensitivities="y0", events=event)
    assert res.status == 1
    assert "dy_dp" not in res
    expected = np.stack([linalg.expm(t * matrix) for t in res.t], axis=2)
    assert_allclose(res.dy_dy0, expected, atol=1e-8)


def robertson(t, y, p):
    slow, fast, mixed = p[0] * y[0], p[1] * y[1] ** 2, p[2] * y[1] * y[2]
    return np.array([mixed - slow, slow - mixed - fast, fast])


@pytest.fixture(scope="module")
def robertson_reference():
    mesh = np.r_[0, np.geomspace(2e-5, 40, 41)]

    def exact(times, y0, p):
        return precise.solve(lambda t, y: robertson(t, y, p), mesh, y0, r=6, precision=140)(mesh)

    point, columns = [0.04, 3e7, 1e4, 1.0, 0.0, 0.0], []
    with mp.workprec(140):
        base = exact(mesh, point[3:], [mp.mpf(x) for x in point[:3]])
        for j, value in enumerate(point):
            step = mp.mpf(2) ** -70 * (value or 1)
            moved = [mp.mpf(x) + step * (i == j) for i, x in enumerate(point)]
            columns.append((exact(mesh, moved[3:], moved[:3]) - base) / step)
    return mesh, np.array(columns, float).swapaxes(0, 1)


@either
def test_robertson_against_differences_in_high_precision(robertson_reference, jit):
    (mesh, expected), y0, p = robertson_reference, [1.0, 0.0, 0.0], [0.04, 3e7, 1e4]
    model = Model(robertson, rtol=1e-6, atol=1e-10, jit=jit)
    res = model.solve((0, 40), y0, p, t_eval=mesh, sensitivities=("p", "y0"))
    assert tolerances_off(res, expected, y0, p, 1e-6, 1e-10) < 10
    # No more than the factors of the state, once for each try.
    tries = res.stats["steps"] + res.stats["rejected"] + res.stats["newton_failures"]
    assert res.nlu <= 5 * tries


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 1}, "`k`"),
        ({"quadrature": 8}, "quadrature"),
        ({"mass": lambda t, y: np.eye(2)}, "mass"),
        ({"mass": [1, 0], "var_index": [1, 2]}, "var_index"),
        ({"fixed_step": 0.1}, "fixed_step"),
    ],
)
def test_what_is_not_supported_is_refused(options, words):
    with pytest.raises(ValueError, match=f"not supported.*{words}"):
        Model(chain).solve((0, 1), [1.0, 0.0], [1.0, 2.0], sensitivities="p", **options)
    with pytest.raises(ValueError, match=f"not supported.*{words}"):
        Model(chain, **options).solve_many(
            (0, 1), [1.0, 0], [[1.0, 2]], t_eval=[1], sensitivities="p"
        )


def test_a_complex_state_is_refused():
    with pytest.raises(ValueError, match="complex"):
        Model(chain).solve((0, 1), [1j, 0], [1.0, 2.0], sensitivities="y0")
