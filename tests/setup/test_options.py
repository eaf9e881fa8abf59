"""Bad input, the solver classes, and SciPy's protocol."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator
from support import ORBIT_START, orbit, solve, solved

import vtd_ivp
from vtd_ivp import CGP, DG, AffineRHS, VTDMethod, VTDSolution, vtd_method

WRONG = {
    "r": [13, -1, 2.5, "3", True],
    "k": [-1, 14, 1.0],
    "rtol": [-1e-3, np.nan, np.inf, [1e-3] * 3, "tight", 1j],
    "atol": [-1, np.nan, [1e-3] * 3, [[1e-3, 1e-3]]],
    "mass": [np.eye(3), np.ones(3), 2.0, [[1, np.nan], [0, 1]], 1j * np.eye(2), sparse.eye(3), "M",
             [[1, 2], [3]], aslinearoperator(np.eye(3))],
    "jac": [np.eye(3), [1, 2], [[1, np.inf], [0, 1]], 1j * np.eye(2), lambda t, y: np.eye(3),
            lambda t, y: None, aslinearoperator(np.eye(3))],
    "jac_sparsity": [np.eye(3), sparse.eye(1), "banded"],
    "lband": [-1, 2, 0.5],
    "uband": [-1, 2],
    "first_step": [0, -1, 2, np.nan],
    "max_step": [0, -1, np.nan, None, [1, 2]],
    "min_step": [-1, np.nan, np.inf],
    "fixed_step": [0, 1e-300, -0.1, np.nan, np.inf],
    "mesh": [[0, 0.5], [0.1, 1], [0, 0.6, 0.4, 1], [0, 0.5, 0.5, 1], [[0, 1]], [],
             [0, np.nan, 1], 5],
    "tstops": [[np.nan], [[0.5]], "0.5"],
    "max_steps": [0, 1.5],
    "callback": [1],
    "progress": ["yes"],
    "var_index": [[1], [1, 4], [0, 1], [1, 1.5], [1, 2]],
    "linear_solver": ["gmres"],
    "workers": [0, -2, 1.5],
    "fun_taylor": [1],
    "quadrature": [0, 2.5, 1000],
    "postprocess": [0, 14, 1.5],
    "correction": ["both", None],
    "cascade": [True, "yes"],
    "nonnegative": [[2], [-3], [True], [0.5], "all", [[0]]],
}  # fmt: skip


@pytest.mark.parametrize(
    "name, options",
    [(name, {name: value}) for name, values in WRONG.items() for value in values]
    + [
        ("k", {"r": 2, "k": 4}),
        ("quadrature", {"r": 3, "quadrature": 3}),
        ("quadrature", {"quadrature": 9, "postprocess": 2}),
        ("postprocess", {"r": 3, "k": 1, "postprocess": 4}),
        ("mesh", {"mesh": [0, 1], "fixed_step": 0.1}),
        ("first_step", {"fixed_step": 0.1, "first_step": 0.1}),
        ("max_step", {"fixed_step": 0.5, "max_step": 0.1}),
        ("min_step", {"min_step": 0.5, "max_step": 0.1}),
        ("jac", {"lband": 1, "uband": 1, "jac": np.eye(2)}),
    ],
)
@pytest.mark.filterwarnings("ignore:Creating an ndarray from ragged")
def test_wrong_options_are_named_before_any_call_of_fun(name, options):
    def fun(t, y):
        pytest.fail("fun was called")

    with pytest.raises(ValueError, match=f"`{name}`"):
        solve(fun, (0, 1), [1.0, 1.0], **options)


@pytest.mark.parametrize("span", [(0, np.nan), (np.nan, 1), (-np.inf, 0)])
def test_wrong_span(span):
    with pytest.raises(ValueError, match="`t_span`"):
        solve(orbit, span, ORBIT_START)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("value", [[1.0], 1.0, np.ones(3), np.ones((2, 2)), None, [1j, 0], "ab"])
def test_wrong_results_of_fun(value, late, both_paths):
    with pytest.raises(ValueError, match="`fun`"):
        solve(lambda t, y: -y if late and t < 0.5 else value, (0, 1), [1.0, 1.0])


def test_nan_at_the_start():
    with pytest.raises(ValueError, match="`fun` must be finite"):
        solve(lambda t, y: [np.nan], (0, 1), [1.0])


def test_unknown_options_warn():
    with pytest.warns(UserWarning, match="no effect for a chosen solver: `order`, `tol`"):
        solved(orbit, (0, 1), ORBIT_START, order=5, tol=1)


class Smooth(VTDMethod):
    r, k = 5, 2


class Derived(vtd_method(4, 2)):
    pass


@pytest.mark.parametrize(
    "method, options",
    [
        (DG, {"k": 0}),
        (CGP, {"k": 1}),
        (Smooth, {"r": 5, "k": 2}),
        (Derived, {"r": 4, "k": 2}),
        (vtd_method(2, 1, rtol=1e-5, mass=[2, 3]), {"r": 2, "k": 1, "rtol": 1e-5, "mass": [2, 3]}),
        (vtd_method(None, 3), {"k": 3}),
    ],
)
def test_classes_equal_their_options_and_pickle(method, options):
    expected = solved(orbit, (0, 3), ORBIT_START, **options).y
    for each in (method, pickle.loads(pickle.dumps(method))):
        assert_array_equal(solve_ivp(orbit, (0, 3), ORBIT_START, each).y, expected)


def test_options_win_over_class_defaults():
    res = solve_ivp(orbit, (0, 3), ORBIT_START, vtd_method(2, 1, rtol=0.1), rtol=1e-6, r=4)
    assert_array_equal(res.y, solved(orbit, (0, 3), ORBIT_START, r=4, k=1, rtol=1e-6).y)


def test_wrong_class_defaults():
    for arguments, options in (((13, 0), {}), ((2, 5), {}), ((2, 0), {"tol": 1})):
        with pytest.raises(ValueError):
            vtd_method(*arguments, **options)


def test_results_pickle_without_fun(both_paths):
    res = solved(lambda t, y: orbit(t, y), (0, 3), ORBIT_START, k=2)
    copy, t = pickle.loads(pickle.dumps(res)), np.linspace(0, 3, 9)
    assert_array_equal(copy.sol(t), res.sol(t))
    assert_array_equal(copy.vtd.raw(t, 2), res.vtd.raw(t, 2))
    assert VTDSolution(copy.sol).stats == res.vtd.stats
    assert_array_equal(pickle.loads(pickle.dumps(AffineRHS([[2.0]])))(0, [1.0]), [-2])


def test_stepping_by_hand(both_paths):
    calls = []

    def fun(t, y):
        calls.append(t)
        return orbit(t, y)

    solver = VTDMethod(fun, 0, ORBIT_START, np.inf, first_step=0.01, jac=np.zeros((2, 2)))
    assert solver.nfev > 0 and solver.nlu == 0 and solver.step_size is None
    assert solver.step() is None and solver.step_size == 0.01
    first, y = solver.dense_output(), solver.y
    kept = y.copy()
    solver.step()
    assert_array_equal(first([0, 0.01]).T, [ORBIT_START, kept])
    assert_array_equal(y, kept)
    assert (solver.nfev, solver.njev) == (len(calls), 0)


def test_max_step_below_the_spacing_of_numbers():
    res = solve(orbit, (5, 9), ORBIT_START, max_step=1e-20)
    assert res.status == -1 and "step size is less" in res.message and "max_step" in res.message


def test_the_kernel_is_there_when_it_should_be():
    expected = os.environ.get("VTD_IVP_EXPECT_KERNEL")
    if expected is None:
        pytest.skip("VTD_IVP_EXPECT_KERNEL is not set")
    assert (
        vtd_ivp.HAS_KERNEL
        == solved(orbit, (0, 1), ORBIT_START).vtd.stats["kernel"]
        == int(expected)
    )


def test_a_bare_run_needs_only_numpy_and_scipy(tmp_path):
    code = (
        "import sys; sys.modules.update(mpmath=None, tqdm=None)\n"
        "import vtd_ivp, scipy.integrate as si\n"
        "assert not vtd_ivp.HAS_KERNEL\n"
        "assert si.solve_ivp(lambda t, y: -y, (0, 1), [1], vtd_ivp.VTDMethod, k=2).success\n"
        "for use in 'import vtd_ivp.precise', 'vtd_ivp.DG(max, 0, [1], 1, progress=True)':\n"
        "    try: exec(use)\n"
        "    except ImportError as error: print(error)\n"
    )
    environment = {**os.environ, "VTD_IVP_NO_KERNEL": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "extra `precise`" in done.stdout and "extra `progress`" in done.stdout


@pytest.mark.parametrize("end", [9, 1])
def test_work_on_an_easy_problem_is_within_scipys_bounds_for_radau(end, both_paths):
    def fun(t, y):
        return [y[1] / t, y[1] * (y[0] + 2 * y[1] - 1) / (t * (y[0] - 1))]

    res = solved(fun, (5, end), [1 / 3, 2 / 9])
    assert res.nfev < 40 and 0 < res.njev < 3 and 0 < res.nlu < 10
    assert res.y[0, -1] == pytest.approx(end / (end + 10), rel=1e-3)
