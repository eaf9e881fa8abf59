"""The sections of the benchmark: which problems, peers and sizes each one takes."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from time import perf_counter

import cases
import compiled
import everyday as daily
import jobs
import numpy as np
from comparison import Comparison
from everyday_models import MODELS
from isolated import isolated
from problems import POLLU_RATES
from report import Report
from solvers import COMPILED_PEERS, DAE_PEERS, JIT, MODEL, ODE_PEERS, OURS, PLAIN
from work_precision import geometric_mean, take_turns

from vtd_ivp import Model

SMALL = ["hires", "rober", "vdpol", "orego", "pollu"]
SMALL_TARGETS, TARGETS, QUICK_TARGETS = (1e-3, 1e-6, 1e-9), (1e-4, 1e-7), (1e-3,)
PYTHON, DAE = "SciPy and CVODE", "solve_dae and IDA"
PLOTTED = {
    "method=VTDMethod": [PLAIN],
    "with jit=True": [JIT],
    "Model": [MODEL],
    "Radau": ["Radau"],
    "best of Radau, BDF, LSODA,\nodeint and CVODE": ODE_PEERS,
    "best compiled: CyRK,\ndiffsol and CasADi": COMPILED_PEERS,
}


def small(report: Report, quick: bool) -> None:
    problems = [cases.stored(name) for name in SMALL[: 1 if quick else None]]
    names, targets = (*OURS, *ODE_PEERS, *COMPILED_PEERS), QUICK_TARGETS if quick else SMALL_TARGETS
    found = Comparison(report, "5 small", problems, names, targets)
    found.sum_up(PLAIN, ["Radau"], "Radau")
    found.sum_up(PLAIN, ODE_PEERS, PYTHON)
    found.sum_up(JIT, ODE_PEERS, PYTHON)
    found.sum_up(MODEL, COMPILED_PEERS, "CyRK, diffsol and CasADi")
    errors = 10.0 ** -np.arange(3, 10)
    panels = {
        name: {
            key: [found.best(name, each, error) for error in errors]
            for key, each in PLOTTED.items()
        }
        for name in found.sweeps
    }
    report.plot(errors, panels)


def everyday(report: Report, quick: bool) -> None:
    names, rows, times = (PLAIN, JIT, "LSODA", "BDF", "odeint"), [], []
    for model in list(MODELS.values())[: 2 if quick else None]:
        ours = {PLAIN: partial(daily.run, model), JIT: partial(daily.run, model, jit=True)}
        runs = take_turns(ours | daily.peers(model))
        times.append([runs[name][0] if name in runs else np.inf for name in names])
        errors = [f"{daily.error(model, runs[name][1].y):.2g}" for name in ours]
        rows.append((model.name, *(f"{1e3 * each:.2f}" for each in times[-1]), *errors))
    title = f"{len(rows)} everyday"
    report.table(f"{title}: milliseconds", ("model", *names, "error/rtol", "with jit"), rows)
    table = np.array(times)
    for column, last, label in (
        (0, 4, "LSODA and BDF"),
        (0, 5, "those and odeint"),
        (1, 5, "those and odeint"),
    ):
        ratios = table[:, 2:last].min(axis=1) / table[:, column]
        speedup = f"{geometric_mean(ratios):.1f}, at worst {ratios.min():.2f}"
        report.summary.append((title, names[column], label, "their own rtol", speedup))


def large(report: Report, quick: bool) -> None:
    problems = [cases.stored(name) for name in ("medakzo", "bruss2d")]
    targets = QUICK_TARGETS if quick else TARGETS
    found = Comparison(report, "2 large", problems, (PLAIN, JIT, *ODE_PEERS), targets)
    found.sum_up(PLAIN, ODE_PEERS, PYTHON)
    found.sum_up(JIT, ODE_PEERS, PYTHON)


def sparse(report: Report, quick: bool) -> None:
    problems = [
        cases.hidden_brusselator(6 if quick else 16),
        cases.hidden_allen_cahn(10 if quick else 30),
    ]
    targets = QUICK_TARGETS if quick else TARGETS
    found = Comparison(report, "2 sparse, no pattern", problems, (PLAIN, *ODE_PEERS), targets)
    found.sum_up(PLAIN, ODE_PEERS, PYTHON)


def dae(report: Report, quick: bool) -> None:
    targets, names = QUICK_TARGETS if quick else TARGETS, (PLAIN, *DAE_PEERS)
    problems = [cases.dae(name) for name in ("chemakzo", "transamp")[: 1 if quick else None]]
    Comparison(report, "2 small DAEs", problems, names, targets).sum_up(PLAIN, DAE_PEERS, DAE)
    problems = [cases.heat(12 if quick else 40)]
    Comparison(report, "2-D finite elements", problems, names, targets).sum_up(
        PLAIN, DAE_PEERS, DAE
    )


def cube(report: Report, quick: bool) -> None:
    points, names = 12 if quick else 28, (PLAIN, "CVODE GMRES")
    found = Comparison(report, "3-D grid", [cases.cube(points)], names, (1e-3, 1e-6))
    found.sum_up(PLAIN, names[1:], "CVODE with GMRES")
    rows = [(name, f"{isolated(partial(jobs.cube, points, name))[1]:.0f}") for name in names]
    report.table(f"3-D grid: memory for {points**3:,} unknowns", ("solver", "peak MiB"), rows)


def multigrid(report: Report, quick: bool) -> None:
    rows = []
    for points in (10, 20) if quick else (46, 100):
        (seconds, error), peak = isolated(partial(jobs.multigrid, points))
        rows.append((f"{points**3:,}", f"{seconds:.1f}", f"{error:.1e}", f"{peak:.0f}"))
    title = f"3-D grid with pyamg, at rtol = atol = {jobs.MULTIGRID_RTOL:.0e}"
    report.table(title, ("unknowns", "seconds", "largest error", "peak MiB"), rows)


def repeated(report: Report, quick: bool) -> None:
    case, p, rtol = cases.stored("pollu"), np.array(POLLU_RATES), jobs.RTOL
    problem, atol = case.problem, rtol * case.problem.atol_over_rtol
    start = perf_counter()
    model = Model(problem.fun, rtol=rtol, atol=atol)
    solve = partial(model.solve, problem.t_span, problem.y0, p, t_eval=case.times)
    solve()
    rows = [("Model, first answer", f"{1e3 * (perf_counter() - start):.2f}", "")]
    calls = {
        "Model, no sensitivities": solve,
        "Model": lambda: solve(sensitivities="p").dy_dp,
        "diffsol": partial(compiled.diffsol(case, p), rtol, atol),
        "CasADi": partial(compiled.cvodes(case, p), rtol, atol),
    }
    take_turns(calls)
    reference = compiled.cvodes(case, p)(1e-11, 1e-13) * p[:, None]
    for name, (seconds, found) in take_turns(calls).items():
        error = "" if name.endswith("ties") else f"{abs(found * p[:, None] - reference).max():.0e}"
        rows.append((name, f"{1e3 * seconds:.2f}", error))
    title = f"pollu by its 25 rate constants, at rtol = {rtol:.0e}"
    report.table(title, ("solver", "milliseconds", "largest error of p dy/dp"), rows)

    members = 1000 if quick else 100_000
    (_, result, growth), _ = isolated(partial(jobs.ensemble, members))
    with ProcessPoolExecutor(2) as pool:
        rounds = [
            [jobs.ensemble(members // 10, each)[0] for each in (None, pool)] for _ in range(3)
        ]
    alone, pooled = np.min(rounds, axis=0)
    rows = [
        (f"MiB of the result of {members:,} members", f"{result:.0f}"),
        ("MiB by which solving raises the peak", f"{growth:.0f}"),
        ("microseconds per member", f"{1e7 * alone / members:.0f}"),
        ("speed-up by two processes", f"{alone / pooled:.2f}"),
    ]
    report.table("Ensembles of pollu", ("quantity", "value"), rows)


def kernel(report: Report, quick: bool) -> None:
    job = partial(jobs.small_times, SMALL[: 1 if quick else None])
    fast, slow = (isolated(job, VTD_IVP_NO_KERNEL=flag)[0] for flag in "01")
    ratio = f"{geometric_mean(np.divide(slow, fast)):.0f}"
    report.summary.append(("5 small", PLAIN, "itself without the kernel", "rtol = 1e-6", ratio))


SECTIONS = {
    section.__name__: section
    for section in (small, everyday, large, sparse, dae, cube, multigrid, repeated, kernel)
}
