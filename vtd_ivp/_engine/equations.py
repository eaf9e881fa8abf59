"""The load L[F] in the equations ``M (slopes @ data) = h L[F]`` of each kind of step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._common import Array, Interval, quiet
from .._linalg.blas import mix
from .._problem.problem import Problem
from .._scheme import chebyshev
from .._scheme.arithmetic import Arithmetic
from .._scheme.exact import multiplicities
from .._scheme.rules import gauss_rule, two_point_rule
from .._scheme.tableau import Tableau, node_series, tableau
from .._trace.derivatives import Derivatives
from .constants import CENTRE

# (step, y, data) -> one row per unknown
Load = Callable[[Interval, Array, Array], Array]


@dataclass(frozen=True, slots=True)
class Equations:
    """A tableau and its load."""

    tableau: Tableau
    load: Load | None = None  # None stands for `fun` at the nodes
    has_end: bool = True  # whether the load contains `fun` at the end of the step


def node_points(equations: Equations) -> tuple[float, ...]:
    """Return where to evaluate the Jacobian so that it is exact at every node."""
    table = equations.tableau
    nodes = table.nodes.astype(float)
    # Conditions on derivatives at x = 1 involve the Jacobian's derivatives there.
    beside = np.linspace(nodes[-2] if len(nodes) > 1 else 0, 1, table.right + 1)[1:]
    return (*nodes[:-1].tolist(), *beside.tolist())


@cache
def single_point(table: Tableau) -> tuple[float]:
    """Return where to evaluate a single Jacobian: late in the step, where the guess is worst.

    It is a node, since a pulse between them would make it stiff unseen and so hide its own defect.
    """
    nodes = table.nodes.astype(float)
    return (float(nodes[np.argmin(abs(nodes - CENTRE))]),)


def full_series(table: Tableau, y: Array, data: Array) -> Array:
    """Return the Chebyshev series of the postprocessed solution."""
    series = mix(table.series, data)
    series[0] += y
    return series


def at_nodes(problem: Problem, table: Tableau, step: Interval, y: Array, data: Array) -> Array:
    """Evaluate `fun` at the nodes."""
    with quiet():
        states = data[: table.end + 1] + y
    return problem.rhs.on_step(step, table.nodes, states)


@cache
def radau(r: int, arithmetic: Arithmetic) -> Equations:
    """Set up Q(r, 0)-VTD(r, 0), which is Radau IIA, for a constant mass matrix."""
    return Equations(tableau(r, 0, arithmetic))


def collocation(problem: Problem, table: Tableau, derivatives: Derivatives | None) -> Equations:
    """Set up Q(r, k)-VTD(r, k); `derivatives` may be None for k <= 1."""
    rhs, end = problem.rhs, table.end
    if problem.mass.function is not None:
        return Equations(table, _with_varying_mass(problem, table), has_end=False)
    if table.right == 1:
        return Equations(table)
    assert derivatives is not None

    def load(step: Interval, y: Array, data: Array) -> Array:
        with quiet():
            states = data[: end + 1] + y
        interior = rhs.on_step(step, table.nodes[:end], states[:end])
        with quiet():
            series = full_series(table, y, data)
        taylor = np.vstack([states[end], data[end + 1 : table.stages]])
        return np.vstack([*interior, derivatives.along(step, 1, taylor, series)])

    return Equations(table, load)


def _with_varying_mass(problem: Problem, table: Tableau) -> Load:
    """Move the difference between M at the nodes and the frozen M to the load."""
    mass = problem.mass

    def load(step: Interval, y: Array, data: Array) -> Array:
        values = at_nodes(problem, table, step, y, data)
        with quiet():
            states, slopes = data + y, table.slopes @ data / step.h
        matrices = [mass.at(step.time(x), z) for x, z in zip(table.nodes, states, strict=True)]
        with quiet():
            actual = np.array([m @ slope for m, slope in zip(matrices, slopes, strict=True)])
            return values + (mass.times(slopes) - actual)

    return load


@cache
def _gauss_tableau(r: int, k: int, count: int, arithmetic: Arithmetic) -> Tableau:
    return replace(tableau(r, k, arithmetic), slopes=gauss_rule(r, k, count, arithmetic).slopes)


def gauss(problem: Problem, table: Tableau, derivatives: Derivatives, count: int) -> Equations:
    """Set up VTD(r, k) with `count` Gauss points as its integrator."""
    rule = gauss_rule(table.r, table.k, count, problem.arithmetic)
    rhs, end = problem.rhs, table.end

    def load(step: Interval, y: Array, data: Array) -> Array:
        with quiet():
            states = rule.states @ data + y
        values = rhs.on_step(step, rule.points, states)
        with quiet():
            result = rule.from_values @ values
            if table.right == 1:
                return result
            taylor = np.vstack([data[end] + y, data[end + 1 : table.stages - 1]])
            series = full_series(table, y, data)
        ends = derivatives.along(step, 1, taylor, series)
        with quiet():
            return result + rule.from_taylor @ ends

    return Equations(_gauss_tableau(table.r, table.k, count, problem.arithmetic), load, False)


def cascade(problem: Problem, table: Tableau, derivatives: Derivatives) -> Equations:
    """Set up an affine problem whose forcing has passed the full interpolation cascade."""
    assert problem.affine is not None
    r, k, end, arithmetic = table.r, table.k, table.end, problem.arithmetic
    top = 2 * r - k
    interior = chebyshev.basis(table.nodes[:end], r + 2)
    latest: dict[Interval, Array] = {}

    def forcing(step: Interval, y: Array) -> Array:
        ends = [
            derivatives.forcing(step, x, count, y) for x, count in enumerate(multiplicities(top))
        ]
        with quiet():
            series = two_point_rule(top, arithmetic) @ np.vstack(ends)
            for level in range(r - k - 1, 0, -1):
                series = chebyshev.drop_degree(
                    series, node_series(r + level, k + 2 * level, arithmetic)
                )
            return np.vstack([interior @ series, ends[1][: table.right]])

    def load(step: Interval, y: Array, data: Array) -> Array:
        if step not in latest:
            latest.clear()
            latest[step] = forcing(step, y)
        with quiet():
            states = data[: table.stages].copy()
            states[: end + 1] += y
            return latest[step] - problem.affine_product(states)

    return Equations(table, load, has_end=False)
