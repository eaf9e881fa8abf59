"""The options of `VTDMethod`, checked as far as they hold for any span and initial state."""

from __future__ import annotations

from math import inf, log10
from typing import Any, NamedTuple

from .._common import Array, as_integer
from .._linalg.pattern import Pattern
from .._problem.matrices import is_operator
from .._problem.sparsity import read_sparsity
from .._problem.tolerance import Tolerance
from .._ranks import ALONE, Ranks
from .._settings import Limits, Method, read_method
from . import options

# An `rtol` this small is a way to say that only `atol` counts.
ONLY_ATOL = 1e-13


class Settings(NamedTuple):
    """Serves any number of runs on states of one size and type."""

    tolerance: Tolerance
    limits: Limits
    scheme: tuple[Any, ...]  # the arguments of `read_method`, but for the digits
    usual_method: Method
    mesh: tuple[Any, Any] | None
    exhaustive: bool  # whether Newton's method runs to rounding level
    monitor: tuple[Any, ...] | None
    band: tuple[int, int] | None
    nonnegative: Array | None
    pattern: Pattern | None
    workers: int | None
    krylov: bool
    preconditioner: Any
    ranks: Ranks
    mass: Any
    jac: Any
    linear_solver: Any
    vectorized: bool
    jit: bool
    constants: dict[str, Any]  # a cache of the constant matrices, as the first run has read them
    guessed: bool = False  # whether the initial states are mere guesses
    largest_part: int = 0  # the most components that any rank has, once they have agreed

    def accuracy(self, y0: Array) -> float:
        """Return the relative error that the tolerances ask for."""
        tolerance = self.tolerance
        if tolerance.tightest >= ONLY_ATOL:
            return tolerance.tightest
        return max(
            tolerance.tightest, tolerance.atol.min(initial=1) / (abs(y0).max(initial=0) or 1)
        )

    def method(self, y0: Array) -> Method:
        """Return the method, whose degree suits that accuracy."""
        if self.tolerance.tightest >= ONLY_ATOL or self.largest_part:
            return self.usual_method
        return _method(self.scheme, self.accuracy(y0))

    def shared(self, largest_part: int, tightest: float, accuracy: float) -> Settings:
        """Return the settings with the values that hold for the whole of a distributed state."""
        tolerance, method = (
            self.tolerance._replace(tightest=tightest),
            _method(self.scheme, accuracy),
        )
        return self._replace(largest_part=largest_part, tolerance=tolerance, usual_method=method)


def _method(scheme: tuple[Any, ...], accuracy: float) -> Method:
    return read_method(-log10(min(accuracy, 1)), *scheme)


def read_settings(
    n: int,
    is_complex: bool,
    affine: bool,
    *,
    r: Any = None,
    k: Any = 0,
    mass: Any = None,
    rtol: Any = None,
    atol: Any = None,
    jac: Any = None,
    jac_sparsity: Any = None,
    lband: Any = None,
    uband: Any = None,
    vectorized: bool = False,
    first_step: Any = None,
    max_step: Any = inf,
    min_step: Any = 0.0,
    fixed_step: Any = None,
    mesh: Any = None,
    tstops: Any = None,
    max_steps: Any = None,
    callback: Any = None,
    progress: Any = False,
    var_index: Any = None,
    linear_solver: Any = None,
    workers: Any = None,
    fun_taylor: Any = None,
    quadrature: Any = None,
    postprocess: Any = 1,
    correction: Any = "residuals",
    cascade: Any = False,
    nonnegative: Any = None,
    jit: Any = False,
    preconditioner: Any = None,
    comm: Ranks | None = None,
) -> Settings:
    """Check the options."""
    ranks, meshed = comm or ALONE, fixed_step is not None or mesh is not None
    tolerance = options.read_tolerance(rtol, atol, var_index, n)
    limits = options.read_limits(first_step, max_step, min_step, tstops)
    scheme = (
        r,
        0 if k is None else k,
        quadrature,
        cascade,
        postprocess,
        correction,
        fun_taylor,
        affine,
    )
    watched = max_steps is not None or callback is not None or progress is not False
    implied = {
        "`comm`": ranks.shared,
        "`preconditioner`": preconditioner is not None,
        "A LinearOperator as `jac`": is_operator(jac),
        "A LinearOperator as `mass`": is_operator(mass),
    }
    if jit not in (True, False):
        raise ValueError(f"`jit` must be True or False, but is {jit!r:.80}.")
    return Settings(
        tolerance,
        limits,
        scheme,
        _method(scheme, tolerance.tightest),
        (fixed_step, mesh) if meshed else None,
        meshed and rtol is None and atol is None,
        (max_steps, callback, progress, ranks) if watched or ranks.shared else None,
        options.read_band(lband, uband, n),
        options.read_nonnegative(nonnegative, n, is_complex),
        None if jac_sparsity is None else read_sparsity(jac_sparsity, n),
        None if workers is None else as_integer("workers", workers, 1),
        options.read_krylov(linear_solver, preconditioner, implied),
        preconditioner, ranks, mass, jac, linear_solver, vectorized, jit, {},
    )  # fmt: skip


NAMES = frozenset(read_settings.__kwdefaults__ or ())
