# compiled
"""What the parts of a step cost, estimated from sizes."""

from __future__ import annotations

from .._engine.backend import in_kernel
from .._linalg.layout import Layout
from .._problem.problem import Problem

# Rough times in microseconds, fitted on one machine. Only their ratios matter, and no decision
# reads a clock, so that a run is repeatable.
CALL = 1.2  # a call of `fun`,
CALL_PER_EQUATION = 0.2  # written out by component
WRITTEN_OUT = 30  # up to this size,
CALL_PER_ENTRY = 0.012  # and in array operations beyond it
RECORDED = 0.03  # a recording's share of an iteration, per stage,
RECORDED_PER_OPERATION = 0.0004
RECORDED_ALONE = 5  # and how many such shares it takes on one state alone
SPARSE_JACOBIAN = 200.0  # building a SciPy sparse matrix
OPAQUE_JACOBIAN = 4  # calls
JACOBIAN_PER_ENTRY = {True: 0.002, False: 0.03}  # by whether it is dense
PYTHON_OVERHEAD = 60.0  # of an iteration or a factorisation that NumPy takes part in
# One complex multiply-add of a factorisation and of a solve, and the rest for each unknown.
LINEAR = {
    "dense": (0.0004, 0.0007, 0.005),
    "banded": (0.0008, 0.001, 0.005),
    "static": (0.0003, 0.0004, 0.005),
    "sparse": (0.0008, 0.003, 0.3),
    "custom": (0.0008, 0.03, 3.0),
    "krylov": (0.004, 0.004, 0.1),
}


class Costs:
    """Estimated times: of a call, of a Jacobian, and per stage of a solve and of the factors."""

    iterative: bool
    solve: float
    factor: float
    overhead: float
    base_overhead: float
    jacobian: float
    call: float

    def __init__(self, problem: Problem, layout: Layout) -> None:
        n, jacobian, compiled = problem.size, problem.jacobian, in_kernel(problem)
        pattern, self.iterative = jacobian.pattern, layout.name == "krylov"
        self.call = CALL + CALL_PER_EQUATION * min(n, WRITTEN_OUT) + CALL_PER_ENTRY * n
        trace = problem.rhs.trace if problem.rhs.cheap else None
        if trace is not None:
            program = trace.machine.program
            operations = program.size + program.products / 4 + 10 * n
            self.call = RECORDED + RECORDED_PER_OPERATION * operations
        if jacobian.constant:
            self.jacobian = self.call
        elif pattern.opaque:
            self.jacobian = OPAQUE_JACOBIAN * self.call
        elif jacobian.exact and trace is not None:
            self.jacobian = RECORDED_ALONE * self.call + JACOBIAN_PER_ENTRY[True] * pattern.size
        elif jacobian.function is None:
            self.jacobian = self.call * (pattern.group_count + 1) * (RECORDED_ALONE if trace else 1)
        else:
            self.jacobian = self.call if pattern.dense else SPARSE_JACOBIAN
            self.jacobian += JACOBIAN_PER_ENTRY[pattern.dense] * pattern.size
        static = compiled and layout.name == "sparse" and layout.in_lanes()
        stored = static or layout.name in ("dense", "banded")
        self.overhead = 0.0 if compiled and stored else PYTHON_OVERHEAD
        self.base_overhead = 0.0 if compiled else PYTHON_OVERHEAD
        self.jacobian += self.base_overhead
        factor, solve = layout.work()
        to_factor, to_solve, per_unknown = LINEAR["static" if static else layout.name]
        self.solve = (to_solve * solve + per_unknown * n / 2) / 2
        self.factor = (to_factor * factor + 2 * per_unknown * n) / 2

    def iteration(self, stages: int) -> float:
        """Return the time of one Newton iteration."""
        return stages * (self.call + self.solve) + self.overhead
