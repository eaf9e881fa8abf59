"""What the solvers are asked for, and the references that their answers are compared with.

trajectories.npz holds a reference at the output times for each of the small and large problems.
Where a solution is published, its last column agrees with it; tests/test_examples.py checks that.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
from grids import Cube, Heat, allen_cahn
from problems import PROBLEMS, Problem, brusselator_2d
from scipy import linalg, sparse
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime

OUTPUT_TIMES = 41
LOGARITHMIC_BEYOND = 1e6
STORED_COMPONENTS = 400  # larger systems are compared on an even sample
NARROW_BAND = 10
REFERENCE_RTOL, REFERENCE_STAGES = 1e-11, 5
TRAJECTORIES = Path(__file__).with_name("trajectories.npz")


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with its output times, and what is worked out for the solvers before timing."""

    problem: Problem
    times: np.ndarray
    find_reference: Callable[[], np.ndarray] | None = None

    @cached_property
    def reference(self) -> np.ndarray:
        return self.find_reference()

    def error(self, y: np.ndarray) -> float:
        """Return the largest |y - ref| / (|ref| + atol/rtol) over times and components."""
        scale = abs(self.reference) + self.problem.atol_over_rtol
        return (abs(sample(y) - self.reference) / scale).max()

    def residual(self, t: float, y: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The implicit form, which the DAE solvers take."""
        return self.problem.mass @ slope - self.problem.fun(t, y)

    @cached_property
    def pattern(self) -> sparse.csc_matrix | None:
        """The sparsity pattern, if the problem reveals one."""
        problem, pattern = self.problem, self.problem.jac_sparsity
        if pattern is None and problem.jac is not None:
            pattern = problem.jac(problem.t_span[0], problem.y0 + 1.0)
        if not sparse.issparse(pattern):
            return None
        if problem.mass is not None:
            pattern = abs(pattern) + abs(problem.mass)
        return sparse.csc_matrix(pattern != 0, dtype=float).sorted_indices()

    @cached_property
    def band(self) -> int | None:
        """The half bandwidth, if it is narrow."""
        if self.pattern is None:
            return None
        rows, columns = self.pattern.nonzero()
        band = int(abs(rows - columns).max())
        return band if band <= NARROW_BAND else None

    @cached_property
    def initial_slope(self) -> np.ndarray:
        """A consistent y'(t0) for a DAE of index 1, which the implicit-form peers need."""
        problem, start = self.problem, np.r_[self.problem.t_span[0], self.problem.y0]
        mass = sparse.csr_matrix(problem.mass).toarray()
        constraints = linalg.null_space(mass.T)
        # Differentiating the constraints supplies the equations that the mass matrix lacks.
        rates = constraints.T @ approx_fprime(start, lambda z: problem.fun(z[0], z[1:]))
        given = problem.fun(start[0], problem.y0) - constraints @ rates[:, 0]
        return linalg.solve(mass + constraints @ rates[:, 1:], given)


def output_times(problem: Problem) -> np.ndarray:
    t0, t1 = problem.t_span
    if t1 > LOGARITHMIC_BEYOND:
        return np.geomspace(1e-5, t1, OUTPUT_TIMES)
    return np.linspace(t0, t1, OUTPUT_TIMES + 1)[1:]


def sample(y: np.ndarray) -> np.ndarray:
    return y[:: -(-len(y) // STORED_COMPONENTS)]


def stored(name: str) -> Case:
    """Compare with trajectories.npz."""
    problem = brusselator_2d() if name == "bruss2d" else PROBLEMS[name]

    def load() -> np.ndarray:
        with np.load(TRAJECTORIES) as trajectories:
            return trajectories[name]

    return Case(problem, output_times(problem), load)


def dae(name: str) -> Case:
    """Compare with a tight run of solve_dae's Radau, which must end at the published values."""
    problem = PROBLEMS[name]

    def solve() -> np.ndarray:
        from solve_dae.integrate import solve_dae

        y, slope, states = problem.y0, case.initial_slope, []
        # Ending a run at each output time keeps its less accurate interpolant out.
        for span in pairwise([problem.t_span[0], *case.times]):
            result = solve_dae(
                case.residual, span, y, slope, stages=REFERENCE_STAGES,
                rtol=REFERENCE_RTOL, atol=REFERENCE_RTOL,
            )  # fmt: skip
            y, slope = result.y[:, -1], result.yp[:, -1]
            states.append(y)
        np.testing.assert_allclose(y, problem.reference, REFERENCE_RTOL, REFERENCE_RTOL)
        return np.transpose(states)

    case = Case(problem, output_times(problem), solve)
    return case


def undisclosed(problem: Problem) -> Case:
    """Withhold Jacobian and pattern; compare with a tight run of Radau that has them."""
    times = output_times(problem)

    def solve() -> np.ndarray:
        result = solve_ivp(
            problem.fun, problem.t_span, problem.y0, "Radau", times, jac=problem.jac,
            jac_sparsity=problem.jac_sparsity, rtol=REFERENCE_RTOL, atol=REFERENCE_RTOL,
        )  # fmt: skip
        return sample(result.y)

    return Case(replace(problem, jac=None, jac_sparsity=None), times, solve)


def hidden_brusselator(cells: int) -> Case:
    problem = brusselator_2d(cells)
    return undisclosed(replace(problem, name=f"bruss{problem.y0.size}"))


def heat(cells: int) -> Case:
    """Compare with the semidiscrete solution, so that the mesh's error does not count."""
    model = Heat(cells)
    times = output_times(model.problem)
    return Case(model.problem, times, lambda: sample(model.semidiscrete(times)))


def cube(points: int) -> Case:
    model = Cube(points)
    times = output_times(model.problem)
    return Case(model.problem, times, lambda: sample(model.exact(times)))


def hidden_allen_cahn(cells: int) -> Case:
    return undisclosed(allen_cahn(cells))
