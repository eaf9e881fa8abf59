"""The options of `VTDMethod`, checked as far as they hold for any span and initial state."""

from __future__ import annotations

from math import inf, log10
from typing import Any

from .._common import Array, as_integer
from .._problem.jacobian import GivenJacobian
from .._problem.mass import Mass
from .._problem.sparsity import read_sparsity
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
    """

    constant_mass: Mass | None = None
    constant_jacobian: GivenJacobian | None = None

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
    ) -> None:
        self.tolerance = options.read_tolerance(rtol, atol, var_index, n)
        self.limits = options.read_limits(first_step, max_step, min_step, tstops)
        self.mesh = None if fixed_step is None and mesh is None else (fixed_step, mesh)
        self.exhaustive = self.mesh is not None and rtol is None and atol is None
        self._scheme = r, 0 if k is None else k
        self._variants = quadrature, cascade, postprocess, correction, fun_taylor, affine
        self._method = self._read_method(self.tolerance.tightest)
        watched = max_steps is not None or callback is not None or progress is not False
        self.monitor = (max_steps, callback, progress) if watched else None
        self.calls_back = callback is not None
        self.band = options.read_band(lband, uband, n)
        self.nonnegative = options.read_nonnegative(nonnegative, n, is_complex)
        self.pattern = None if jac_sparsity is None else read_sparsity(jac_sparsity, n)
        self.workers = None if workers is None else as_integer("workers", workers, 1)
        if linear_solver is not None and not callable(linear_solver):
            raise ValueError(
                f"`linear_solver` must be a function or None, but is {linear_solver!r:.80}."
            )
        if jit not in (True, False):
            raise ValueError(f"`jit` must be True or False, but is {jit!r:.80}.")
        self.mass, self.jac, self.linear_solver = mass, jac, linear_solver
        self.vectorized, self.jit = vectorized, jit

    def _read_method(self, accuracy: float) -> Method:
        return read_method(*self._scheme, -log10(min(accuracy, 1)), *self._variants)

    def method(self, y0: Array) -> Method:
        """Return the method, whose degree suits the digits that the tolerances ask for."""
        tolerance = self.tolerance
        if tolerance.tightest >= ONLY_ATOL:
            return self._method
        absolute = tolerance.atol.min(initial=1) / (abs(y0).max(initial=0) or 1)
        return self._read_method(max(tolerance.tightest, absolute))


NAMES = frozenset(Settings.__init__.__kwdefaults__ or ())
