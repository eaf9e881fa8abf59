"""AffineRHS, the interpolation cascade and repeated postprocessing."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import ORBIT_START, laplacian, laplacian_2d, orbit, orbit_exact, solve, solved

from vtd_ivp import AffineRHS

pytestmark = pytest.mark.usefixtures("both_paths")

MASS, MATRIX = np.array([[1.0, 2], [-1, 3]]), np.array([[1.0, 2], [3, 4]])


def exact(t, nu=0, lib=np):
    if nu:
        return np.array([3 * lib.cos(3 * t), -2 * lib.sin(2 * t)])
    return np.array([lib.sin(3 * t), lib.cos(2 * t)])


def example(lib=np):
    return AffineRHS(MATRIX, lambda t: MASS @ exact(t, 1, lib) + MATRIX @ exact(t, 0, lib))


def order(r, k, nu=0, lib=np, steps=8, **options):
    t = (np.arange(800) + 0.5) / 400
    errors = [
        np.linalg.norm(
            solved(
                example(lib), (0, 2), exact(0), r=r, k=k, mass=MASS, fixed_step=2 / n, **options
            ).vtd(t, nu)
            - exact(t, nu)
        )
        for n in (steps, 2 * steps)
    ]
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("method", ["RK45", "Radau", "LSODA"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_scipys_methods_take_it(method, vectorized):
    fun = AffineRHS([[1, 0], [0, 2]], lambda t, a: [a, 0])
    res = solve_ivp(
        fun, (0, 1), [0, 1], method, args=(3,), vectorized=vectorized, rtol=1e-9, atol=1e-9
    )
    assert_allclose(res.y[:, -1], [3 - 3 / np.e, np.exp(-2)], rtol=1e-6)


def test_wrong_input():
    for arguments, name in ((([1, 2],), "A"), (([["a"]],), "A"), ((MATRIX, [1, 2]), "f")):
        with pytest.raises(ValueError, match=f"`{name}`"):
            AffineRHS(*arguments)
    for fun, name in ((AffineRHS(np.eye(3)), "A"), (AffineRHS(MATRIX, lambda t: 1.0), "f")):
        with pytest.raises(ValueError, match=f"`{name}`"):
            solve(fun, (0, 1), [1.0, 1.0])


@pytest.mark.parametrize("r, k, shifts", [(3, 0, 2), (4, 0, 3), (4, 1, 2), (4, 2, 2)])
@pytest.mark.parametrize("grid", [laplacian(50), laplacian_2d(40)], ids=["band", "sparse"])
def test_a_uniform_mesh_factorises_once(grid, r, k, shifts):
    matrix, mode, rate = grid
    fun = AffineRHS(matrix, lambda t: mode * (np.cos(t) + rate * np.sin(t)))
    mesh = np.linspace(10, 10.7, 29)
    assert len(set(np.diff(mesh))) > 1
    res = solved(fun, (10, 10.7), mode * np.sin(10), r=r, k=k, mesh=mesh)
    assert (res.nlu, res.njev, res.vtd.stats["newton_iterations"]) == (shifts, 0, 28)
    assert_allclose(res.y[:, -1], mode * np.sin(10.7), atol=1e-10)


@pytest.mark.parametrize("r", [3, 8, 12])
def test_one_solve_is_as_good_as_newton(r):
    fun = example()
    options = {"r": r, "mass": MASS, "fixed_step": 0.5}
    iterated = solved(lambda t, y: fun(t, y), (0, 2), exact(0), **options)
    assert_allclose(solved(fun, (0, 2), exact(0), **options).y, iterated.y, atol=1e-12)


@pytest.mark.parametrize("lib", [np, math], ids=["taylor", "sampling"])
@pytest.mark.parametrize("correction", ["residuals", "jumps"])
@pytest.mark.parametrize("r, k", [(3, 0), (3, 1), (4, 1), (4, 2), (3, 3)])
@pytest.mark.long
def test_each_step_gains_an_order_with_the_cascade(r, k, correction, lib):
    for steps in range(1, r - k + 2):
        observed = order(r, k, lib=lib, cascade=True, postprocess=steps, correction=correction)
        assert observed == pytest.approx(min(r + 1 + steps, 2 * r - k + 1), abs=0.35)


@pytest.mark.filterwarnings("ignore:.*postprocessing step")
def test_without_the_cascade_the_gain_stops_at_two():
    assert order(4, 0, nu=1, postprocess=5, steps=16) == pytest.approx(6, abs=0.3)
    assert order(4, 0, nu=1, postprocess=5, steps=16, correction="jumps") == pytest.approx(
        6, abs=0.4
    )


def test_jumps_without_the_cascade_lose_order_for_odd_k_and_say_so():
    with pytest.warns(UserWarning, match="postprocessing step"):
        assert order(5, 1, nu=1, postprocess=4, steps=16, correction="jumps") < 5.5


def test_two_steps_help_a_nonlinear_problem():
    t = np.linspace(0, 4, 401)
    errors = [
        abs(
            solved(orbit, (0, 4), ORBIT_START, r=4, fixed_step=0.1, postprocess=s).vtd(t, 1)
            - orbit_exact(t, 1)
        ).max()
        for s in (1, 2)
    ]
    assert errors[1] < errors[0] / 5


@pytest.mark.parametrize("correction", ["residuals", "jumps"])
def test_the_cascade_with_adaptive_steps_t_eval_events_and_stops(correction):
    t = np.linspace(0, 2, 201)
    options = {"r": 4, "mass": MASS, "t_eval": t, "events": lambda t, y: y[0], "tstops": [0.8]}
    options |= {"rtol": 1e-5, "dense_output": False}
    plain = solved(example(), (0, 2), exact(0), **options)
    res = solved(
        example(), (0, 2), exact(0), cascade=True, postprocess=5, correction=correction, **options
    )
    assert abs(res.y - exact(t)).max() < abs(plain.y - exact(t)).max() / 50
    assert res.t_events[0][1] == pytest.approx(np.pi / 3, abs=1e-10)


@pytest.mark.parametrize("correction", ["residuals", "jumps"])
@pytest.mark.parametrize("r, steps", [(3, 2), (3, 4), (5, 2), (5, 3), (5, 6), (8, 9)])
@pytest.mark.parametrize("n", [3, 30, 300, 3000])
@pytest.mark.long
def test_a_stiff_heat_equation_gets_no_worse_result_in_silence(n, r, steps, correction):
    matrix, mode, rate = laplacian(n)
    fun = AffineRHS(matrix, lambda t: mode * (np.cos(t) + rate * np.sin(t)))
    t = np.linspace(0, 1, 101)

    def error(**options):
        sol = solved(fun, (0, 1), 0 * mode, r=r, fixed_step=0.125, cascade=True, **options).sol
        return abs(sol(t) - np.outer(mode, np.sin(t))).max()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lifted = error(postprocess=steps, correction=correction)
    assert len(caught) <= 1
    assert lifted < (1000 if caught else 2) * error() + 1e-14
    if n == 3000 and steps > 3 and correction == "residuals":
        assert "h |A|" in str(caught[0].message)
