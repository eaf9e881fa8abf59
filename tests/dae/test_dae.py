"""Singular and varying mass matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import PROBLEMS
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import bounded, laplacian, solve, solved, tolerances_off

pytestmark = pytest.mark.usefixtures("all_paths")

TIGHT = {"rtol": 1e-7, "atol": 1e-7}


def cubic(t, y):
    """Has the solution (exp(-t), sin 3t)."""
    z = np.sin(3 * t)
    return np.array([y[1] - z - y[0], y[1] ** 3 + y[1] - z**3 - z + y[0] - np.exp(-t)])


def cubic_exact(t):
    return np.array([np.exp(-t), np.sin(3 * t)])


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("mixed", [False, True])
def test_dense_output_of_algebraic_components(mixed, rtol):
    left, right = np.random.default_rng(3).standard_normal((2, 2, 2)) if mixed else [np.eye(2)] * 2
    res = solved(
        lambda t, w: left @ cubic(t, right @ w), (0, 5), np.linalg.solve(right, [1, 0]),
        mass=left @ np.diag([1, 0]) @ right, rtol=rtol, atol=rtol,
    )  # fmt: skip
    t = np.linspace(0, 5, 501)
    assert tolerances_off(res.sol(t), np.linalg.solve(right, cubic_exact(t)), rtol, rtol) < 3


@pytest.mark.parametrize("options", [TIGHT, {"fixed_step": 0.05, "r": 6}])
@pytest.mark.parametrize("guess", [0.001, 2.0, -300.0])
def test_an_inconsistent_start_is_corrected_with_one_warning(guess, options):
    with pytest.warns(UserWarning, match=f"corrected by up to {abs(guess):.3g}") as caught:
        res = solved(
            cubic, (0, 1), [1, guess], mass=[1, 0], events=lambda t, y: y[1] - guess / 2, **options
        )
    assert len(caught) == 1
    t = np.linspace(0, 1, 50)
    assert_allclose(res.sol(t), cubic_exact(t), atol=1e-6)
    assert_allclose(res.sol(0.0), [1, 0], atol=1e-9)


def test_a_correction_keeps_the_charges():
    problem = PROBLEMS["transamp"]
    y0 = problem.y0 + 0.05 * np.arange(8) / 8
    with pytest.warns(UserWarning, match="inconsistent"):
        y = solved(problem.fun, (0, 1e-4), y0, mass=problem.mass, **TIGHT).sol(0.0)
    assert_allclose(1e6 * problem.mass @ (y - y0), 0, atol=1e-9)
    f = problem.fun(0, y)
    assert_allclose([f[0] + f[1], f[3] + f[4], f[6] + f[7]], 0, atol=1e-12)


@pytest.mark.parametrize(
    "constraint", [lambda z: z * z + 1, lambda z: 1 + 0 * z, lambda z: np.exp(z)]
)
def test_a_start_that_cannot_be_corrected(constraint):
    with pytest.raises(ValueError, match="could not be corrected"), np.errstate(all="ignore"):
        solve(lambda t, y: [-y[0], constraint(y[1])], (0, 1), [1.0, 0.7], mass=[1, 0])


def test_a_start_far_up_an_exponential():
    with pytest.warns(UserWarning, match="inconsistent"):
        res = solved(
            lambda t, y: [-y[0], np.exp(y[1]) - y[0]], (0, 1), [1, 200], mass=[1, 0], **TIGHT
        )
    assert res.y[1, -1] == pytest.approx(-1, abs=1e-6)


def test_no_differential_equation_at_all():
    res = solved(lambda t, y: y**3 + y - t, (0, 10), [0.0], mass=[[0]], **TIGHT)
    assert res.y[0, -1] == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize("jac", [False, True])
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_robertson_with_a_conservation_law(rtol, jac):
    problem = PROBLEMS["rober"]
    res = solved(
        lambda t, y: [*problem.fun(t, y)[:2], y.sum() - 1], problem.t_span, problem.y0,
        jac=(lambda t, y: [*problem.jac(t, y)[:2], [1, 1, 1]]) if jac else None,
        mass=[1, 1, 0], rtol=rtol, atol=1e-4 * rtol, max_steps=500,
    )  # fmt: skip
    assert tolerances_off(res.y[:, -1], problem.reference, rtol, 1e-4 * rtol) < 10


@pytest.mark.parametrize("n", [30, 20_000])
def test_dirichlet_rows_of_finite_elements(n):
    # u = t + x^2 / 2 solves u_t = u_xx, and linear elements are exact at the nodes.
    x = np.linspace(0, 1, n)
    inner = sparse.diags(np.r_[0, np.ones(n - 2), 0])
    mass = inner @ sparse.diags([1 / 6, 4 / 6, 1 / 6], [-1, 0, 1], shape=(n, n))
    matrix = inner @ laplacian(n)[0] * ((n - 1) / (n + 1)) ** 2 + (sparse.eye(n) - inner)
    boundary = np.r_[1.0, np.zeros(n - 2), 1.0]
    res = solved(
        lambda t, y: boundary * (t + x**2 / 2) - matrix @ y, (0, 1), x**2 / 2,
        mass=mass, jac=-matrix, rtol=1e-6,
    )  # fmt: skip
    assert_allclose(res.sol(0.6), 0.6 + x**2 / 2, atol=1e-6)


@pytest.mark.parametrize("edge", [1e-316, 1e-321])
def test_dirichlet_values_that_are_denormal(edge):
    matrix, mode, _ = laplacian(5)
    inner = sparse.diags([0.0, 1, 1, 1, 0])
    jac, y0 = (inner - sparse.eye(5) - inner @ matrix).tocsc(), np.r_[edge, mode[1:-1], edge]
    res = solved(
        lambda t, y: jac @ y, (0, 0.1), y0, mass=inner, jac=lambda t, y: jac, rtol=1e-9, atol=1e-9
    )
    assert_allclose(res.y[1:-1, -1], expm(0.1 * jac.toarray()[1:-1, 1:-1]) @ y0[1:-1], atol=1e-9)
    assert res.vtd.stats["newton_failures"] == 0


def pendulum(t, w, index=3):
    x, y, u, v, tension = w
    constraint = x * x + y * y - 1 if index == 3 else x * u + y * v
    return np.array([u, v, -tension * x, -tension * y - 9.81, constraint])


def swing(t, start=(1.2, 0.5)):
    angle, speed = solve_ivp(
        lambda t, a: [a[1], -9.81 * np.sin(a[0])], (0, t[-1]), start, "DOP853",
        t_eval=t, rtol=1e-13, atol=1e-13,
    ).y  # fmt: skip
    sin, cos = np.sin(angle), np.cos(angle)
    return np.array([sin, -cos, speed * cos, speed * sin, speed**2 + 9.81 * cos])


TIMES = np.linspace(0, 5, 301)
SWING = swing(TIMES)
PENDULUM = {"mass": [1, 1, 1, 1, 0]}
INDICES = {2: [1, 1, 1, 1, 2], 3: [1, 1, 2, 2, 3]}


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("index", [2, 3])
def test_pendulum(index, rtol):
    res = solved(
        pendulum, (0, 5), SWING[:, 0], args=(index,), var_index=INDICES[index], rtol=rtol,
        atol=rtol, **PENDULUM,
    )  # fmt: skip
    y = res.sol(TIMES)
    assert_allclose(np.hypot(y[0], y[1]), 1, atol=rtol)
    assert tolerances_off(y[:2], SWING[:2], rtol, rtol) < 10
    # Each index above one costs a power of the step size.
    assert_allclose(y[2:4], SWING[2:4], atol=100 * rtol)
    assert_allclose(y[4], SWING[4], atol=1e4 * rtol)


@pytest.mark.parametrize(
    "options",
    [
        {"r": 9},
        {"r": 12},
        {"max_step": 2e-3},
        {"tstops": [0.3, 0.1 * 3]},
        {"tstops": [0.5, 0.5 + 1e-9, 0.7, 0.7 + 1e-6, 1 - 1e-9]},
        {"mesh": [*np.linspace(0, 1 - 1e-10, 101), 1]},
    ],
)
@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_short_steps_and_high_degrees_do_not_derail_a_pendulum(tol, options):
    res = solved(
        pendulum,
        (0, 1),
        SWING[:, 0],
        var_index=INDICES[3],
        rtol=tol,
        atol=tol,
        **PENDULUM,
        **options,
    )
    error = abs(res.y - swing(res.t))
    assert error[:2].max() < tol and error[2:4].max() < 100 * tol and error[4].max() < 1e4 * tol


@pytest.mark.parametrize("options", [TIGHT, {"fixed_step": 0.02, "r": 4}])
@pytest.mark.parametrize("error", [(0, 0, 5.0), (0, 0.3, 0), (0.01, 0, 0)])
def test_an_inconsistent_pendulum(error, options):
    radial = SWING[:2, 0]
    y0 = SWING[:, 0] + np.r_[error[0] * radial, error[1] * radial, error[2]]
    with pytest.warns(UserWarning, match="inconsistent"):
        res = solved(pendulum, (0, 1), y0, var_index=INDICES[3], **PENDULUM, **options)
    x, y, u, v, _ = res.sol(0.0)
    start = np.arctan2(x, -y), x * v - y * u
    assert_allclose(start, [1.2, 0.5], atol=0.02)
    error = abs(res.sol(TIMES[:60]) - swing(TIMES[:60], start))
    assert error[:4].max() < 1e-4 and error[4].max() < 1e-2


@pytest.mark.parametrize("index", [2, 3])
def test_higher_index_without_var_index(index):
    res = solve(pendulum, (0, 5), SWING[:, 0], args=(index,), **PENDULUM)
    assert res.status == -1 and "`var_index`" in res.message


def test_a_constraint_that_loses_its_solution():
    res = solve(
        bounded(lambda t, y: [1.0, y[1] ** 2 + y[0] - 1]), (0, 2), [0.0, 1.0], mass=[1, 0], **TIGHT
    )
    assert res.status == -1 and res.t[-1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize("switch", [lambda t: t >= 1, lambda t: t > 1])
def test_an_algebraic_jump(switch, announced):
    res = solved(
        lambda t, y: [y[1] - y[0], switch(t) - y[1]], (0, 3), [0.0, 0.0], mass=[1, 0],
        tstops=[1] if announced else None, events=lambda t, y: y[1] - 0.5, **TIGHT,
    )  # fmt: skip
    t = np.linspace(0.005, 3, 300)
    assert_allclose(res.sol(t), (t > 1) * np.array([1 - np.exp(1 - t), t**0]), atol=1e-7)
    assert res.t_events[0] == pytest.approx([1])


@pytest.mark.parametrize("tol", [1e-3, 1e-7, 1e-10])
@pytest.mark.parametrize("level", [0.3, 0.7153, 1.0])
def test_an_algebraic_jump_that_the_state_triggers(level, tol):
    def fun(t, y):
        return [1 + y[1], (y[0] > level) - y[1]]

    res = solved(fun, (0, 2), [0.0, 0.0], mass=[1, 0], rtol=tol, atol=tol, max_steps=300)
    t = np.linspace(0.005, 2, 200)
    assert_allclose(res.sol(t), [t + np.maximum(t - level, 0), t > level], atol=10 * tol)


@pytest.mark.parametrize("options", [TIGHT, {"fixed_step": 0.1, "r": 5}])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.long
def test_varying_mass(singular, form, options):
    def matrix(t, y):
        return np.array([[2 + y[1] ** 2, t], [0, 0] if singular else [y[0] - 1, 3 + np.sin(t)]])

    def fun(t, y):
        exact = cubic_exact(t)
        slope = np.array([-np.exp(-t), 3 * np.cos(3 * t)])
        return matrix(t, exact) @ slope - 50 * (y - exact)

    res = solved(fun, (0, 3), [1.0, 0.0], mass=lambda t, y: form(matrix(t, y)), **options)
    t = np.linspace(0, 3, 101)
    assert_allclose(res.sol(t), cubic_exact(t), atol=2e-7)


@pytest.mark.parametrize(
    "mass", [[1, 0], [[1, 2], [2, 4]], [[0.1, 0.3], [0.7, 2.1]], lambda t, y: np.eye(2)]
)
@pytest.mark.parametrize("options", [{"k": 1}, {"k": 2}, {"postprocess": 2}, {"quadrature": 8}])
def test_only_k_zero_takes_these_masses(mass, options):
    with pytest.raises(ValueError, match="k = 0"):
        solve(cubic, (0, 1), [1.0, 0.0], mass=mass, **options)


def test_a_badly_scaled_mass_is_regular():
    mass = np.array([[1e-20, 1e-30], [1.0, 3e-10]])
    res = solved(lambda t, y: -mass @ y, (0, 1), [1.0, 1e10], mass=mass, k=2, **TIGHT)
    assert_allclose(res.y[:, -1] * np.e, [1, 1e10], rtol=1e-6)
