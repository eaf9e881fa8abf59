"""Recompute Tables 1 to 7 of Becher and Matthies (2021) at 512 bits and compare them.

The exit status is 1 if an error is off by more than 0.5% or an order by more than 0.01.
"""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from fractions import Fraction
from math import isnan, log
from pathlib import Path
from typing import NamedTuple

import mpmath
from paper_examples import (
    ERROR_TOLERANCE,
    EXAMPLES,
    ORDER_TOLERANCE,
    TABLES,
    error_norms,
    expected,
)
from tqdm import tqdm

from vtd_ivp import precise

PRECISION = 512
# The error of a polynomial of degree d is led by one of degree d + 1, whose square needs d + 2
# Gauss points. One more covers the next term.
EXTRA_GAUSS_POINTS = 3

STEP_TABLES = (1, 2, 3)
CASCADE_TABLE = 4
ORDER_TABLES = (5, 6, 7)
ORDER_ROW = "order"
# Table 4 calls its columns differently, since all its norms are of the postprocessed solution.
CASCADE_NORMS = {
    "L2": "post_L2",
    "d_L2": "dpost_L2",
    "nodes": "post_nodes",
    "d_nodes": "dpost_nodes",
}

# Per table, the rows and columns of `--quick`; None stands for all columns. Row 3 of Tables 5 to
# 7 is one where the three ways to postprocess give different orders.
QUICK = {
    1: (128, None),
    2: (128, None),
    3: (128, None),
    4: (8, None),
    5: (3, "s = 4"),
    6: (3, "s = 4"),
    7: (3, "s = 4"),
}


class Run(NamedTuple):
    example: int
    r: int
    k: int
    steps: int
    postprocess: int = 1
    correction: str = "residuals"
    cascade: bool = False


Results = Mapping[Run, Mapping[str, float]]


class Entry(NamedTuple):
    """A published figure: the error of one run, or the order between a coarse and a fine one."""

    table: int
    row: int | str
    column: str
    printed: float
    norm: str
    runs: tuple[Run, ...]

    @property
    def is_order(self) -> bool:
        return len(self.runs) == 2

    @property
    def expected(self) -> float:
        return expected(self.table, self.row, self.column, self.printed)


class Comparison(NamedTuple):
    entry: Entry
    ours: float

    @classmethod
    def of(cls, entry: Entry, results: Results) -> Comparison:
        errors = [results[run][entry.norm] for run in entry.runs]
        if not entry.is_order:
            return cls(entry, errors[0])
        coarse, fine = entry.runs
        return cls(entry, log(errors[0] / errors[1]) / log(fine.steps / coarse.steps))

    @property
    def deviation(self) -> float:
        """Absolute for an order, relative for an error."""
        difference = abs(self.ours - self.entry.expected)
        if isnan(difference):
            return float("inf")
        return difference if self.entry.is_order else difference / self.entry.expected

    @property
    def passed(self) -> bool:
        return self.deviation <= (ORDER_TOLERANCE if self.entry.is_order else ERROR_TOLERANCE)


def _step_entries(number: int) -> Iterator[Entry]:
    table, runs = TABLES[f"table{number}"], []
    for steps, row in table["rows_by_steps"].items():
        runs.append(Run(table["example"], table["r"], table["k"], int(steps)))
        for column, printed in zip(table["columns"], row, strict=True):
            yield Entry(number, int(steps), column, printed, column, (runs[-1],))
    for column, printed in zip(table["columns"], table["orders"], strict=True):
        yield Entry(number, ORDER_ROW, column, printed, column, tuple(runs[-2:]))


