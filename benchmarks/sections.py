"""The sections of the benchmark: which problems, peers and sizes each one takes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import cases
from comparison import compare, geometric_mean
from grids import CHAIN_BAND, Heat, chain
from isolated import Job, Outcome, isolated
from report import Report
from solvers import DAE_PEERS, ODE_PEERS

SMALL = ("hires", "rober", "vdpol", "orego", "pollu")
SMALL_TARGETS, TARGETS, QUICK_TARGETS = (1e-3, 1e-6, 1e-9), (1e-4, 1e-7), (1e-3,)
RTOL = 1e-6  # of the runs that are not swept
FINE_HEAT_CELLS = 316  # 100,489 unknowns
ROUNDS = 3  # of processes that are compared with each other


def small(report: Report, quick: bool) -> None:
    recipes = [partial(cases.stored, name) for name in SMALL]
    compare(report, "small", recipes, ODE_PEERS, QUICK_TARGETS if quick else SMALL_TARGETS)


def large(report: Report, quick: bool) -> None:
    recipes = [partial(cases.stored, name) for name in ("medakzo", "bruss2d")]
    compare(report, "large", recipes, ODE_PEERS, QUICK_TARGETS if quick else TARGETS)


def dae(report: Report, quick: bool) -> None:
    recipes = [partial(cases.dae, name) for name in ("chemakzo", "transamp")]
    compare(report, "dae", recipes, DAE_PEERS, QUICK_TARGETS if quick else TARGETS)


def sparse(report: Report, quick: bool) -> None:
    recipes = [
        partial(cases.hidden_brusselator, 6 if quick else 16),
        partial(cases.hidden_allen_cahn, 10 if quick else 30),
    ]
    compare(report, "sparse", recipes, ODE_PEERS, QUICK_TARGETS if quick else TARGETS)


def heat(report: Report, quick: bool) -> None:
    recipes = [partial(cases.heat, 12 if quick else 40)]
    compare(report, "heat", recipes, DAE_PEERS, QUICK_TARGETS if quick else TARGETS)
    fine_heat(report, 40 if quick else FINE_HEAT_CELLS)


def fine_heat(report: Report, cells: int) -> None:
    [run] = isolated([Job(partial(cases.heat, cells), RTOL)])
    model = Heat(cells)
    times = cases.output_times(model.problem)
    exact, semidiscrete = model.exact(times), model.semidiscrete(times)
    rows = {
        "largest error against the exact solution": f"{abs(run.y - exact).max():.3e}",
        "the mesh's own error": f"{abs(semidiscrete - exact).max():.3e}",
        "error of the time integration alone": f"{abs(run.y - semidiscrete).max():.1e}",
        "steps": run.steps,
        "calls of fun": run.nfev,
        "seconds": f"{run.seconds:.1f}",
        "peak MiB, with the assembly": f"{run.peak:.0f}",
    }
    title = f"heat: {len(run.y):,} unknowns at rtol = atol = {RTOL:.0e}"
    report.table(title, ("quantity", "value"), rows.items())


def scaling(report: Report, quick: bool) -> None:
    size = 1000 if quick else 10_000
    sizes = (size, 10 * size)
    rounds = [[_banded(n) for n in sizes] for _ in range(1 if quick else 3 * ROUNDS)]
    # The median pair: a short run catches the machine's fast moments more often than a long one.
    rounds.sort(key=lambda pair: pair[1].seconds / pair[0].seconds)
    few, many = rounds[len(rounds) // 2]
    columns = {
        "steps": ("steps", "d"),
        "calls of fun": ("nfev", "d"),
        "seconds": ("seconds", ".2f"),
        "peak MiB": ("peak", ".0f"),
        "MiB of it by solving": ("growth", ".1f"),
    }
    rows = []
    for label, (field, style) in columns.items():
        a, b = getattr(few, field), getattr(many, field)
        rows.append((label, format(a, style), format(b, style), f"{b / a:.1f}"))
    title = f"scaling: a banded system at rtol = {RTOL:.0e}"
    report.table(title, ("unknowns", *(f"{n:,}" for n in sizes), "ratio"), rows)

    size = 1000
    _, end = chain(size).t_span
    counts = (100, 1000) if quick else (100, 1000, 10_000)
    runs = [_banded(size, max_step=end / count) for count in counts]
    report.table(
        f"scaling: memory against steps, for {size:,} unknowns without dense output",
        ("steps", "peak MiB", "by solving"),
        ((run.steps, f"{run.peak:.1f}", f"{run.growth:.1f}") for run in runs),
    )


def kernel(report: Report, quick: bool) -> None:
    targets = QUICK_TARGETS if quick else SMALL_TARGETS
    asked = [(name, rtol) for name in (*SMALL, "medakzo") for rtol in targets]
    # The first of the repeats fills the caches of a new process.
    jobs = [Job(partial(cases.stored, name), rtol, repeats=2) for name, rtol in asked]
    rounds = [
        (isolated(jobs), isolated(jobs, kernel=False)) for _ in range(1 if quick else 2 * ROUNDS)
    ]
    compiled, plain = (_fastest(side) for side in zip(*rounds, strict=True))
    if not compiled[0].has_kernel or plain[0].has_kernel:
        raise RuntimeError("The kernel could not be switched on and off, so nothing is compared.")
    rows, ratios = [], []
    for (name, rtol), fast, slow in zip(asked, compiled, plain, strict=True):
        ratios.append(slow.seconds / fast.seconds)
        times = (f"{1e3 * run.seconds:.1f}" for run in (fast, slow))
        rows.append((name, f"{rtol:.0e}", *times, f"{ratios[-1]:.1f}"))
    rows.append(("geometric mean", "", "", "", f"{geometric_mean(ratios):.1f}"))
    title = "kernel: milliseconds with and without the compiled kernel"
    report.table(title, ("problem", "rtol", "with", "without", "ratio"), rows)


def _banded(size: int, **options: float) -> Outcome:
    options.update(lband=CHAIN_BAND, uband=CHAIN_BAND)
    return isolated([Job(partial(cases.banded, size), RTOL, options)])[0]


def _fastest(rounds: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    """Return, for each job, its fastest round."""
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


SECTIONS = {
    section.__name__: section for section in (small, large, dae, sparse, heat, scaling, kernel)
}
