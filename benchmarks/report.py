"""Tables for the terminal and for the docs, and work-precision plots."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from solvers import OURS
from work_precision import Run

COLUMNS = 3
LARGEST_ERROR_SHOWN = 0.1  # a run that went astray would squeeze all the others
PANEL_INCHES, DPI = (3.2, 2.7), 110
OUR_STYLE = {"color": "black", "marker": "o", "markersize": 4, "linewidth": 2, "zorder": 3}
PEER_MARKERS = "s^vDx"


class Report:
    """Writes into one directory as results arrive, so that an interrupted run leaves them."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self._directory = directory
        self._tables = directory / "tables.rst"
        self._tables.write_text("")

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        cells = [[str(cell) for cell in row] for row in (header, *rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rule = "  ".join("=" * width for width in widths)
        head, *body = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        lines = [f"   {line}\n" for line in (rule, head, rule, *body, rule)]
        text = f"{title}\n\n{''.join(lines)}"
        print(text, flush=True)
        with self._tables.open("a", encoding="utf-8") as tables:
            tables.write(f".. table:: {text}\n")

    def plot(self, section: str, sweeps: dict[str, dict[str, list[Run]]]) -> None:
        """Draw one panel per problem, and the legend in one more."""
        columns = min(COLUMNS, len(sweeps) + 1)
        rows = len(sweeps) // columns + 1
        width, height = PANEL_INCHES
        figure = Figure((columns * width, rows * height), DPI, layout="constrained")
        lines = {}
        for place, (problem, sweep) in enumerate(sweeps.items()):
            axes = figure.add_subplot(rows, columns, place + 1, title=problem, xlabel="error")
            for index, (solver, runs) in enumerate(sweep.items()):
                if shown := [run for run in runs if run.error <= LARGEST_ERROR_SHOWN]:
                    _, seconds, errors = zip(*shown, strict=True)
                    style = OUR_STYLE if solver == OURS else _peer_style(index - 1)
                    [lines[solver]] = axes.loglog(errors, [1e3 * s for s in seconds], **style)
            axes.invert_xaxis()
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid(alpha=0.25)
            low, high = axes.get_ylim()
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(NullFormatter())
            if place % columns == 0:
                axes.set_ylabel("time in ms")
        key = figure.add_subplot(rows, columns, len(sweeps) + 1)
        key.axis("off")
        title = "Lower is faster,\nright is more accurate"
        key.legend(lines.values(), lines, loc="center", frameon=False, title=title)
        figure.savefig(self._directory / f"{section}.png")


def _peer_style(index: int) -> dict[str, object]:
    return {"color": f"C{index}", "marker": PEER_MARKERS[index], "markersize": 3.5, "linewidth": 1}
