"""What is run in processes of its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import cases
import numpy as np
import solvers
from grids import Cube
from isolated import peak
from problems import POLLU, POLLU_RATES
from scipy import sparse
from scipy.integrate import solve_ivp
from work_precision import take_turns

from vtd_ivp import Model, VTDMethod

RTOL = 1e-6
MULTIGRID_RTOL = 1e-3


def small_times(names: list[str]) -> list[float]:
    calls = {name: partial(solvers.solve, cases.stored(name), RTOL) for name in names}
    take_turns(calls)  # fills the caches of a new process
    return [seconds for seconds, _ in take_turns(calls).values()]


def cube(points: int, solver: str) -> None:
    solvers.run(solver, cases.cube(points), RTOL)


def multigrid(points: int) -> tuple[float, float]:
    """Return the seconds and the largest error."""
    import pyamg

    model, times = Cube(points), np.linspace(0, 0.2, 3)

    def preconditioner(t: float, y: np.ndarray, gamma: float) -> Callable:
        matrix = sparse.identity(len(y), format="csr") - gamma * model.jac(t, y)
        return pyamg.ruge_stuben_solver(matrix).aspreconditioner()

    start = perf_counter()
    result = solve_ivp(
        model.fun, (0, 0.2), model.problem.y0, VTDMethod, times, jac=model.jac,
        preconditioner=preconditioner, rtol=MULTIGRID_RTOL, atol=MULTIGRID_RTOL,
    )  # fmt: skip
    return perf_counter() - start, abs(result.y - model.exact(times)).max()


def ensemble(members: int, executor: Any = None) -> tuple[float, float, float]:
    """Return the seconds, the MiB of the result, and those by which solving raised the peak."""
    rates = np.random.default_rng(0).uniform(0.5, 2, (members, len(POLLU_RATES)))
    rates *= POLLU_RATES
    model, before, start = Model(POLLU.fun), peak(), perf_counter()
    many = model.solve_many(POLLU.t_span, POLLU.y0, rates, t_eval=[10, 30, 60], executor=executor)
    assert many.success.all()
    return perf_counter() - start, many.y.nbytes / 2**20, peak() - before
