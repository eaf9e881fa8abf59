"""A recording together with the other options."""

import math
import signal
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import factorized
from support import ORBIT_START, laplacian, orbit, orbit_exact, python, solved

from vtd_ivp import AffineRHS

TIGHT = {"jit": True, "rtol": 1e-8, "atol": 1e-10}


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"k": k} for k in (1, 2, 3, 5)),
        *({"r": r} for r in (2, 7, 8, 12)),
        {"r": 3, "k": 4},
        {"r": 5, "postprocess": 3},
        {"k": 2, "quadrature": 9},
        {"fixed_step": 0.05, "r": 5},
        {"mesh": np.linspace(0, 3, 40), "r": 5, "k": 2},
        {"vectorized": True},
        {"jac": lambda t, y: [[-2 * y[0], -1], [1 - y[1], -y[0]]]},
        {"jac": [[0, -1], [1, 0]]},
        {"jac_sparsity": np.ones((2, 2))},
        {"lband": 1, "uband": 1},
        {"mass": np.eye(2)},
        {"mass": lambda t, y: np.eye(2)},
        {"linear_solver": lambda matrix: lambda b: np.linalg.solve(matrix, b)},
        {"first_step": 0.1, "max_step": 0.2, "min_step": 1e-9, "tstops": [1.0], "max_steps": 999},
        {"events": lambda t, y: y[0], "callback": lambda step: None},
    ],
    ids="-".join,
)
def test_each_option(options, both_paths):
    res = solved(orbit, (0, 3), ORBIT_START, **TIGHT, **options)
    times = np.linspace(0, 3, 31)
    assert_allclose(res.sol(times), orbit_exact(times), atol=3e-8)
    assert res.vtd.stats["jit"] == (both_paths == "kernel")


@pytest.mark.usefixtures("both_paths")
class TestBothPaths:
    def test_derivatives_of_code_that_taylor_arithmetic_cannot_take(self):
        def fun(t, y):
            out = np.zeros(1)
            out[0] = math.cos(t) * float(y[0])
            return out

        res = solved(fun, (0, 5), [1.0], k=4, **TIGHT)
        assert res.vtd.stats["derivative_source"] == "taylor"
        assert_allclose(res.y[0], np.exp(np.sin(res.t)), rtol=1e-8)

    @pytest.mark.parametrize(
        "options", [{}, {"k": 2}, {"linear_solver": lambda a: lambda b: b / a[0]}]
    )
    def test_complex(self, options):
        res = solved(lambda t, y: 1j * abs(y) ** 2 * y, (0, 1), [1 + 1j], **TIGHT, **options)
        assert_allclose(res.y[0], (1 + 1j) * np.exp(2j * res.t), rtol=1e-7)

    def test_nonnegative(self):
        res = solved(
            lambda t, y: [t - 2 - 0 * math.sqrt(y[0])], (0, 4), [1.0], nonnegative=True, **TIGHT
        )
        assert_allclose(res.sol([1.0, 2.0, 4.0])[0], [0, 0, 2], atol=1e-7)

    def test_an_infinite_derivative(self):
        res = solved(lambda t, y: [1.0, np.sqrt(y[0]), np.sqrt(y[2])], (0, 1), np.zeros(3), **TIGHT)
        assert_allclose(res.y[:, -1], [1, 2 / 3, 0], atol=1e-7)

    @pytest.mark.parametrize("kind", ["plain", "affine", "own solver"])
    def test_sparse(self, kind):
        matrix, mode, rate = laplacian(300)
        fun = AffineRHS(matrix) if kind == "affine" else lambda t, y: -(matrix @ y)
        options = {}
        if kind == "own solver":
            options = {"jac": lambda t, y: -matrix, "linear_solver": factorized}
        res = solved(fun, (0, 0.1), mode, mass=sparse.identity(300), **TIGHT, **options)
        assert_allclose(res.y[:, -1], mode * math.exp(-0.1 * rate), atol=1e-8)
        assert res.vtd.stats["linear_algebra"] != "dense"

    def test_a_new_path_widens_the_pattern(self):
        def fun(t, y):
            return -y if t < 1 else 1e6 * (np.roll(y, 7) - y)

        y0 = np.arange(50.0)
        res = solved(fun, (0, 2), y0, **TIGHT)
        assert_allclose(res.y[:, -1], y0.mean() / math.e, rtol=1e-7)

    def test_a_recording_that_is_given_up_leaves_a_pattern_that_can_grow(self):
        def fun(t, y):
            return -y if t < 1 else 1e6 * (np.fft.irfft(np.fft.rfft(np.roll(y, 7))) - y)

        y0 = np.arange(50.0)
        with pytest.warns(UserWarning, match="rfft"):
            res = solved(fun, (0, 2), y0, jit=True, rtol=1e-5)
        assert_allclose(res.y[:, -1], y0.mean() / math.e, rtol=1e-4)


@pytest.mark.skipif(not hasattr(signal, "setitimer") or sys.platform == "win32", reason="no timer")
def test_a_long_run_answers_an_interrupt():
    code = """
    import signal
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        options = {"jit": True, "max_steps": 10**9}  # or it may be refused as hopeless first
        solve_ivp(lambda t, y: [y[1], -y[0]], (0, 1e12), [1.0, 0], VTDMethod, [1e12], **options)
    except KeyboardInterrupt:
        print("stopped")
    """
    assert python(code) == ["stopped"]
