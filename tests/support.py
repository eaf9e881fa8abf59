"""Problems with known solutions, and shorthands."""

import os
import subprocess
import sys
import textwrap

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from vtd_ivp import VTDMethod, VTDSolution

MAX_CALLS = 300_000


def solve(fun, span, y0, **options):
    """Run VTDMethod with dense output; `res.vtd` is the VTDSolution if there is one."""
    res = solve_ivp(fun, span, y0, method=VTDMethod, **{"dense_output": True, **options})
    if res.sol is not None and res.sol.interpolants:
        res.vtd = VTDSolution(res.sol)
    return res


def solved(fun, span, y0, **options):
    res = solve(fun, span, y0, **options)
    assert res.success, res.message
    return res


def published(problem, rtol, **options):
    given = {"jac": problem.jac, "jac_sparsity": problem.jac_sparsity, "mass": problem.mass}
    given["var_index"] = problem.var_index
    options = {"rtol": rtol, "atol": rtol * problem.atol_over_rtol, **given, **options}
    return solved(problem.fun, problem.t_span, problem.y0, **options)


def tolerances_off(y, exact, rtol, atol):
    return np.max(abs(y - exact) / (atol + rtol * abs(exact)))


def end_error(problem, res, rtol):
    y = res.y[:, -1] if problem.reference_index is None else res.y[problem.reference_index, -1]
    return tolerances_off(y, problem.reference, rtol, rtol * problem.atol_over_rtol)


def bounded(fun, most=MAX_CALLS):
    """Turn a run that would hang into a failure, unless that would keep it from being recorded."""
    if VTDMethod.__init__.__kwdefaults__["jit"]:
        return fun
    calls = 0

    def wrapper(t, y):
        nonlocal calls
        calls += 1
        assert calls < most, f"still running at t = {t}"
        return fun(t, y)

    return wrapper


def finish(solver):
    while solver.status == "running":
        solver.step()
    return solver


def python(code, **environment):
    """Run code in a process of its own, and return the words that it prints."""
    prelude = """
    import threading, numpy as np, vtd_ivp
    from scipy import sparse
    from scipy.integrate import solve_ivp
    from vtd_ivp import VTDMethod
    def laplacian(m):
        line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(m, m))
        return sparse.kronsum(line, line, format="csr") * m * m
    """
    source = textwrap.dedent(prelude) + textwrap.dedent(code)
    done = subprocess.run(
        [sys.executable, "-c", source], env={**os.environ, **environment}, capture_output=True,
        text=True, timeout=200,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout.split()


# Example 1 of Becher and Matthies.
ORBIT_START = [0.5, 0.0]


def orbit(t, y):
    return np.array([-(y[0] ** 2) - y[1], y[0] - y[0] * y[1]])


def orbit_exact(t, nu=0):
    y = np.array([np.cos(t), np.sin(t)]) / (2 + np.sin(t))
    return orbit(t, y) if nu else y


def laplacian(n):
    """Return -d^2/dx^2 on n interior points of (0, 1), its slowest mode and that mode's rate."""
    x = np.arange(1, n + 1) / (n + 1)
    matrix = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr") * (n + 1) ** 2
    return matrix, np.sin(np.pi * x), (2 * (n + 1) * np.sin(np.pi / (2 * n + 2))) ** 2


def laplacian_2d(cells):
    matrix, mode, rate = laplacian(cells)
    return sparse.kronsum(matrix, matrix, format="csr"), np.kron(mode, mode), 2 * rate
