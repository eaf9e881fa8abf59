"""The option `nonnegative`."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import PROBLEMS
from scipy import sparse
from scipy.optimize import nnls
from support import bounded, end_error, published, solve, solved, tolerances_off

pytestmark = pytest.mark.usefixtures("all_paths")


def watched(fun, chosen=slice(None)):
    def wrapper(t, y):
        assert not isinstance(y, np.ndarray) or (y[chosen] >= 0).all()
        return fun(t, y)

    return bounded(wrapper, 50_000)


def reflected(free):
    """Skorokhod's solution for a path that is kept from going below zero."""
    return free - np.minimum(np.minimum.accumulate(free), 0)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize(
    "options", [{}, {"k": 1}, {"k": 2}, {"mass": [2.0, 1]}, {"jac": [[0, 0], [1, 0]]}]
)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.long
def test_held_and_let_go(sign, options, rtol):
    t, scale = np.linspace(0, 20, 200_001), options.get("mass", [1])[0]
    res = solved(
        watched(lambda t, y: [sign * scale * (np.cos(t) - 0.3), y[0]], 0), (0, sign * 20), [0.5, 0],
        nonnegative=[0], rtol=rtol, atol=rtol, **options,
    )  # fmt: skip
    exact = reflected(0.5 + np.sin(t) - 0.3 * t)
    assert tolerances_off(res.vtd(sign * t[::50])[0], exact[::50], rtol, rtol + 1e-9) < 5
    assert res.y[1, -1] == pytest.approx(sign * exact.mean() * 20, rel=20 * rtol + 1e-5)
    assert min(res.y[0].min(), res.sol(sign * t[::50])[0].min(), res.vtd(sign * t)[0].min()) == 0


@pytest.mark.parametrize("rate", [1e3, 1e8])
def test_a_stiff_component_follows_a_target_that_goes_negative(rate):
    t = np.linspace(0, 15, 301)
    res = solved(
        watched(lambda t, y: rate * (np.sin(t) - y) + np.cos(t)), (0, 15), [0.0], t_eval=t,
        nonnegative=True, rtol=1e-6, atol=1e-6,
    )  # fmt: skip
    assert_allclose(res.y[0], np.maximum(np.sin(t), 0), atol=max(1e-5, 0.4 / rate))


@pytest.mark.parametrize("atol", [1e-6, 0])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_tank_runs_dry(start, atol):
    res = solved(watched(lambda t, y: [-1.0]), (0, 100), [start], nonnegative=True, atol=atol)
    assert_allclose(res.y[0], np.maximum(start - res.t, 0), atol=1e-9)
    assert res.nfev < 300


def test_a_square_root_from_math_is_safe():
    res = solved(lambda t, y: [-math.sqrt(y[0])], (0, 5), [1.0], nonnegative=True, rtol=1e-6)
    assert_allclose(res.y[0], np.maximum(1 - res.t / 2, 0) ** 2, atol=1e-5)
    assert res.nfev < 3000


def test_a_jump_lets_go():
    res = solved(watched(lambda t, y: [1.0 if t > 3 else -1.0]), (0, 5), [1.0], nonnegative=True)
    assert res.y[0, -1] == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("options", [{"r": 3}, {"r": 3, "k": 2}])
def test_on_a_fixed_mesh(options):
    res = solved(
        watched(lambda t, y: [np.cos(t) - 0.3, y[0]], 0), (0, 10), [0.5, 0], fixed_step=0.01,
        nonnegative=[True, False], **options,
    )  # fmt: skip
    exact = reflected(0.5 + np.sin(res.t) - 0.3 * res.t)
    assert len(res.t) == 1001
    assert_allclose(res.y[0], exact, atol=1e-4)
    assert res.y[1, -1] == pytest.approx(exact[1:].sum() / 100, rel=2e-3)


@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("name", ["rober", "hires", "pollu"])
def test_it_costs_little_where_nothing_goes_negative(name, rtol):
    problem = PROBLEMS[name]
    res = published(problem, rtol, nonnegative=True)
    assert end_error(problem, res, rtol) < 10 and res.y.min() >= 0
    assert res.nfev < 1.6 * published(problem, rtol).nfev


