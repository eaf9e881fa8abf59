"""The solver class that `solve_ivp` drives."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DenseOutput, OdeSolver

from ._common import Array, StepFailure, stopped, warn
from ._doses import Dose, Reset
from ._events.agenda import agenda_of
from ._problem.affine import as_affine
from ._problem.native import as_function
from ._ranks import ALONE, Communicator
from ._run.caller import events_of_caller, without_args
from ._setup.distributed import agree, check_part
from ._setup.handing import hand_over
from ._setup.settings import read_settings
from ._setup.setup import Setup
from ._stats import Stats
from ._trace.companions import Companions


def _counter(name: str) -> Any:
    return property(
        lambda self: getattr(self._stats, name),
        lambda self, value: setattr(self._stats, name, value),
    )


class VTDMethod(OdeSolver):
    """Variational time discretization VTD(r, k) for ``M y' = fun(t, y)``.

    An implicit method of any order for stiff problems and DAEs, whose dense output meets the
    tolerance. Pass the class to `scipy.integrate.solve_ivp` as ``method``, and its options as
    keywords. A subclass may set `r` and `k` as class attributes. The options come in this order:

    ================== ==========================================================================
    The problem        `mass`, `var_index`, `nonnegative`, `tstops`, `doses`, `resets`
    Accuracy and speed `rtol`, `atol`, `jit`
    The Jacobian       `jac`, `jac_sparsity`, `lband`, `uband`, `vectorized`
    Linear systems     `linear_solver`, `preconditioner`, `workers`, `comm`
    Step sizes         `first_step`, `max_step`, `min_step`, `fixed_step`, `mesh`
    Watching a run     `max_steps`, `callback`, `progress`
    The scheme         `r`, `k`, `fun_taylor`, `quadrature`, `postprocess`, `correction`,
                       `cascade`
    ================== ==========================================================================

    Parameters
    ----------
    fun : callable or scipy.LowLevelCallable
        Right-hand side ``fun(t, y)``, real or complex like `y0`, or an `AffineRHS`. Machine code
        has the type ``int (double t, double *y, double *out, void *user_data)`` and takes no
        ``args``; a result other than 0 counts like NaN.
    t0 : float
        Initial time.
    y0 : array_like, shape (n,)
        Initial state. With a singular `mass` an inconsistent one is corrected, with a warning.
    t_bound : float
        Final time, which may be infinite or lie before `t0`.
    mass : array_like, sparse matrix, LinearOperator or callable, optional
        The matrix M, of shape (n, n) or, for a diagonal, (n,); or a function ``mass(t, y)``,
        which does not receive ``args``. A singular or varying one needs ``k = 0``.
    var_index : array_like, shape (n,), optional
        For a DAE of index 2 or 3, the index of each variable.
    nonnegative : bool or array_like, optional
        True, indices or a mask: components that are never negative, in calls of `fun` or in the
        output. One that the equations would drive below zero is held there.
    tstops : array_like, optional
        Times that steps hit exactly and where `fun` may jump. Those outside the span are
        ignored. They are added to a fixed mesh.
    doses : list of Dose, optional
        Amounts that are added to components at known times, at once or as infusions.
    resets : list of Reset, optional
        Changes of the state at known times, or where a function crosses zero. Neither these nor
        doses go with `comm` or an index above 1.
    rtol, atol : float or array_like, optional
        Each component's error estimate is kept below ``atol + rtol * abs(y)``. The defaults are
        1e-3 and 1e-6.
    jit : bool, optional
        Record `fun`, which must then be free of side effects, and run the recording in its
        place. That also gives the exact Jacobian, and stops at all switches in time. A `fun` that
        cannot be recorded is called plainly, with a warning.
    jac : array_like, sparse matrix, LinearOperator or callable, optional
        Jacobian of `fun`, constant or as ``jac(t, y)``. By default it is found by differences.
    jac_sparsity : array_like or sparse matrix, optional
        Where the Jacobian may be nonzero; ignored if `jac` is given. Without it, a system of 40
        or more equations is searched for its pattern, for a few times sqrt(n) calls of `fun`.
    lband, uband : int, optional
        Diagonals of the Jacobian below and above the main one. A dense `jac` must then be
        packed as for LSODA: ``packed[uband + i - j, j] = jac[i, j]``.
    vectorized : bool, optional
        Whether `fun` takes states as columns, shape (n, m). It speeds up only differences.
    linear_solver : {"direct", "krylov"} or callable, optional
        Whether to factorise or to iterate. By default the solver chooses; a LinearOperator,
        `preconditioner` and `comm` imply "krylov". Without `jac` or a pattern, that takes
        products by differences and stores no matrix.

        A function ``linear_solver(matrix)`` returns one that solves ``matrix @ x = b`` and returns
        ``x`` or ``(x, info)``. The matrix is ``shift * M - h * J``, real or complex, and a CSC
        array if M and J are sparse. If either function raises LinAlgError, RuntimeError or
        ArithmeticError, or the solution is poor, the step is tried again with a smaller size.
    preconditioner : callable, optional
        ``preconditioner(t, y, gamma)`` returns a function that roughly solves
        ``(M - gamma * J) @ x = b``. All of that is real for a real problem. It does not receive
        ``args``, and the same three errors cost a retry.
    workers : int, optional
        Threads for SuperLU's factors or a custom solver, on whose number no result depends. By
        default SuperLU uses all cores. If it is given, the solver does not choose to
        iterate.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks over which the state is spread. `y0`, `fun`, the tolerances and the operators
        are then this rank's part. It needs ``k = 0`` and a constant, regular `mass`.
    first_step, max_step, min_step : float, optional
        The first step size, and bounds on all. A run that needs a step below `min_step` fails.
    fixed_step : float, optional
        Take steps of this size, and a shorter last one, without error control. Newton's method
        then runs to rounding level unless `rtol` or `atol` is given.
    mesh : array_like, optional
        Like `fixed_step`, with these mesh points from `t0` to `t_bound`.
    max_steps : int, optional
        The run stops with status -1 after this many steps.
    callback : callable, optional
        Called after each step with a record that has the attributes ``t_old``, ``t``, ``y``,
        ``h``, ``r``, ``error`` (the estimate over the tolerance), ``iterations`` and ``steps``.
        If it returns True or raises StopIteration, the run stops with status -1.
    progress : bool, optional
        Show a progress bar. This needs tqdm.
    r : int or None, optional
        Polynomial degree, at most 12. By default the solver chooses.
    k : int, optional
        Regularity, from 0 to ``r + 1``. The default 0 is discontinuous Galerkin, and 1 is
        continuous Galerkin-Petrov. The order is ``2 r - k + 1`` at the mesh points and ``r + 2``
        between them, and the dense output has ``(k + 1) // 2`` continuous derivatives. Only even
        `k` damps stiff components.
    fun_taylor : callable, optional
        ``fun_taylor(t, Y)`` returns the Taylor coefficients in ``s`` of
        ``fun(t + s, Y[0] + Y[1] s + Y[2] s**2 + ...)``, in the shape (m, n) of ``Y``. It does
        not receive ``args``. By default, ``k >= 2`` gets them from a recording, from Taylor
        arithmetic or by sampling.
    quadrature : int, optional
        Integrate with this many Gauss points, at least ``r + 1 - (k + 1) // 2``, in place of the
        assigned rule Q(r, k).
    postprocess : int, optional
        Number of postprocessing steps for the dense output, from 1 to ``r - k + 1``.
    correction : {"residuals", "jumps"}, optional
        What the steps after the first one correct.
    cascade : bool, optional
        Interpolate the forcing of an `AffineRHS` so that every postprocessing step gains an
        order.
    **extraneous
        Other options have no effect and cause a warning.

    Attributes
    ----------
    n, status, t_bound, direction, t, y, t_old, step_size, nfev, njev, nlu
        As in `scipy.integrate.OdeSolver`. Each shifted system counts in ``nlu``, and so does each
        preconditioner. Products by differences count in ``nfev``. Assigning to `t`, `y`,
        `t_bound` or `max_step`, or changing `y` in place, restarts the solver from there.

    References
    ----------
    .. [1] S. Becher and G. Matthies, "Variational time discretizations of higher order and
           higher regularity", BIT Numerical Mathematics, 2021.
           https://doi.org/10.1007/s10543-021-00851-6

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> from vtd_ivp import VTDMethod
    >>> res = solve_ivp(lambda t, y: -y, (0, 2), [1.0], method=VTDMethod, mass=[[2.0]])
    >>> print(res.y[:, -1].round(4))
    [0.3679]
    """

    r: int | None = None
    k: int = 0
    t: float
    y: Array
    direction: float

    nfev, njev, nlu = _counter("nfev"), _counter("njev"), _counter("nlu")

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        *,
        r: int | None = None,
        k: int | None = None,
        mass: Any = None,
        rtol: ArrayLike | None = None,
        atol: ArrayLike | None = None,
        jac: Any = None,
        jac_sparsity: Any = None,
        lband: int | None = None,
        uband: int | None = None,
        vectorized: bool = False,
        first_step: float | None = None,
        max_step: float = inf,
        min_step: float = 0.0,
        fixed_step: float | None = None,
        mesh: ArrayLike | None = None,
        tstops: ArrayLike | None = None,
        max_steps: int | None = None,
        callback: Callable[[Any], Any] | None = None,
        progress: bool = False,
        var_index: ArrayLike | None = None,
        linear_solver: str | Callable[[Any], Callable[[Array], Any]] | None = None,
        workers: int | None = None,
        fun_taylor: Callable[[float, Array], ArrayLike] | None = None,
        quadrature: int | None = None,
        postprocess: int = 1,
        correction: str = "residuals",
        cascade: bool = False,
        nonnegative: bool | ArrayLike | None = None,
        jit: bool = False,
        preconditioner: Callable[[float, Array, float], Callable[[Array], Any]] | None = None,
        comm: Any = None,
        doses: Sequence[Dose] | None = None,
        resets: Sequence[Reset] | None = None,
        **extraneous: Any,
    ) -> None:
        self._stats, fun, caller = Stats(), as_function(fun), events_of_caller(self)
        ranks, jac = ALONE if comm is None else Communicator(comm), without_args(jac)
        with ranks.together():
            super().__init__(fun, float(t0), y0, float(t_bound), vectorized, support_complex=True)
            # The base's closures refer to the solver, which would keep its factors alive.
            del self.fun, self.fun_single, self.fun_vectorized
            self.y = np.array(self.y)
            if extraneous:
                names = ", ".join(f"`{name}`" for name in extraneous)
                warn(f"The following arguments have no effect for a chosen solver: {names}.")
            settings = read_settings(
                self.n, self.y.dtype.kind == "c", as_affine(fun) is not None,
                r=self.r if r is None else r, k=self.k if k is None else k, mass=mass, rtol=rtol,
                atol=atol, jac=jac, jac_sparsity=jac_sparsity, lband=lband, uband=uband,
                vectorized=vectorized, first_step=first_step, max_step=max_step, min_step=min_step,
                fixed_step=fixed_step, mesh=mesh, tstops=tstops, max_steps=max_steps,
                callback=callback, progress=progress, var_index=var_index,
                linear_solver=linear_solver, workers=workers, fun_taylor=fun_taylor,
                quadrature=quadrature, postprocess=postprocess, correction=correction,
                cascade=cascade, nonnegative=nonnegative, jit=jit, preconditioner=preconditioner,
                comm=ranks,
            )  # fmt: skip
            agenda = None
            if doses is not None or resets is not None:
                agenda = agenda_of(doses, resets, self.n, Companions())
            if ranks.shared and agenda is not None:
                raise ValueError("`comm` is not supported with `doses` or `resets`.")
            if ranks.shared:
                check_part(settings, fun, self.t, self.y, self.t_bound)
        if isinstance(ranks, Communicator):
            settings = agree(ranks, settings, self.t, self.y, self.t_bound)
        setup = Setup(settings, fun, jac, self.t, self.y, self.t_bound, self._stats, agenda)
        self.r, self.k, self.max_step = setup.method.r, setup.method.k, settings.limits.max_step
        self._handover = hand_over(setup, caller, self.t, self.y, self.t_bound)

    def __deepcopy__(self, memo: dict[int, Any]) -> VTDMethod:
        twin: Any = copy.copy(self)
        memo[id(self)] = twin
        own = {name: value for name, value in vars(self).items() if name != "_handover"}
        vars(twin).update(copy.deepcopy(own, memo))
        twin._handover = self._handover.twin(twin._stats)
        return twin

    def fun(self, t: float, y: Array) -> Array:
        """Evaluate the right-hand side and count the call, as `OdeSolver` offers it."""
        self.nfev += 1
        return self.fun_single(t, y)

    def fun_single(self, t: float, y: Array) -> Array:
        """Evaluate the right-hand side at one state, without counting."""
        return self._fun(t, y[:, None]).ravel() if self.vectorized else self._fun(t, y)

    def fun_vectorized(self, t: float, y: Array) -> Array:
        """Evaluate the right-hand side at the columns of `y`, without counting."""
        if self.vectorized:
            return self._fun(t, y)
        values = np.empty_like(y)
        for index, column in enumerate(y.T):
            values[:, index] = self._fun(t, column)
        return values

    def _step_impl(self) -> tuple[bool, str | None]:
        handover = self._handover
        try:
            handover.advance(self.t, self.y, self.t_bound, self.max_step)
        except StepFailure as failure:
            return False, stopped(self.t, failure)
        self.t, self.y, self.direction = handover.t, handover.y, handover.direction
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        return self._handover.interpolant()
