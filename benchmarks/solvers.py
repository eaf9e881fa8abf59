"""Every solver behind one call, with the same callables, Jacobian information and its defaults."""

from __future__ import annotations

import ctypes
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache, partial
from typing import Any

import compiled
import numpy as np
from cases import Case
from scipy.integrate import odeint, solve_ivp

from vtd_ivp import Model, VTDMethod

PLAIN, JIT, MODEL = OURS = "VTDMethod", "jit=True", "Model"
ODE_PEERS = ("Radau", "BDF", "LSODA", "odeint", "CVODE")
COMPILED_PEERS = ("CyRK LSODA", "CyRK Radau", "diffsol", "CasADi")
DAE_PEERS = ("solve_dae Radau", "solve_dae BDF", "IDA")
MAX_STEPS = 10**6  # between two output times
MAX_IDA_STEPS = 10**5  # at loose tolerances it can stall on chemakzo
LARGEST_DENSE = 1000


def takes(solver: str, case: Case) -> bool:
    """Leave out LSODA, which has no sparse solver, where dense algebra is hopeless."""
    dense = solver in ("LSODA", "odeint") and case.band is None
    return not (dense and case.problem.y0.size > LARGEST_DENSE)


def run(solver: str, case: Case, rtol: float) -> np.ndarray | None:
    """Return the solution at the output times, or None where the solver fails."""
    try:
        return _SOLVERS[solver](case, rtol)
    except Exception:  # each peer fails in its own way
        return None


def solve(case: Case, rtol: float, method: Any = VTDMethod, **options: Any) -> Any:
    """Return the whole result of `solve_ivp`."""
    problem = case.problem
    if problem.jac is not None:
        options["jac"] = problem.jac
    if problem.mass is not None:
        options["mass"] = problem.mass
    if method == "LSODA":
        options.update(lband=case.band, uband=case.band)
    elif problem.jac_sparsity is not None:
        options["jac_sparsity"] = problem.jac_sparsity
    options.update(_tolerances(case, rtol))
    return solve_ivp(problem.fun, problem.t_span, problem.y0, method, case.times, **options)


@contextmanager
def silence() -> Iterator[None]:
    """Discard warnings and output, including what C and Fortran write past Python."""
    sys.stdout.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with (
        open(os.devnull, "w") as sink,
        redirect_stdout(sink),
        redirect_stderr(sink),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        for descriptor in saved:
            os.dup2(sink.fileno(), descriptor)
        try:
            yield
        finally:
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)  # or C's buffer would come out later
            for descriptor, original in saved.items():
                os.dup2(original, descriptor)
                os.close(original)


def _tolerances(case: Case, rtol: float) -> dict[str, float]:
    return {"rtol": rtol, "atol": rtol * case.problem.atol_over_rtol}


def _all_times(case: Case) -> np.ndarray:
    return np.r_[case.problem.t_span[0], case.times]


def _solve_ivp(method: Any, case: Case, rtol: float, **options: Any) -> np.ndarray | None:
    result = solve(case, rtol, method, **options)
    return result.y if result.success else None


def _model(case: Case) -> compiled.Runner:
    problem = case.problem
    model = Model(problem.fun)

    def run(rtol: float, atol: float) -> np.ndarray | None:
        result = model.solve(problem.t_span, problem.y0, t_eval=case.times, rtol=rtol, atol=atol)
        return result.y if result.success else None

    return run


def _prepared(build: Callable[[Case], compiled.Runner]) -> Callable[..., np.ndarray | None]:
    """Record or compile once for each case. Only the first of the repeated runs pays for that."""
    build = cache(build)
    return lambda case, rtol: build(case)(rtol, rtol * case.problem.atol_over_rtol)


def _odeint(case: Case, rtol: float) -> np.ndarray | None:
    problem = case.problem
    y, info = odeint(
        problem.fun, problem.y0, _all_times(case), Dfun=problem.jac, ml=case.band, mu=case.band,
        mxstep=MAX_STEPS, tfirst=True, full_output=True, **_tolerances(case, rtol),
    )  # fmt: skip
    return y[1:].T if "successful" in info["message"] else None


# The peers below are imported on use, to keep them out of the processes that measure memory.
def _cvode(case: Case, rtol: float, krylov: bool = False) -> np.ndarray | None:
    from sksundae.cvode import CVODE

    problem = case.problem

    def fun(t: float, y: np.ndarray, slope: np.ndarray) -> None:
        slope[:] = problem.fun(t, y)

    def jac(t: float, y: np.ndarray, slope: np.ndarray, jacobian: np.ndarray) -> None:
        jacobian[:] = problem.jac(t, y)

    if krylov:
        options = {"linsolver": "gmres"}
    elif case.band is not None:
        options = {"linsolver": "band", "lband": case.band, "uband": case.band}
    elif case.pattern is not None:
        options = {"linsolver": "sparse", "sparsity": case.pattern}
    else:
        options = {"jacfn": jac} if problem.jac else {}
    solver = CVODE(fun, max_num_steps=MAX_STEPS, **_tolerances(case, rtol), **options)
    result = solver.solve(_all_times(case), problem.y0.copy())
    return result.y[1:].T if result.success else None


def _ida(case: Case, rtol: float) -> np.ndarray | None:
    from sksundae.ida import IDA

    problem, options = case.problem, _tolerances(case, rtol)

    def residual(t: float, y: np.ndarray, slope: np.ndarray, out: np.ndarray) -> None:
        out[:] = case.residual(t, y, slope)

    if case.pattern is not None:
        entries = case.pattern.tocoo()

        def jac(t: float, y: Any, slope: Any, value: Any, shift: float, out: np.ndarray) -> None:
            out[:] = (shift * problem.mass - problem.jac(t, y))[entries.row, entries.col].A1

        options.update(linsolver="sparse", sparsity=case.pattern, jacfn=jac)
    solver = IDA(residual, max_num_steps=MAX_IDA_STEPS, **options)
    result = solver.solve(_all_times(case), problem.y0.copy(), case.initial_slope.copy())
    return result.y[1:].T if result.success else None


def _solve_dae(method: str, case: Case, rtol: float) -> np.ndarray | None:
    from solve_dae.integrate import solve_dae

    problem = case.problem

    def jac(t: float, y: np.ndarray, slope: np.ndarray) -> tuple[Any, Any]:
        return -problem.jac(t, y), problem.mass

    result = solve_dae(
        case.residual, problem.t_span, problem.y0, case.initial_slope, method, case.times,
        jac=jac if problem.jac else None, **_tolerances(case, rtol),
    )  # fmt: skip
    return result.y if result.success else None


_SOLVERS = {
    PLAIN: partial(_solve_ivp, VTDMethod),
    JIT: partial(_solve_ivp, VTDMethod, jit=True),
    MODEL: _prepared(_model),
    "CyRK LSODA": _prepared(partial(compiled.cyrk, "LSODA")),
    "CyRK Radau": _prepared(partial(compiled.cyrk, "RADAU")),
    "diffsol": _prepared(compiled.diffsol),
    "CasADi": _prepared(compiled.cvodes),
    "CVODE GMRES": partial(_cvode, krylov=True),
    **{name: partial(_solve_ivp, name) for name in ("Radau", "BDF", "LSODA")},
    "odeint": _odeint,
    "CVODE": _cvode,
    **{f"solve_dae {name}": partial(_solve_dae, name) for name in ("Radau", "BDF")},
    "IDA": _ida,
}
