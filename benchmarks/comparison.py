"""Compares the solvers on a set of problems, and tabulates the outcome."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from cases import Case
from report import Report
from solvers import OURS
from work_precision import Run, geometric_mean, sweep, time_to

LOOSEST_JUDGED_RTOL = 2e-3


class Comparison:
    """Runs the sweeps, and reports the times."""

    def __init__(
        self,
        report: Report,
        title: str,
        cases: Sequence[Case],
        names: Sequence[str],
        targets: Sequence[float],
    ) -> None:
        self._report, self._title, self._targets = report, title, targets
        self.sweeps = {case.problem.name: sweep(case, names, min(targets)) for case in cases}
        report.table(
            f"{title}: milliseconds to reach an error (n/a: not run, or not reached)",
            ("problem", "error", *names),
            (
                (problem, f"{target:.0e}", *(_milliseconds(runs[name], target) for name in names))
                for problem, runs in self.sweeps.items()
                for target in targets
            ),
        )
        ours = [name for name in names if name in OURS]
        report.table(
            f"{title}: the worst error over rtol",
            ("problem", *ours),
            ((key, *(_worst(runs[name]) for name in ours)) for key, runs in self.sweeps.items()),
        )

    def best(self, problem: str, names: Sequence[str], target: float) -> float:
        """Return the least time of these solvers."""
        return min(time_to(self.sweeps[problem][name], target) for name in names)

    def sum_up(self, ours: str, peers: Sequence[str], label: str) -> None:
        """Add a row to the summary. An error that only a peer reaches counts as zero."""
        speedups = []
        for target in self._targets:
            times = [
                (self.best(key, peers, target), self.best(key, [ours], target))
                for key in self.sweeps
            ]
            ratios = [theirs / mine for theirs, mine in times if np.isfinite(theirs)]
            speedups.append(f"{geometric_mean(ratios):.1f}" if ratios else "n/a")
        errors = " / ".join(f"1e{np.log10(target):.0f}" for target in self._targets)
        self._report.summary.append((self._title, ours, label, errors, " / ".join(speedups)))


def _milliseconds(runs: Sequence[Run], target: float) -> str:
    seconds = time_to(runs, target)
    return f"{1e3 * seconds:.2f}" if np.isfinite(seconds) else "n/a"


def _worst(runs: Sequence[Run]) -> str:
    excess = [run.error / run.rtol for run in runs if run.rtol < LOOSEST_JUDGED_RTOL]
    return f"{max(excess):.2g}" if excess else "n/a"