def _cascade_entries() -> Iterator[Entry]:
    table = TABLES[f"table{CASCADE_TABLE}"]
    for s, row in table["rows_by_postprocess"].items():
        fine = Run(table["example"], table["r"], table["k"], table["steps"], int(s), cascade=True)
        coarse = fine._replace(steps=fine.steps // 2)
        for column, error, order in zip(table["columns"][::2], row[::2], row[1::2], strict=True):
            norm = CASCADE_NORMS[column]
            yield Entry(CASCADE_TABLE, int(s), column, error, norm, (fine,))
            yield Entry(CASCADE_TABLE, int(s), f"{column} order", order, norm, (coarse, fine))


def _order_entries(number: int) -> Iterator[Entry]:
    table = TABLES[f"table{number}"]
    cascade = table["how"] == "cascade"
    correction = "residuals" if cascade else table["how"]
    for k, row in table["rows_by_k"].items():
        for s, order in enumerate(row):
            runs = tuple(
                Run(table["example"], table["r"], int(k), steps, s, correction, cascade)
                for steps in table["steps"]
            )
            yield Entry(number, int(k), f"s = {s}", order, "dpost_L2", runs)


def published_entries(quick: bool) -> list[Entry]:
    entries = [entry for number in STEP_TABLES for entry in _step_entries(number)]
    entries += _cascade_entries()
    entries += (entry for number in ORDER_TABLES for entry in _order_entries(number))
    if quick:
        return [e for e in entries if QUICK[e.table] in ((e.row, None), (e.row, e.column))]
    return entries


def measure(run: Run, norms: Iterable[str]) -> dict[str, float]:
    example = EXAMPLES[run.example]
    mesh = [Fraction(example.end * i, run.steps) for i in range(run.steps + 1)]
    sol = precise.solve(
        example.fun, mesh, example.y0, r=run.r, k=run.k, precision=PRECISION, mass=example.mass,
        postprocess=run.postprocess, correction=run.correction, cascade=run.cascade,
    )  # fmt: skip
    points = run.r + run.postprocess + EXTRA_GAUSS_POINTS
    with mpmath.workprec(PRECISION):
        return error_norms(sol, example, norms, points, mpmath)


def _measure_each(
    needed: Mapping[Run, set[str]], jobs: int
) -> Iterator[tuple[Run, dict[str, float]]]:
    if jobs == 1:
        # Short runs first, so that a fault shows early.
        for run in sorted(needed, key=lambda run: run.steps):
            yield run, measure(run, needed[run])
        return
    pool = ProcessPoolExecutor(jobs)
    try:
        # Long runs first, so that the processes end together.
        runs = sorted(needed, key=lambda run: -run.steps)
        futures = {pool.submit(measure, run, needed[run]): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def measure_all(entries: Iterable[Entry], jobs: int) -> Results:
    """Make each run once, however many entries share it."""
    needed: dict[Run, set[str]] = {}
    for entry in entries:
        for run in entry.runs:
            needed.setdefault(run, set()).add(entry.norm)
    results = {}
    with tqdm(total=sum(run.steps for run in needed), unit="step", smoothing=0) as bar:
        for run, norms in _measure_each(needed, jobs):
            results[run] = norms
            bar.update(run.steps)
    return results


def _title(number: int) -> str:
    table = TABLES[f"table{number}"]
    method = f"Example {table['example']}, VTD({table['r']}, {table.get('k', 'k')})"
    if number in STEP_TABLES:
        return f"Table {number}: {method}"
    if number == CASCADE_TABLE:
        return f"Table {number}: {method}, cascade, N = {table['steps']}"
    return f"Table {number}: {method}, {table['how']}, order of dpost_L2"


def _figure(entry: Entry, value: float) -> str:
    return f"{value:.3f}" if entry.is_order else f"{value:.4e}"


def _grid(number: int, comparisons: Sequence[Comparison]) -> list[list[str]]:
    """Lay a table out as a header and two lines per row, ours above the paper's."""
    cells = {(c.entry.row, c.entry.column): c for c in comparisons if c.entry.table == number}
    rows, columns = (list(dict.fromkeys(labels)) for labels in zip(*cells, strict=True))
    label = "N" if number in STEP_TABLES else "s" if number == CASCADE_TABLE else "k"
    grid = [[label, "from", *columns]]
    for row in rows:
        ours, paper = [str(row), "ours"], [str(row), "paper"]
        for cell in (cells[row, column] for column in columns if (row, column) in cells):
            entry = cell.entry
            ours.append(_figure(entry, cell.ours) + ("" if cell.passed else " (!)"))
            note = "" if entry.expected == entry.printed else " (m)"
            paper.append(_figure(entry, entry.printed) + note)
        grid += [line + [""] * (len(grid[0]) - len(line)) for line in (ours, paper)]
    return grid


def format_tables(comparisons: Sequence[Comparison]) -> str:
    """Give reStructuredText tables, which also read well in a terminal."""
    blocks = []
    for number in sorted({c.entry.table for c in comparisons}):
        grid = _grid(number, comparisons)
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        rule = ["=" * width for width in widths]
        lines = (
            "   " + "  ".join(map(str.ljust, line, widths)).rstrip()
            for line in (rule, grid[0], rule, *grid[1:], rule)
        )
        blocks.append("\n".join([f".. table:: {_title(number)}", "", *lines, ""]))
    return "\n".join(blocks)


def _describe(comparison: Comparison) -> str:
    entry, deviation = comparison.entry, comparison.deviation
    return (
        f"Table {entry.table}, row {entry.row}, {entry.column}: "
        f"ours {_figure(entry, comparison.ours)}, expected {_figure(entry, entry.expected)}, "
        f"off by {deviation:{'.4f' if entry.is_order else '.4%'}}"
    )


def format_summary(comparisons: Sequence[Comparison]) -> str:
    lines = []
    for kind, is_order in (("error", False), ("order", True)):
        lines.append(f"Worst {kind} of each table:")
        group = [c for c in comparisons if c.entry.is_order == is_order]
        for number in sorted({c.entry.table for c in group}):
            worst = max((c for c in group if c.entry.table == number), key=lambda c: c.deviation)
            lines.append(f"  {_describe(worst)}")
    for c in comparisons:
        if c.entry.expected != c.entry.printed:
            lines.append(f"(m) Misprinted as {_figure(c.entry, c.entry.printed)}. {_describe(c)}")
        if not c.passed:
            lines.append(f"(!) Mismatch. {_describe(c)}")
    lines.append(
        f"{sum(c.passed for c in comparisons)} of {len(comparisons)} figures agree: "
        f"errors within {ERROR_TOLERANCE:.1%}, orders within {ORDER_TOLERANCE}."
    )
    return "\n".join(lines)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only a sample of each table")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="processes (default: 1)")
    parser.add_argument("--rst", type=Path, metavar="FILE", help="write the tables to this file")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write each run's errors here")
    args = parser.parse_args(argv)
    if args.jobs < 1:
        parser.error("--jobs must be at least 1")
    for path in (args.rst, args.json):
        # Better now than after half an hour.
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            parser.error(f"cannot write to {path}")

    start, entries = time.perf_counter(), published_entries(args.quick)
    results = measure_all(entries, args.jobs)
    if args.json:
        records = [{**run._asdict(), "errors": errors} for run, errors in results.items()]
        args.json.write_text(json.dumps(records, indent=1, sort_keys=True), encoding="utf-8")
    comparisons = [Comparison.of(entry, results) for entry in entries]
    tables = format_tables(comparisons)
    print(tables, format_summary(comparisons), sep="\n")
    print(f"{len(results)} runs took {time.perf_counter() - start:.0f} s.")
    if args.rst:
        args.rst.write_text(tables, encoding="utf-8")
    return 0 if all(c.passed for c in comparisons) else 1


if __name__ == "__main__":
    sys.exit(main())
