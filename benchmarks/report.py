"""Tables for the terminal and for the docs, and work-precision plots."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

COLUMNS = 3
PANEL_INCHES, DPI = (3.2, 2.6), 110
# Ours first, then the peers.
STYLES = [
    {"color": "#0b3d91", "marker": "o"},
    {"color": "#1b9e77", "marker": "s"},
    {"color": "#d95f02", "marker": "D"},
    {"color": "0.65", "linestyle": ":"},
    {"color": "0.45", "linestyle": "--"},
    {"color": "black", "linestyle": "-."},
]


class Report:
    """Writes into one directory as results arrive, so that an interrupted run leaves them."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self._directory = directory
        self._tables = directory / "tables.rst"
        self._tables.write_text("")
        self.summary: list[Sequence[object]] = []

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

    def summarize(self) -> None:
        header = "Problems", "With", "Against the best of", "Error", "Speed-up"
        self.table("Speed-up, as geometric means over the problems", header, self.summary)

    def plot(self, errors: np.ndarray, panels: dict[str, dict[str, list[float]]]) -> None:
        """Draw the seconds to each error, in one panel per problem, and the legend in one more."""
        rows = len(panels) // COLUMNS + 1
        width, height = PANEL_INCHES
        figure = Figure((COLUMNS * width, rows * height), DPI, layout="constrained")
        for place, (problem, curves) in enumerate(panels.items()):
            axes = figure.add_subplot(rows, COLUMNS, place + 1, title=problem, xlabel="error")
            for (label, seconds), style in zip(curves.items(), STYLES, strict=True):
                axes.loglog(errors, 1e3 * np.array(seconds), label=label, markersize=3.5, **style)
            axes.invert_xaxis()
            axes.set_xticks(errors[::2])
            axes.xaxis.set_minor_locator(LogLocator(subs=(1,)))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(alpha=0.25)
            if place % COLUMNS == 0:
                axes.set_ylabel("time in ms")
        key = figure.add_subplot(rows, COLUMNS, len(panels) + 1)
        key.axis("off")
        title = "Lower is faster,\nright is more accurate"
        key.legend(*axes.get_legend_handles_labels(), loc="center", frameon=False, title=title)
        figure.savefig(self._directory / "work_precision.png")
