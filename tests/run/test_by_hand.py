"""A solver that is driven by hand must honour what is assigned to it, as SciPy's do."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import Radau
from support import finish

from vtd_ivp import VTDMethod

pytestmark = pytest.mark.usefixtures("all_paths")

TIGHT = {"rtol": 1e-8, "atol": 1e-10}
KINDS = [TIGHT, {"k": 2, **TIGHT}, {"fixed_step": 0.1, "r": 5}, {"nonnegative": True, **TIGHT}]


def decay(t, y):
    return -y


@pytest.mark.parametrize("options", KINDS)
@pytest.mark.parametrize("bound", [0.55, 2.0, -1.0])
def test_a_new_bound(bound, options):
    solver = VTDMethod(decay, 0, [1.0], 1.0, **options)
    solver.step()
    solver.t_bound = bound
    assert (finish(solver).status, solver.t) == ("finished", bound)
    assert solver.y[0] == pytest.approx(np.exp(-bound), rel=1e-7)


@pytest.mark.parametrize("options", KINDS)
@pytest.mark.parametrize("first_bound", [0.0, 0.25])
def test_a_finished_solver_set_running_again(first_bound, options):
    rates = [1.0]
    solver = finish(VTDMethod(lambda t, y: -rates[-1] * y, 0, [1.0], first_bound, **options))
    for rate in (2.0, 3.0, 0.5):
        rates.append(rate)
        solver.t_bound, solver.status = solver.t + 0.25, "running"
        finish(solver)
    assert solver.y[0] == pytest.approx(np.exp(-first_bound - 5.5 / 4), rel=1e-7)


@pytest.mark.parametrize("options", KINDS)
@pytest.mark.parametrize("steps", [0, 1, 3])
@pytest.mark.parametrize("how", ["new", "in place", "list", "time"])
def test_a_new_state_or_time(how, steps, options):
    solver = VTDMethod(decay, 0, [1.0], 10, **options)
    for _ in range(steps):
        solver.step()
    t, y = solver.t, solver.y.copy()
    before = solver.dense_output() if steps else None
    if how == "new":
        solver.y = 3 * solver.y
    elif how == "in place":
        solver.y *= 3
    elif how == "list":
        solver.y = [3 * y[0]]
    else:
        solver.t = t + np.log(3)
    start = solver.t, solver.y[0]
    solver.step()
    assert (solver.t_old, solver.dense_output()(solver.t_old)[0]) == start
    assert finish(solver).y[0] == pytest.approx(3 * np.exp(-10), rel=1e-5)
    if steps:
        assert_array_equal(before(t), y)


def test_a_new_state_of_a_dae_is_made_consistent():
    solver = VTDMethod(lambda t, y: [-y[1], y[0] - y[1]], 0, [1.0, 1.0], 2, mass=[1, 0], **TIGHT)
    solver.step()
    solver.y[0] *= 2
    with pytest.warns(UserWarning, match="inconsistent"):
        assert_allclose(finish(solver).y, 2 * np.exp(-2), rtol=1e-7)


def test_a_new_complex_state():
    solver = VTDMethod(lambda t, y: 1j * y, 0, [1 + 0j], 2, **TIGHT)
    solver.step()
    solver.y *= 1j
    assert finish(solver).y[0] == pytest.approx(1j * np.exp(2j), rel=1e-7)


def test_a_new_max_step():
    solver = VTDMethod(decay, 0, [1.0], 10)
    assert solver.max_step == np.inf
    solver.step()
    for size in (0.1, 0.01):
        solver.max_step = size
        solver.step()
        assert solver.step_size == pytest.approx(size)
    solver.max_step = np.inf
    assert finish(solver).nfev < 200


def test_restarts_are_cheap():
    solver = VTDMethod(lambda t, y: [y[1], -y[0]], 0, [0.0, 1.0], 100, rtol=1e-6)
    plain = finish(VTDMethod(lambda t, y: [y[1], -y[0]], 0, [0.0, 1.0], 100, rtol=1e-6))
    while solver.status == "running":
        solver.step()
        solver.y /= np.hypot(*solver.y)
    assert solver.y[0] == pytest.approx(np.sin(100), abs=1e-5) and solver.nfev < 3 * plain.nfev


@pytest.mark.parametrize(
    "name, value",
    [("y", [1, 2]), ("y", [np.nan]), ("y", [1j]), ("max_step", 0), ("t_bound", np.nan)],
)
def test_a_wrong_assignment(name, value):
    solver = VTDMethod(decay, 0, [1.0], 10)
    solver.step()
    setattr(solver, name, value)
    with pytest.raises(ValueError, match="`t_span`" if name == "t_bound" else f"`{name}`"):
        solver.step()


@pytest.mark.parametrize(
    "options", [{"min_step": 0.05}, {"fixed_step": 0.3, "r": 3}, {"max_steps": 3}]
)
def test_dense_output_after_a_failure(options):
    solver = finish(VTDMethod(lambda t, y: y**2, 0, [1.0], 10, **options))
    assert solver.status == "failed"
    output, middle = solver.dense_output(), (solver.t_old + solver.t) / 2
    assert (output.t_old, output.t, output(solver.t)) == (solver.t_old, solver.t, solver.y)
    assert output(middle)[0] == pytest.approx(1 / (1 - middle), rel=0.1)


@pytest.mark.parametrize("options", [{"fixed_step": 0.25}, TIGHT, {"k": 2, **TIGHT}])
@pytest.mark.parametrize("where", [5, 6, 7, 11, 17, 23, 30])
def test_a_step_after_an_interrupt(where, options):
    calls, times = 0, [0.0]

    def fun(t, y):
        nonlocal calls
        calls += 1
        if calls == where:
            raise KeyboardInterrupt
        return -y * y

    solver = VTDMethod(fun, 0, [1.0], 2, **options)
    while solver.status == "running":
        try:
            solver.step()
            assert solver.t_old == times[-1]
            times.append(solver.t)
        except KeyboardInterrupt:
            pass
    assert calls > where and solver.y[0] == pytest.approx(1 / 3, rel=1e-7)
    assert "fixed_step" not in options or times == np.arange(0, 2.1, 0.25).tolist()


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_helpers_of_the_base_class(vectorized):
    ours, theirs = (m(decay, 0, [1.0, 2.0], 1, vectorized=vectorized) for m in (VTDMethod, Radau))
    for name, y, counts in (
        ("fun", [3.0, 4], 1),
        ("fun_single", [3.0, 4], 0),
        ("fun_vectorized", np.eye(2), 0),
    ):
        before = ours.nfev
        assert_array_equal(
            getattr(ours, name)(0, np.array(y)), getattr(theirs, name)(0, np.array(y))
        )
        assert ours.nfev == before + counts


@pytest.mark.parametrize("options", KINDS[:3])
def test_a_deep_copy_goes_its_own_way(options):
    solver = VTDMethod(lambda t, y: [y[1], -y[0]], 0, [1.0, 0.0], 20, **options)
    solver.step()
    t, calls, twin = solver.t, solver.nfev, copy.deepcopy(solver)
    assert_allclose(finish(twin).y, [np.cos(20), -np.sin(20)], atol=1e-6)
    assert (solver.t, solver.nfev, solver.status) == (t, calls, "running")
    assert_allclose(finish(solver).y, twin.y, atol=1e-6)


def test_the_events_of_another_driver_are_left_alone():
    def solve_ivp(fun, y, events):
        method = VTDMethod
        return finish(method(fun, 0.0, y, events[0][0], **TIGHT)).y

    assert solve_ivp(decay, [1.0], [(1.0, 2.0)]) == pytest.approx([np.exp(-1)], rel=1e-7)
