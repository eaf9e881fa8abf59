"""Counts wrong successes, failures and work on problems with known solutions.

Each problem is solved plainly, with `jit=True` and through `Model`, at several tolerances and
degrees, and by Radau and LSODA where they apply. `--guards` repeats our runs with each guard
switched off in turn.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from math import inf
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from campaign_problems import FAMILIES, Case, draw
from scipy.integrate import solve_ivp

from vtd_ivp import Model, VTDMethod

WAYS, PEERS = ("plain", "jit", "Model"), ("Radau", "LSODA")
TOLERANCES, DEGREES = (1e-3, 1e-6, 1e-9), (None, None, 4, 7)
WRONG = 20  # tolerances
MOST_STEPS, MOST_CALLS = 20_000, 300_000
GUARDS = ("Growth", "Barriers", "Pulses", "Locator", "Switches", "Roundoff")


class Job(NamedTuple):
    family: str
    seed: int
    way: str
    rtol: float
    r: int | None = None


class Outcome(NamedTuple):
    job: Job
    error: float  # in tolerances, or NaN if the run has failed
    calls: int
    message: str

    @property
    def wrong(self) -> bool:
        return self.error > WRONG

    @property
    def failed(self) -> bool:
        return self.error != self.error


def limited(fun: Callable[..., Any]) -> Callable[..., Any]:
    calls = iter(range(MOST_CALLS))

    def counted(t: float, y: np.ndarray) -> Any:
        if next(calls, None) is None:
            raise TimeoutError("too many calls")
        return fun(t, y)

    return counted


def solve(case: Case, job: Job, **options: Any) -> Any:
    options |= {"rtol": job.rtol, "atol": job.rtol * case.size / 100, "t_eval": case.outputs()}
    if job.way in PEERS:
        return solve_ivp(limited(case.fun), case.span, case.y0, job.way, **options)
    options |= {"r": job.r, "max_steps": MOST_STEPS, **case.options}
    if job.way == "Model":
        return Model(case.fun).solve(case.span, case.y0, **options)
    return solve_ivp(case.fun, case.span, case.y0, VTDMethod, jit=job.way == "jit", **options)


def run(job: Job, without: str | None = None) -> Outcome:
    case = draw(job.family, job.seed)
    off = mock.patch(f"vtd_ivp._setup.assembly.{without}", lambda *parts: None) if without else None
    with warnings.catch_warnings(), np.errstate(all="ignore"), off or nullcontext():
        warnings.simplefilter("ignore")
        try:
            res = solve(case, job)
        except (ValueError, TimeoutError) as error:
            return Outcome(job, np.nan, 0, str(error))
        if not res.success:
            return Outcome(job, np.nan, res.nfev, res.message)
        exact = np.array(case.exact(case.outputs()), float)
    size = np.broadcast_to(case.size, len(case.y0))[: len(exact), None]
    error = abs(res.y[: len(exact)] - exact) - case.floor * np.maximum(size, abs(exact))
    error = np.nan_to_num(error / (job.rtol * (size / 100 + abs(exact))), nan=inf)
    return Outcome(job, max(error.max(), 0), res.nfev, "")


def jobs(families: Iterable[str], seeds: Iterable[int], ways: Iterable[str]) -> Iterator[Job]:
    for family in families:
        for seed in seeds:
            for way in ways:
                if way in WAYS or not draw(family, seed).options:
                    r = DEGREES[seed % len(DEGREES)] if way in WAYS else None
                    yield from (Job(family, seed, way, rtol, r) for rtol in TOLERANCES)


def run_all(todo: Iterable[Job], without: str | None = None) -> list[Outcome]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(run, without=without), todo, chunksize=20))


def tally(outcomes: list[Outcome]) -> str:
    """Return wrong successes / failures / the geometric mean of the calls in right runs."""
    if not outcomes:
        return "n/a"
    calls = [each.calls for each in outcomes if each.error <= WRONG] or [1]
    wrong, failed = sum(each.wrong for each in outcomes), sum(each.failed for each in outcomes)
    return f"{wrong} / {failed} / {np.exp(np.mean(np.log(calls))):.0f}"


def table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    lines = [rule, rows[0], rule, *rows[1:], rule]
    return "\n".join(" ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def by_family(outcomes: list[Outcome]) -> str:
    groups = defaultdict(list)
    for each in outcomes:
        for family in (each.job.family, "all"):
            groups[family, each.job.way].append(each)
    ways = list(dict.fromkeys(each.job.way for each in outcomes))
    names = [*dict.fromkeys(each.job.family for each in outcomes), "all"]
    rows = [[name, *(tally(groups[name, way]) for way in ways)] for name in names]
    return table([["Family", *ways], *rows, ["runs", *(str(len(groups["all", w])) for w in ways)]])


def by_guard(ours: list[Outcome]) -> str:
    rows = [["Without", "Wrong", "Failed", "Calls"]]
    for guard in (None, *GUARDS):
        outcomes = run_all([each.job for each in ours], guard) if guard else ours
        both = [
            (a, b) for a, b in zip(outcomes, ours, strict=True) if max(a.error, b.error) <= WRONG
        ]
        ratio = np.exp(np.nanmean([np.log(a.calls / b.calls) for a, b in both if not b.failed]))
        rows.append([guard or "nothing", *tally(outcomes).split(" / ")[:2], f"{ratio:.2f}"])
    return table(rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 40), metavar=("FIRST", "END"))
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--guards", action="store_true")
    parser.add_argument("--list", action="store_true", help="show each run of ours that is amiss")
    args = parser.parse_args()
    ways = WAYS if args.no_peers else WAYS + PEERS
    outcomes = run_all(jobs(args.families, range(*args.seeds), ways))
    ours = [each for each in outcomes if each.job.way in WAYS]
    amiss = [each for each in ours if each.wrong or each.failed]
    for each in amiss if args.list else ():
        print(*each.job, f"{each.error:.3g}", each.message[:110], sep=" | ")
    print("Wrong successes / failures / calls of fun", by_family(outcomes), sep="\n")
    if args.guards:
        print(by_guard(ours))
    return len(amiss) > len(ours) / 200


if __name__ == "__main__":
    sys.exit(main())
