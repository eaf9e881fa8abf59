"""What the parts of a step cost, estimated from sizes."""

from __future__ import annotations

from typing import NamedTuple

from .._linalg.layout import Layout
from .._problem.problem import Problem

# Rough times in microseconds, fitted on one machine. Only their ratios matter, and no decision
# reads a clock, so that a run is repeatable.
CALL = 1.2  # a call of `fun`,
CALL_PER_EQUATION = 0.2  # written out by component
WRITTEN_OUT = 30  # up to this size,
CALL_PER_ENTRY = 0.012  # and in array operations beyond it
SPARSE_JACOBIAN = 200.0  # building a SciPy sparse matrix
JACOBIAN_PER_ENTRY = {True: 0.002, False: 0.03}  # by whether it is dense
NUMPY_OVERHEAD = 60.0  # of an iteration or a factorisation outside the kernel
# One complex multiply-add of a factorisation and of a solve.
MULTIPLICATION = {
    "dense": (0.0004, 0.0007),
    "banded": (0.0008, 0.001),
    "sparse": (0.0008, 0.003),
    "custom": (0.0008, 0.03),
}
PER_UNKNOWN = {"dense": 0.005, "banded": 0.005, "sparse": 0.3, "custom": 3.0}


class Costs(NamedTuple):
    """Estimated times of the parts of a step."""

    load: float  # `fun` at all nodes
    solve: float  # all shifted systems
    factor: float
    jacobian: float


def estimate_costs(problem: Problem, layout: Layout, stages: int, compiled: bool) -> Costs:
    """Estimate costs from sizes alone."""
    n, jacobian, pattern = layout.n, problem.jacobian, problem.jacobian.pattern
    call = CALL + CALL_PER_EQUATION * min(n, WRITTEN_OUT) + CALL_PER_ENTRY * n
    if jacobian.constant:
        evaluation = call
    elif jacobian.function is None:
        evaluation = call * (pattern.group_count + 1)
    else:
        evaluation = call if pattern.dense else SPARSE_JACOBIAN
        evaluation += JACOBIAN_PER_ENTRY[pattern.dense] * pattern.size
    overhead = 0.0 if compiled else NUMPY_OVERHEAD
    (factor, solve), (to_factor, to_solve) = layout.work(), MULTIPLICATION[layout.name]
    systems, per_unknown = stages / 2, PER_UNKNOWN[layout.name] * n
    return Costs(
        load=stages * call,
        solve=systems * (to_solve * solve + per_unknown / 2) + overhead,
        factor=systems * (to_factor * factor + 2 * per_unknown) + overhead,
        jacobian=evaluation + overhead,
    )
