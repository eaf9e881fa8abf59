"""The command line and the figure that all examples share."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt

INCHES, DPI = (7, 3.5), 110
STYLE = {"font.size": 9, "axes.titlesize": 10, "axes.grid": True, "grid.alpha": 0.25}


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("output", nargs="?", help="save the figure here instead of showing it")
    return parser


@contextmanager
def panels(count: int, output: str | None, **options: Any) -> Iterator[Any]:
    """Yield a row of axes; afterwards save the figure to `output`, or show it if that is None."""
    with plt.rc_context(STYLE):
        figure, axes = plt.subplots(
            1, count, figsize=INCHES, dpi=DPI, layout="constrained", **options
        )
        yield axes
        if output is None:
            plt.show()
        else:
            figure.savefig(output)
        plt.close(figure)
