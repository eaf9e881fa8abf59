"""The options of `VTDMethod`, checked as far as they hold for any span and initial state."""

from __future__ import annotations

from math import inf, log10
from typing import Any

from .._common import Array, as_integer
from .._problem.jacobian import GivenJacobian
from .._problem.mass import Mass
from .._problem.matrices import is_operator
from .._problem.sparsity import read_sparsity
from .._ranks import ALONE, Ranks
from .._settings import Method, read_method
from . import options

# An `rtol` this small is a way to say that only `atol` counts.
ONLY_ATOL = 1e-13


class Settings:
    """Serves any number of runs on states of one size and type.

    Attributes
    ----------
    constant_mass, constant_jacobian
        As the first run has read them, for the later ones to copy.
    largest_part : int
        The most components that any rank has, or 0 until the ranks have agreed.
    """

    constant_mass: Mass | None = None
    constant_jacobian: GivenJacobian | None = None
    largest_part = 0

    def __init__(
        self,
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
    ) -> None:
        comm = comm or ALONE
        self.tolerance = options.read_tolerance(rtol, atol, var_index, n)
        self.limits = options.read_limits(first_step, max_step, min_step, tstops)
        self.mesh = None if fixed_step is None and mesh is None else (fixed_step, mesh)
        self.exhaustive = self.mesh is not None and rtol is None and atol is None
        self._scheme = r, 0 if k is None else k
        self._variants = quadrature, cascade, postprocess, correction, fun_taylor, affine
        self._method = self._read_method(self.tolerance.tightest)
        watched = max_steps is not None or callback is not None or progress is not False
        self.monitor = (max_steps, callback, progress, comm) if watched or comm.shared else None
        self.calls_back = callback is not None
        self.band = options.read_band(lband, uband, n)
        self.nonnegative = options.read_nonnegative(nonnegative, n, is_complex)
        self.pattern = None if jac_sparsity is None else read_sparsity(jac_sparsity, n)
        self.workers = None if workers is None else as_integer("workers", workers, 1)
        implied = {
            "`comm`": comm.shared,
            "`preconditioner`": preconditioner is not None,
            "A LinearOperator as `jac`": is_operator(jac),
            "A LinearOperator as `mass`": is_operator(mass),
        }
        self.krylov = options.read_krylov(linear_solver, preconditioner, implied)
        self.preconditioner, self.ranks = preconditioner, comm
        if jit not in (True, False):
            raise ValueError(f"`jit` must be True or False, but is {jit!r:.80}.")
        self.mass, self.jac, self.linear_solver = mass, jac, linear_solver
        self.vectorized, self.jit = vectorized, jit

    def _read_method(self, accuracy: float) -> Method:
        return read_method(*self._scheme, -log10(min(accuracy, 1)), *self._variants)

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
            return self._method
        return self._read_method(self.accuracy(y0))

    def share(self, largest_part: int, tightest: float, accuracy: float) -> None:
        """Take the values that hold for the whole of a distributed state."""
        self.largest_part, self.tolerance.tightest = largest_part, tightest
        self._method = self._read_method(accuracy)


NAMES = frozenset(Settings.__init__.__kwdefaults__ or ())
