"""The choice of engine for a problem."""

from __future__ import annotations

from functools import cache
from typing import Any

from .. import _compiled
from .._linalg.layout import Layout
from .._problem.problem import Problem
from .._scheme.arithmetic import DOUBLE
from .._scheme.tableau import Tableau
from .engine import Engine

# Beyond this size a dense problem spends its time in LAPACK, whoever calls it.
LARGEST_DENSE_IN_KERNEL = 300


@cache
def _tables(table: Tableau) -> Any:
    return _compiled.kernel.Tables(table)


def make_engine(problem: Problem, layout: Layout) -> Engine:
    """Return the kernel's engine where it applies, and NumPy's elsewhere."""
    small = layout.name == "dense" and layout.n <= LARGEST_DENSE_IN_KERNEL
    compiled = (
        _compiled.kernel is not None
        and (small or layout.name == "banded")
        and problem.arithmetic is DOUBLE
        and problem.rhs.dtype.kind == "f"
        and problem.mass.function is None
    )
    problem.stats.kernel, problem.stats.linear_algebra = compiled, layout.name
    return (
        _compiled.kernel.Engine(problem, layout, _tables) if compiled else Engine(problem, layout)
    )
