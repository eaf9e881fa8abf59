"""The public face of repeated solves."""

from __future__ import annotations

import copy
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable, sparse
from scipy.optimize import OptimizeResult

from .._common import StepFailure
from .._trace.archive import Notice
from . import ensemble, request
from .result import result_of
from .solver import Solver, Task


class Model:
    """The equations ``M y' = fun(t, y, p)``, to be solved many times.

    It records `fun` once, with `p` as an input, and makes the steps of `VTDMethod` in a compiled
    loop. Threads may share a model, and no result depends on the solves before it.

    Parameters
    ----------
    fun : callable or scipy.LowLevelCallable
        ``fun(t, y, p)``, or ``fun(t, y)`` if the solves get no `p`. Machine code gets a pointer
        to `p` as its user data.
    jit : bool, optional
        Whether to record `fun`, which must then be free of side effects. One that cannot be
        recorded is called plainly, with one warning. If a value that it reads changes between
        solves, it is recorded again.
    **options
        Those of `VTDMethod` but `comm`. Arrays among them are copied. A function `jac` also
        gets `p`.

    See Also
    --------
    VTDMethod : The same steps within `scipy.integrate.solve_ivp`.

    Notes
    -----
    A model can be pickled if `fun` and the options can. That only carries it between processes
    that run the same version of this package.

    Examples
    --------
    >>> from vtd_ivp import Model
    >>> decay = Model(lambda t, y, p: -p[0] * y, rtol=1e-8)
    >>> res = decay.solve((0, 2), [1.0], [0.5], t_eval=[2], sensitivities="p")
    >>> print(res.y.round(4), res.dy_dp.round(4))
    [[0.3679]] [[[-0.7358]]]
    >>> print(decay.solve_many((0, 2), [1.0], [[0.5], [1.0]], t_eval=[2]).y.round(4).ravel())
    [0.3679 0.1353]
    """

    def __init__(self, fun: Callable[..., Any], *, jit: bool = True, **options: Any) -> None:
        if not (callable(fun) or isinstance(fun, LowLevelCallable)):
            raise ValueError(f"`fun` must be a function, but is {fun!r:.80}.")
        request.check_names(options)
        for name, value in options.items():
            if isinstance(value, np.ndarray | list) or sparse.issparse(value):
                options[name] = copy.deepcopy(value)
        self._solver = Solver(fun, {**options, "jit": jit}, Notice())

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solver": (self._solver.fun, self._solver.options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fun, options = state["_solver"]
        vars(self).update(state, _solver=Solver(fun, options, Notice()))

    def solve(
        self,
        t_span: tuple[float, float],
        y0: ArrayLike,
        p: ArrayLike | None = None,
        *,
        t_eval: ArrayLike | None = None,
        dense_output: bool = False,
        events: Any = None,
        sensitivities: str | tuple[str, ...] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        """Solve one initial value problem.

        Parameters
        ----------
        t_span : pair of float
            The initial and the final time.
        y0 : array_like, shape (n,)
            Initial state.
        p : array_like, shape (n_p,), optional
            Real parameters. `fun`, `jac` and the events get them as a third argument.
        t_eval : array_like, optional
            Sorted times within `t_span` at which to store the solution. By default, the ends of
            the steps.
        dense_output : bool, optional
            Whether to return a `VTDSolution` as ``sol``.
        events : callable or list of callable, optional
            As in `scipy.integrate.solve_ivp`, with the attributes ``terminal`` and ``direction``.
            They are searched on each step's polynomial, so close crossings are all found.
        sensitivities : {"p", "y0", ("p", "y0")}, optional
            Also return the derivatives of the solution. Each, times the size of its parameter or
            initial value, or times 1 if that is zero, is held to the tolerances of the state.
        **options
            Override those of the model.

        Returns
        -------
        scipy.optimize.OptimizeResult
            The fields of the result of `scipy.integrate.solve_ivp`, and ``stats`` as in
            `VTDSolution`. If asked for, ``dy_dp`` of shape (n, n_p, n_points) and ``dy_dy0`` of
            shape (n, n, n_points).

        Raises
        ------
        ValueError
            For a wrong shape, a value that is not finite or an unknown option; and for
            `sensitivities` with a complex state, ``k > 0``, a variant of the method, a varying
            mass matrix, an index above 1, `nonnegative`, a fixed mesh or Krylov solves.
        """
        task = _task(t_span, y0, p, 1, t_eval, dense_output, events, sensitivities, options)
        outcome = self._solver.solve(task, self._solver.settings(task, options))
        if outcome.error is not None and not isinstance(outcome.error, StepFailure):
            raise outcome.error
        return result_of(task, outcome)

    def solve_many(
        self,
        t_span: tuple[float, float],
        y0: ArrayLike,
        p: ArrayLike | None = None,
        *,
        t_eval: ArrayLike,
        sensitivities: str | tuple[str, ...] | None = None,
        executor: Executor | None = None,
        progress: bool = False,
        **options: Any,
    ) -> OptimizeResult:
        """Solve an ensemble of m initial value problems.

        Parameters
        ----------
        t_span : pair of float
            The initial and the final time of all members.
        y0 : array_like, shape (n,) or (m, n)
            Initial states.
        p : array_like, shape (n_p,) or (m, n_p), optional
            Parameters. At least one of `y0` and `p` has the leading axis.
        t_eval : array_like
            Sorted times within `t_span` at which to store the solutions.
        sensitivities : {"p", "y0", ("p", "y0")}, optional
            As in `solve`.
        executor : concurrent.futures.Executor, optional
            Runs chunks of members, with the same results as without. Threads gain nothing. For
            processes, `fun` and the options must be picklable.
        progress : bool, optional
            Show a progress bar. This needs tqdm.
        **options
            Override those of the model.

        Returns
        -------
        scipy.optimize.OptimizeResult
            ``t``; and with a leading axis of members ``y``, ``success``, ``message`` and, if
            asked for, ``dy_dp`` and ``dy_dy0``. A member that fails, or whose `fun` raises, has
            NaN from there on, and its message says why.

        Raises
        ------
        ValueError
            As in `solve`, before any member is solved.
        """
        if t_eval is None:
            raise ValueError("`solve_many` needs `t_eval`.")
        if not (executor is None or hasattr(executor, "submit")):
            raise ValueError(f"`executor` must be an Executor or None, but is {executor!r:.80}.")
        task = _task(t_span, y0, p, 2, t_eval, False, None, sensitivities, options)
        counts = {len(each) for each in (task.y0, task.p) if each is not None and each.ndim == 2}
        if len(counts) != 1:
            raise ValueError(
                "`y0`, `p` or both must have a leading axis of members, of one length, but their "
                f"shapes are {task.y0.shape} and {getattr(task.p, 'shape', None)}."
            )
        options["progress"], members = False, counts.pop()
        if members:
            self._solver.check(ensemble.member(task, 0), options)
        return ensemble.solve_many(self._solver, task, members, options, executor, progress)


def _task(
    t_span: Any,
    y0: Any,
    p: Any,
    axes: int,
    t_eval: Any,
    dense: bool,
    events: Any,
    sensitivities: Any,
    options: dict[str, Any],
) -> Task:
    request.check_names(options)
    t0, bound = request.read_span(t_span)
    y0 = request.read_vectors("`y0`", y0, axes, True)
    if p is not None:
        p = request.read_vectors("`p`", p, axes, False)
    times = None if t_eval is None else request.read_times(t_eval, t0, bound)
    events = None if events is None else request.read_events(events)
    return Task(t0, bound, y0, p, times, dense, events, request.read_kinds(sensitivities, p))
