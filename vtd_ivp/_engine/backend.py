"""The choice of engine for a problem."""

from __future__ import annotations

from typing import Any

from .. import _compiled
from .._common import Array
from .._linalg.layout import Layout
from .._problem.problem import Problem
from .._scheme.arithmetic import DOUBLE
from .corrector import ArrayCorrector
from .follower import ArrayFollower
from .interface import Engine, Follower, Retracer
from .linear import LinearStage
from .polynomial import ArrayPolynomial
from .probe import ArrayProbe
from .turning import TurningStage


def array_engine(problem: Problem, layout: Layout) -> Engine:
    """Return the engine on NumPy."""
    polynomial, mass = ArrayPolynomial(problem), problem.mass
    kind = TurningStage if mass.function is not None and mass.singular else LinearStage
    linear = kind(problem, polynomial, layout)
    corrector = ArrayCorrector(problem, polynomial, linear)
    return Engine(polynomial, corrector, ArrayProbe(problem, polynomial, linear))


def in_kernel(problem: Problem) -> bool:
    """Tell whether the kernel's engine applies."""
    return (
        _compiled.kernel is not None
        and problem.arithmetic is DOUBLE
        and problem.rhs.dtype.kind == "f"
        and problem.mass.function is None
        and not (problem.mass.pattern.opaque or problem.rhs.ranks.shared)
    )


def make_engine(problem: Problem, layout: Layout) -> Engine:
    """Return the kernel's engine where it applies, and NumPy's elsewhere."""
    compiled = in_kernel(problem)
    problem.stats.kernel, problem.stats.linear_algebra = compiled, layout.name
    return (_compiled.kernel.make_engine if compiled else array_engine)(problem, layout)


def make_follower(problem: Problem, directions: Any, inflow: Array) -> Follower:
    """Return the part for the tangents, in the engine that the state has.

    Their right-hand sides are those that `directions` gives, plus what is in `inflow` just then.
    """
    kind = _compiled.kernel.LaneFollower if in_kernel(problem) else ArrayFollower
    return kind(problem, directions, inflow)


def quick_retracer(problem: Problem, follower: Follower) -> Retracer | None:
    """Return the kernel's part for adjoints, which serves where `fun` is recorded."""
    return _compiled.kernel.LaneRetracer(follower) if in_kernel(problem) else None
