"""Compares the solvers on a set of problems, and tabulates the outcome."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from cases import Case, Recipe
from isolated import Job, isolated
from report import Report
from shares import shares
from solvers import OURS, silence
from work_precision import GIVE_UP_SECONDS, TOLERANCES, Run, sweep, time_to

LOOSEST_JUDGED_RTOL = 2e-3

Sweeps = dict[str, dict[str, list[Run]]]  # by problem, then by solver


def compare(
    report: Report,
    section: str,
    recipes: Sequence[Recipe],
    peers: Sequence[str],
    targets: Sequence[float],
) -> None:
    """Report on one set; the first peer is the Radau code."""
    names, radau = (OURS, *peers), peers[0]
    cases = {recipe: recipe() for recipe in recipes}
    sweeps = {case.problem.name: sweep(case, names, min(targets)) for case in cases.values()}
    report.plot(section, sweeps)
    report.table(
        f"{section}: milliseconds to reach an error (n/a: not run, or not reached before "
        f"rtol ran out or a run took {GIVE_UP_SECONDS} s)",
        ("problem", "error", *names),
        (
            (problem, f"{target:.0e}", *map(_milliseconds, _times(runs, target)))
            for problem, runs in sweeps.items()
            for target in targets
        ),
    )
    report.table(
        f"{section}: speed-up of {OURS}, geometric mean over the problems that the peer solves",
        ("error", "over the best peer", f"over {radau}"),
        (_speedups(sweeps, target) for target in targets),
    )
    report.table(
        f"{section}: {OURS} at equal tolerances",
        ("problem", "worst error/rtol", "failed at rtol", f"time over {radau}'s, least to most"),
        ((problem, *_at_equal_rtol(runs[OURS], runs[radau])) for problem, runs in sweeps.items()),
    )
    report.table(
        f"{section}: costs of {OURS}",
        ("problem", "rtol", "fun calls", "in fun", "jac calls", "in jac", "peak MiB", "by solving"),
        (row for recipe, case in cases.items() for row in _costs(recipe, case, targets)),
    )


def geometric_mean(values: Sequence[float]) -> float:
    with np.errstate(divide="ignore"):
        return float(np.exp(np.mean(np.log(values))))


def _times(runs: dict[str, list[Run]], target: float) -> list[float]:
    return [time_to(solver_runs, target) for solver_runs in runs.values()]


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.1f}" if np.isfinite(seconds) else "n/a"


def _speedups(sweeps: Sweeps, target: float) -> Iterator[str]:
    yield f"{target:.0e}"
    times = np.array([_times(runs, target) for runs in sweeps.values()])
    for theirs in (times[:, 1:].min(axis=1), times[:, 1]):
        # A target that only the peer reaches counts as a speed-up of zero.
        reached = np.isfinite(theirs)
        ratios = theirs[reached] / times[reached, 0]
        count = "" if reached.all() else f" ({reached.sum()} of {reached.size})"
        yield f"{geometric_mean(ratios):.2f}{count}" if reached.any() else "n/a"


def _at_equal_rtol(ours: list[Run], radau: list[Run]) -> tuple[str, str, str]:
    excess = [run.error / run.rtol for run in ours if run.rtol < LOOSEST_JUDGED_RTOL]
    solved = [run.rtol for run in ours]
    failed = [f"{r:.0e}" for r in TOLERANCES if r not in solved and r > min(solved, default=0)]
    ratios = [a.seconds / b.seconds for a in ours for b in radau if a.rtol == b.rtol]
    return (
        f"{max(excess):.2g}" if excess else "n/a",
        ", ".join(failed) or "none",
        f"{min(ratios):.3f} to {max(ratios):.3f}" if ratios else "n/a",
    )


def _costs(recipe: Recipe, case: Case, tolerances: Sequence[float]) -> Iterator[tuple]:
    for rtol in tolerances:
        with silence():
            fun, jac = shares(case, rtol)
        [alone] = isolated([Job(recipe, rtol)])
        yield (
            case.problem.name, f"{rtol:.0e}", fun.calls, f"{fun.of_time:.0%}",
            jac.calls, f"{jac.of_time:.0%}", f"{alone.peak:.0f}", f"{alone.growth:.1f}",
        )  # fmt: skip
