"""Fixed meshes, stops, and ways to end a run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import PROBLEMS
from support import ORBIT_START, end_error, orbit, orbit_exact, solve, solved, tolerances_off

pytestmark = pytest.mark.usefixtures("all_paths")


@pytest.mark.parametrize(
    "span, h, steps",
    [
        ((0, 1), 0.1, 10),
        ((0.3, -0.6), 0.3, 3),
        ((0, 1), 0.3, 4),
        ((0, 1), 5, 1),
        ((1e6, 1e6 + 0.7), 0.1, 7),
    ],
)
def test_fixed_step_leaves_no_sliver(span, h, steps):
    res = solved(lambda t, y: -y, span, [1.0], fixed_step=h)
    assert len(res.t) == steps + 1 and res.t[-1] == span[1]
    assert_allclose(abs(np.diff(res.t))[:-1], h, rtol=1e-8)


def test_a_mesh_is_kept_and_takes_stops():
    mesh = np.array([1, 0.7, 0.1 * 3, 0])
    assert_array_equal(solved(orbit, (1, 0), ORBIT_START, mesh=mesh).t, mesh)
    res = solved(orbit, (1, 0), ORBIT_START, mesh=mesh, tstops=[0.3, 0.5, 7])
    assert_array_equal(res.t, [1, 0.7, 0.5, 0.3, 0])


def test_newton_runs_to_rounding_unless_given_a_tolerance():
    exact = solved(orbit, (0, 4), ORBIT_START, r=8, fixed_step=0.2)
    loose = solved(orbit, (0, 4), ORBIT_START, r=8, fixed_step=0.2, rtol=1e-4)
    assert_allclose(exact.y, orbit_exact(exact.t), atol=2e-15)
    assert_allclose(loose.y, exact.y, atol=1e-4)
    assert loose.nfev < exact.nfev


@pytest.mark.parametrize("r, k", [(0, 0), (2, 0), (5, 0), (3, 2), (4, 4)])
def test_a_stronger_newton_takes_huge_steps(r, k):
    problem = PROBLEMS["rober"]
    mesh = np.r_[0, np.geomspace(0.1, 1e11, 100)]
    res = solved(problem.fun, problem.t_span, problem.y0, r=r, k=k, mesh=mesh)
    assert_array_equal(res.t, mesh)
    assert_allclose(res.y.sum(axis=0), 1, rtol=1e-12)
    assert end_error(problem, res, 1e-4) < 1


def test_a_stronger_newton_overcomes_a_poor_jacobian():
    # Implicit Euler on y' = -100 y^3 from 1.1 with h = 1 solves 100 y^3 + y = 1.1.
    y = solved(lambda t, y: -100 * y**3, (0, 1), [1.1], r=0, fixed_step=1, jac=[[0]]).y[0, -1]
    assert 100 * y**3 + y == pytest.approx(1.1, rel=1e-14)


def test_a_step_without_a_solution_fails_on_the_mesh():
    res = solve(lambda t, y: y * y, (0, 1), [1.0], r=0, fixed_step=0.2)
    assert res.status == -1 and "fixed mesh" in res.message and "Newton" in res.message
    assert_array_equal(res.t, [0, 0.2])
    assert res.y[0, 1] == pytest.approx((1 - 0.2**0.5) / 0.4)


@pytest.mark.parametrize("r, k", [(None, 0), (4, 1), (5, 2), (5, 3), (6, 4), (6, 7)])
@pytest.mark.parametrize("on", [lambda t: t < 5, lambda t: t <= 5])
@pytest.mark.parametrize("options", [{"rtol": 1e-8, "atol": 1e-8}, {"fixed_step": 0.06}])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_step_sees_one_side_of_a_stop(r, k, on, options, sign):
    res = solved(
        lambda t, y: sign * ((1.0 if on(sign * t) else -t * sign) - y), (4 * sign, 6 * sign), [0.0],
        r=r, k=k, tstops=[5 * sign], **options,
    )  # fmt: skip
    t = np.linspace(4, 6, 81)
    exact = np.where(t <= 5, 1 - np.exp(4 - t), 1 - t + (5 - 1 / np.e) * np.exp(5 - t))
    assert 5 * sign in res.t and res.vtd.stats["rejected"] <= 2
    assert tolerances_off(res.sol(sign * t)[0], exact, 1e-8, 1e-8) < 10
    slopes = [sign * res.vtd(5 * sign, 1, side)[0] for side in ("left", "right")]
    assert_allclose(slopes, [1 / np.e, 1 / np.e - 6], rtol=1e-5)


def test_stops_at_the_ends_close_together_and_outside():
    stops = [3, 0, 1, 1, np.nextafter(1, 2), -1, 2]
    res = solved(lambda t, y: [1.0 if 0 < t < 2 else np.nan], (0, 2), [0.0], tstops=stops, k=2)
    assert {1, np.nextafter(1, 2)} <= set(res.t) and res.y[0, -1] == pytest.approx(2, rel=1e-14)


def test_a_square_wave_with_rounded_stops():
    res = solved(lambda t, y: [np.floor(10 * t) % 2], (0, 5), [0.0], tstops=0.1 * np.arange(51))
    assert res.y[0, -1] == pytest.approx(2.5, rel=1e-13) and res.vtd.stats["rejected"] == 0


def test_max_steps():
    whole = solved(orbit, (0, 9), ORBIT_START)
    res = solve(orbit, (0, 9), ORBIT_START, max_steps=3)
    assert res.status == -1 and "`max_steps`" in res.message
    assert_array_equal(res.y, whole.y[:, :4])
    solved(orbit, (0, 9), ORBIT_START, max_steps=len(whole.t) - 1)


def test_a_first_step_below_all_use():
    res = solved(orbit, (0, 1), ORBIT_START, first_step=1e-320)
    assert_allclose(res.y[:, -1], orbit_exact(1), rtol=1e-3)


def test_min_step():
    res = solve(lambda t, y: y * y, (0, 2), [1.0], min_step=1e-3)
    assert res.status == -1 and "`min_step`" in res.message
    assert np.diff(res.t).min() > 0.999e-3 and 0.99 < res.t[-1] < 1
    assert np.diff(solved(orbit, (0, 9), ORBIT_START, min_step=0.3).t).min() > 0.299


def stop_by_exception(step):
    if step.t > 4:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda step: step.t > 4, stop_by_exception])
def test_a_callback_stops_the_run_after_its_step(callback):
    res = solve(orbit, (0, 9), ORBIT_START, callback=callback)
    assert res.status == -1 and "`callback`" in res.message and res.t[-2] <= 4 < res.t[-1]


def test_a_callback_sees_each_step_and_cannot_spoil_it():
    seen = []

    def callback(step):
        assert 0 < step.error <= 1 and step.r == 4 and step.h == step.t - step.t_old
        seen.append([step.steps, step.t, *step.y])
        step.y[:] = np.nan
        return step.y if step.steps % 2 else 80  # only True stops a run

    res = solved(orbit, (0, 9), ORBIT_START, r=4, callback=callback)
    assert_array_equal(np.transpose(seen), np.vstack([np.arange(len(res.t)), res.t, res.y])[:, 1:])


def test_progress(capsys):
    pytest.importorskip("tqdm")
    solved(orbit, (9, 0), ORBIT_START, progress=True)
    assert "100%" in capsys.readouterr().err
    solve(orbit, (0, np.inf), ORBIT_START, progress=True, max_steps=3)
    assert "t = " in capsys.readouterr().err