def test_a_consistent_mass_matrix_does_not_undershoot():
    n = 12
    mass = sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(n, n)).toarray() / 6
    matrix, y0 = 6 * (np.eye(n) - mass), 1.0 * (np.arange(n) == 4)
    res = solved(
        watched(lambda t, y: -matrix @ y), (0, 0.5), y0, mass=mass, nonnegative=True, rtol=1e-6
    )
    # Explicit Euler steps, each projected in the norm of the mass matrix.
    root, y, steps = np.linalg.cholesky(mass).T, y0, 10_000
    for _ in range(steps):
        y = nnls(root, root @ (y - np.linalg.solve(mass, matrix @ y) * 0.5 / steps))[0]
    assert_allclose(res.y[:, -1], y, atol=3e-5)


@pytest.mark.parametrize(
    "constraint", [lambda h, c: h - 1e-14 / h - c, lambda h, c: h * (h - c) - 1e-14]
)
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_it_picks_the_root(constraint, rtol):
    with np.errstate(divide="ignore"):
        res = solved(
            watched(lambda t, h: constraint(h, 0.01 * (1 - t))), (0, 2), [0.01], mass=[0],
            rtol=rtol, atol=1e-20, nonnegative=True,
        )  # fmt: skip
    assert res.y[0, -1] == pytest.approx(1e-12, rel=10 * rtol)


@pytest.mark.parametrize("guess", [0.0, 0.3, 0.5])
def test_it_picks_the_root_at_the_start(guess):
    with pytest.warns(UserWarning, match="inconsistent"):
        res = solved(
            watched(lambda t, y: [-y[0], (y[1] + y[0]) * (y[1] - 2 * y[0])]), (0, 1), [1, guess],
            mass=[1, 0], nonnegative=True,
        )  # fmt: skip
    assert res.y[1, -1] == pytest.approx(2 / np.e, rel=1e-3)


def test_a_constraint_that_needs_a_negative_value_fails():
    res = solve(lambda t, z: z - 1 + t, (0, 2), [1.0], mass=[0], nonnegative=True)
    assert res.status == -1 and "`nonnegative`" in res.message
    assert res.t[-1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("chosen", [[1], 1, [-1], (False, True), np.array([1], np.uint8)])
def test_ways_to_choose(chosen):
    res = solved(lambda t, y: [-1, -1], (0, 2), [1.0, 1.0], nonnegative=chosen)
    assert_allclose(res.y[:, -1], [-1, 0], atol=1e-12)


@pytest.mark.parametrize("y0, text", [([1, -1e-9], r"y0\[1\]"), ([1j, 1], "complex")])
def test_states_that_contradict_it(y0, text):
    with pytest.raises(ValueError, match=text):
        solve(lambda t, y: y, (0, 1), y0, nonnegative=True)


def test_components_that_have_died_out_cost_few_more_calls():
    rates = np.logspace(0, 4, 20)

    def fun(t, y):
        return np.append(-rates * y[:-1], np.cos(3 * t) + 2 - y[-1])

    problem = fun, (0, 50), np.ones(21)
    free, held = (solved(*problem, rtol=1e-6, atol=1e-8, nonnegative=b) for b in (None, True))
    assert_allclose(held.y[:-1], np.exp(-np.outer(rates, held.t)), rtol=1e-6, atol=1e-8)
    assert held.nfev < 1.45 * free.nfev


def test_an_event_sees_the_arrival_at_zero():
    def empty(t, y):
        return y[0]

    empty.terminal, empty.direction = True, -1
    options = {"events": empty, "nonnegative": True, "rtol": 1e-6}
    res = solved(lambda t, y: -0.2 - 0.1 * y, (0, 40), [5.0], **options)
    assert_allclose(res.t_events[0], [10 * np.log(3.5)], rtol=1e-5)


def test_an_event_sees_a_component_arrive():
    options = {"nonnegative": True, "rtol": 1e-6, "atol": 1e-9}
    res = solved(lambda t, y: [-1.0], (0, 100), [3.0], events=lambda t, y: y[0], **options)
    assert res.t_events[0][0] == pytest.approx(3)
