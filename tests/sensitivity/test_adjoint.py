"""What is the adjoint's own. `closed_forms.check` tries it wherever the tangents are tried."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from closed_forms import gradient_off
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import expm, expm_frechet
from support import laplacian

from vtd_ivp import Dose, Model, Reset
from vtd_ivp._model import pullback

pytestmark = pytest.mark.usefixtures("both_paths")
either = pytest.mark.parametrize("jit", [True, False])
TIGHT = {"rtol": 1e-7, "atol": 1e-9}


def decay(t, y, p):
    return -p[0] * y


@either
@pytest.mark.parametrize("end", [1, -0.2])
def test_a_matrix_of_parameters_with_an_unsymmetric_mass(end, jit):
    rng = np.random.default_rng(0)
    matrix, mass = rng.normal(size=(2, 4, 4)) + np.multiply.outer([-3, 3], np.eye(4))
    y0, w = rng.normal(size=(2, 4))
    model = Model(lambda t, y, p: p.reshape(4, 4) @ y, mass=mass, jit=jit, **TIGHT)
    res = model.solve((0, end), y0, matrix.ravel(), t_eval=[end], adjoint=True)
    dp, dy0 = res.pullback(w[:, None])
    exponent = end * np.linalg.solve(mass, matrix)
    by_exponent = expm_frechet(exponent.T, np.outer(w, y0), compute_expm=False)
    assert_allclose(dp, end * np.linalg.solve(mass.T, by_exponent).ravel(), atol=1e-7)
    assert_allclose(dy0, expm(exponent).T @ w, atol=1e-7)


@pytest.mark.parametrize("cells", [(200,), (14, 14), (7, 7, 7)])
def test_a_sparse_system_with_a_source_in_each_cell(cells):
    matrix = sparse.csr_array((1, 1))
    for count in cells:
        matrix = sparse.kronsum(matrix, laplacian(count)[0] + 9 * sparse.eye(count, k=1), "csr")
    n = matrix.shape[0]
    w, flow = np.random.default_rng(0).normal(size=n), expm(-0.02 * matrix.toarray())
    res = Model(lambda t, y, p: p - matrix @ y, **TIGHT).solve(
        (0, 0.02), np.zeros(n), np.ones(n), t_eval=[0.02], adjoint=True
    )
    dp, dy0 = res.pullback(w[:, None])
    assert_allclose(dy0, flow.T @ w, atol=1e-6)
    assert_allclose(dp, np.linalg.solve(matrix.toarray().T, w - flow.T @ w), atol=1e-8)


@either
def test_a_state_that_rests_while_its_derivatives_swing(jit):
    def fun(t, y, p):
        return [y[0] * (p[0] - y[1]), y[1] * (y[0] - 4), 0, p[1] * y[2] ** 2]

    model = Model(fun, jit=jit, rtol=1e-6, atol=1e-9)
    res = model.solve((0, 20), [4, 1, 1e11, 0], [1, 0], t_eval=[20], adjoint=True)
    dp, dy0 = res.pullback([[1], [0], [0], [0]])
    assert_allclose([dp[0], *dy0[:2]], [2 * np.sin(40), np.cos(40), -2 * np.sin(40)], atol=1e-5)


@either
@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("dose", [0, 4])
@pytest.mark.long
def test_an_infinite_derivative_by_a_component_at_zero_spares_the_others(dose, jit):
    model = Model(lambda t, y, p: [-2 * y[0], p[0] * y[0] ** 0.5 - y[1]], rtol=1e-6, jit=jit)
    res = model.solve((0, 2), [0, 1], [3], t_eval=[2], doses=[Dose(0, dose, 1)], adjoint=True)
    dp, dy0 = res.pullback([[0], [1]])
    assert_allclose([*dp, *dy0], [dose**0.5 / np.e, np.nan, np.exp(-2)], atol=1e-5)


@either
def test_names_wrt_and_starts_that_depend_on_them(jit):
    model = Model(lambda t, y, p: p["in"] - p["out"] * y, jit=jit, **TIGHT)
    p, wrt = {"in": 3, "idle": 1, "out": 2}, ["out", "in"]
    for start in (
        model.steady_state([0], p, sensitivities="p", wrt=wrt),
        lambda p: [p["in"] / p["out"]],
    ):
        res = model.solve(
            (0, 1), start, p, t_eval=[0, 1], doses=[Dose(0, 1, 0)], wrt=wrt, adjoint=True
        )
        dp, dy0 = res.pullback([[1, 2]])
        assert_allclose([*dp, *dy0], [-2.25 - 2 * np.exp(-2), 1.5, 1 + 2 * np.exp(-2)], rtol=1e-6)


def test_outputs_at_the_steps_up_to_a_terminal_event_and_no_parameters():
    def half(t, y):
        return y[0] - 0.5

    half.terminal = True
    res = Model(lambda t, y: -y, **TIGHT).solve((0, 5), [2], events=half, adjoint=True)
    dp, dy0 = res.pullback(np.ones_like(res.y))
    assert dp.shape == (0,) and dy0 == pytest.approx(np.exp(-res.t).sum())
    res = Model(decay).solve((1, 1), [2], [1], adjoint=True)
    assert [each.item() for each in res.pullback([[3]])] == [0, 3]


def test_results_live_side_by_side_and_serve_many_times_and_threads():
    model, rates = Model(decay, **TIGHT), [0.5, 1, 2, 0.5]
    model.solve((0, 1), [1], [7], adjoint=True)
    results = [model.solve((0, 1), [1], [rate], t_eval=[1], adjoint=True) for rate in rates]
    model.solve((0, 1), [1], [9], adjoint=True)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda res: res.pullback([[1]])[0].item(), results * 5))
    assert_allclose(found[:4], -np.exp(-np.array(rates)), rtol=1e-6)
    assert_array_equal(found, [*found[:3], found[0]] * 5)
    with pytest.raises(TypeError, match="pullback"):
        pickle.dumps(results[0])


@either
@pytest.mark.parametrize("budget", [1, 8000])
@pytest.mark.long
def test_checkpoints_give_the_same_across_all_kinds_of_jumps(budget, jit, monkeypatch):
    def fun(t, y, p):
        return [y[1], -p[0], y[0] - 2 - p[2] * y[2] * (t > p[3]), y[3] - y[2] ** 2]

    options = {"mass": [1, 1, 1, 0], "nonnegative": [2], "jit": jit, **TIGHT}
    options["resets"] = [
        Reset(lambda t, y, p: [0, -p[1] * y[1], *y[2:]], when=lambda t, y, p: y[0])
    ]
    options["doses"] = [Dose(2, lambda p: p[1], [0, 1.5, 3], lambda p: p[3] * np.arange(3))]
    y0, p, model = [4, 0, 1, 1], [9.8, 0.8, 0.5, 0.6], Model(fun, **options)
    arguments = {"t_span": (0, 4), "y0": y0, "p": p, "t_eval": np.linspace(0, 4, 30)}
    forward = model.solve(**arguments, sensitivities=("p", "y0"))
    monkeypatch.setattr(pullback, "BUDGET", budget)
    res = model.solve(**arguments, adjoint=True)
    journal = res.pullback._outcome.driver.journal
    assert len(journal.checkpoints) > 2 and not journal.entries
    assert gradient_off(res, np.hstack([forward.dy_dp, forward.dy_dy0]), [*p, *y0], 1e-7) < 1


def test_data_that_has_changed_before_a_run_from_a_checkpoint_is_noticed(monkeypatch):
    monkeypatch.setattr(pullback, "BUDGET", 2000)
    speed = [1.0]
    res = Model(lambda t, y: [y[1], -speed[0] * y[0]], **TIGHT).solve((0, 40), [1, 0], adjoint=True)
    speed[0] = 2.0
    with pytest.raises(RuntimeError, match="has changed"):
        res.pullback(res.y)


@pytest.mark.parametrize(
    ("w", "named"),
    [([1, 2], "shape"), ([[1]], "shape"), ([[1, np.nan]], "finite"), ([[1, 1j]], "real")],
)
def test_bad_weights_are_named(w, named):
    with pytest.raises(ValueError, match=named):
        Model(decay).solve((0, 1), [1], [1], t_eval=[0, 1], adjoint=True).pullback(w)


def test_a_failed_solve_keeps_its_steps_and_has_no_gradient():
    res = Model(decay, max_steps=2, max_step=0.1).solve((0, 1), [1], [1], adjoint=True)
    assert len(res.t) == 3
    with pytest.raises(ValueError, match=r"failed.*max_steps"):
        res.pullback(res.y)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"y0": [1j, 0]}, "complex"),
        ({"r": 3, "k": 1}, "`k`"),
        ({"mass": lambda t, y: np.eye(2)}, "`mass`"),
        ({"mass": [1, 0], "var_index": [1, 2]}, "`var_index`"),
        ({"fixed_step": 0.1}, "`fixed_step`"),
        ({"linear_solver": "krylov"}, "Krylov"),
        ({"sensitivities": "p"}, "`sensitivities`"),
        ({"adjoint": "yes"}, "True or False"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(options, named):
    with pytest.raises(ValueError, match=f"`adjoint`.*{named}"):
        Model(decay).solve((0, 1), **{"y0": [1, 0], "p": [1], "adjoint": True, **options})
