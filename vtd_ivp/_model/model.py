"""The public face of repeated solves."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from math import inf
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable, sparse
from scipy.optimize import OptimizeResult

from .._common import StepFailure
from .._doses import Dose, Reset, read_list
from .._trace.archive import Notice
from . import ensemble, inputs, pullback, request
from .periodic import Periodic
from .rest import Rest
from .result import result_of
from .search import NotFound, Search
from .solver import Solver
from .task import Task

Parameters = ArrayLike | Mapping[Any, Any] | None
Start: TypeAlias = ArrayLike | Callable[[Any], ArrayLike] | OptimizeResult
Choice = Sequence[int | str] | None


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
        gets `p`, and so do the functions in `doses` and `resets`.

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
        self._doses = read_list("doses", options.pop("doses", None), Dose)
        self._resets = read_list("resets", options.pop("resets", None), Reset)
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
        y0: Start,
        p: Parameters = None,
        *,
        t_eval: ArrayLike | None = None,
        dense_output: bool = False,
        events: Any = None,
        sensitivities: str | tuple[str, ...] | None = None,
        wrt: Choice = None,
        adjoint: bool = False,
        **options: Any,
    ) -> OptimizeResult:
        """Solve one initial value problem.

        Parameters
        ----------
        t_span : pair of float
            The initial and the final time.
        y0 : array_like, shape (n,), or callable, or a result of `steady_state`
            Initial state, or a function of `p` that returns it. Derivatives by `p` include those
            of such a function, and those of a steady state, which needs the same `wrt`.
        p : array_like, shape (n_p,), or mapping, optional
            Real parameters. `fun`, `jac` and the events get them as a third argument: as an array,
            or as a mapping with the same keys.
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
        wrt : sequence of int or str, optional
            The indices or names of the parameters to differentiate by, in the order of the
            columns. Only these are paid for. By default all, in the order of `p`.
        adjoint : bool, optional
            In place of `sensitivities`, give the result a method ``pullback(w)``. It returns
            ``(dp, dy0)``, the gradients of ``(w * res.y).sum()``, for the price of a few solves
            whatever their length. It may be called many times.
        **options
            Override those of the model.

        Returns
        -------
        scipy.optimize.OptimizeResult
            The fields of the result of `scipy.integrate.solve_ivp`, and ``stats`` as in
            `VTDSolution`; ``t_resets``, with an array of times for each `Reset`. If asked for,
            ``dy_dp`` of shape (n, n_columns, n_points) and ``dy_dy0`` of shape (n, n, n_points).
            With `events` and derivatives by `p`, ``dt_events_dp``: for each event an array of
            shape (n_roots, n_columns).

        Raises
        ------
        ValueError
            For a wrong shape, a value that is not finite or an unknown option; and for
            `sensitivities` or `adjoint` with a complex state, ``k > 0``, a variant of the method,
            a varying mass matrix, an index above 1, a fixed mesh or Krylov solves.
        """
        task = self._task(
            t_span, y0, p, 1, t_eval, dense_output, events, sensitivities, wrt, options, adjoint
        )
        settings = self._solver.settings(task, options)
        outcome = self._solver.solve(task, settings)
        if outcome.error is not None and not isinstance(outcome.error, StepFailure):
            raise outcome.error
        result = result_of(task, outcome)
        if adjoint:
            result.pullback = pullback.Pullback(self._solver, task, settings, outcome)
        return result

    def solve_many(
        self,
        t_span: tuple[float, float],
        y0: Start,
        p: Parameters = None,
        *,
        t_eval: ArrayLike,
        events: Any = None,
        sensitivities: str | tuple[str, ...] | None = None,
        wrt: Choice = None,
        executor: Executor | None = None,
        progress: bool = False,
        **options: Any,
    ) -> OptimizeResult:
        """Solve an ensemble of m initial value problems.

        Parameters
        ----------
        t_span : pair of float
            The initial and the final time of all members.
        y0 : array_like, shape (n,) or (m, n), or callable, or a result of `steady_state`
            Initial states. A function is called with the parameters of each member.
        p : array_like, shape (n_p,) or (m, n_p), or mapping, or DataFrame, optional
            Parameters. The values of a mapping are columns, or numbers that hold for all members.
            At least one of `y0` and `p` has the leading axis.
        t_eval : array_like
            Sorted times within `t_span` at which to store the solutions.
        events : callable or list of callable, optional
            As in `solve`. A member that a terminal event ends is a success, with NaN from there on.
        sensitivities : {"p", "y0", ("p", "y0")}, optional
            As in `solve`.
        wrt : sequence of int or str, optional
            As in `solve`.
        executor : concurrent.futures.Executor, optional
            Runs chunks of members, with the same results as without. Threads gain only on a
            free-threaded Python. For processes, `fun` and the options must be picklable.
        progress : bool, optional
            Show a progress bar. This needs tqdm.
        **options
            Override those of the model.

        Returns
        -------
        scipy.optimize.OptimizeResult
            ``t``; and with a leading axis of members ``y``, ``success``, ``message`` and, if
            asked for, ``dy_dp`` and ``dy_dy0``. A member that fails, or whose `fun` raises, has
            NaN from there on, and its message says why. With events or resets, ``t_events[i]``,
            ``y_events[i]``, ``dt_events_dp[i]`` and ``t_resets[i]`` are the lists of member i.

        Raises
        ------
        ValueError
            As in `solve`, before any member is solved.
        """
        if t_eval is None:
            raise ValueError("`solve_many` needs `t_eval`.")
        if not (executor is None or hasattr(executor, "submit")):
            raise ValueError(f"`executor` must be an Executor or None, but is {executor!r:.80}.")
        task = self._task(t_span, y0, p, 2, t_eval, False, events, sensitivities, wrt, options)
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

    def steady_state(
        self,
        y0: Start,
        p: Parameters = None,
        *,
        period: float | None = None,
        sensitivities: str | tuple[str, ...] | None = None,
        wrt: Choice = None,
        **options: Any,
    ) -> OptimizeResult:
        """Find the state that the run from `y0` at t = 0 tends to, within the tolerances.

        Conserved totals are kept, and no other equilibrium is returned in its place.

        Parameters
        ----------
        y0 : array_like, shape (n,), or callable, or a result of `steady_state`
            As in `solve`.
        p : array_like, shape (n_p,), or mapping, optional
            As in `solve`.
        period : float, optional
            Find the state at t = 0, before the doses there, that comes back after this time. The
            doses and timed resets in ``[0, period)`` repeat, and `fun` must have this period.
        sensitivities : {"p", "y0", ("p", "y0")}, optional
            Also return the derivatives of that state.
        wrt : sequence of int or str, optional
            As in `solve`.
        **options
            Override those of the model.

        Returns
        -------
        scipy.optimize.OptimizeResult
            ``y`` of shape (n,), ``success``, ``message``, and ``stats`` for all the runs that were
            made. If asked for, ``dy_dp`` of shape (n, n_columns) and ``dy_dy0`` of shape (n, n).
            Without success, ``y`` is the last state that was reached. The result can be passed
            as `y0`.

        Raises
        ------
        ValueError
            As in `solve`, and for a fixed mesh.

        Examples
        --------
        >>> from vtd_ivp import Dose, Model
        >>> model = Model(lambda t, y, p: p["inflow"] - 0.1 * y)
        >>> print(model.steady_state([0], {"inflow": 2}).y.round(3))
        [20.]
        >>> daily = model.steady_state([0], {"inflow": 0}, period=24, doses=[Dose(0, 100, at=0)])
        >>> print(daily.y.round(2))
        [9.98]
        """
        if not (period is None or (isinstance(period, Real) and 0 < period < inf)):
            raise ValueError(f"`period` must be a positive number, but is {period!r:.80}.")
        task = self._task(
            (0, period or 1), y0, p, 1, None, False, None, sensitivities, wrt, options
        )
        search = Search(self._solver, task._replace(period=float(period or inf)), options)
        if not len(task.y0):
            return search.result(None, np.zeros((0, len(task.wrt))))
        try:
            derivatives = (Rest(search) if period is None else Periodic(search)).find()
        except NotFound as failure:
            return search.result(str(failure))
        return search.result(None, derivatives)

    def _task(
        self,
        t_span: Any,
        y0: Any,
        p: Any,
        axes: int,
        t_eval: Any,
        dense: bool,
        events: Any,
        sensitivities: Any,
        wrt: Any,
        options: dict[str, Any],
        adjoint: Any = False,
    ) -> Task:
        """Check the arguments, and take the doses and resets out of the options."""
        doses, resets = self._doses, self._resets
        if options:
            request.check_names(options)
        if "doses" in options or "resets" in options:
            doses = read_list("doses", options.pop("doses", doses), Dose)
            resets = read_list("resets", options.pop("resets", resets), Reset)
        t0, bound = request.read_span(t_span)
        p, form = inputs.read_parameters(p, axes)
        kinds = request.read_kinds(sensitivities, p)
        if adjoint is not False and not isinstance(adjoint, bool | np.bool_):
            raise ValueError(f"`adjoint` must be True or False, but is {adjoint!r:.80}.")
        if adjoint and sensitivities:
            raise request.unsupported("`sensitivities` in the same solve", True)
        wrt = inputs.read_wrt(wrt, form, kinds[0] or bool(adjoint))
        y0, origin = inputs.read_start(y0, p, form, wrt, axes)
        if (sensitivities or adjoint) and y0.dtype.kind == "c":
            raise request.unsupported("a complex state", bool(adjoint))
        times = None if t_eval is None else request.read_times(t_eval, t0, bound)
        events = None if events is None else request.read_events(events)
        derivatives = kinds, wrt, origin, None, pullback.BUDGET if adjoint else 0.0
        return Task(t0, bound, y0, p, form, times, dense, events, doses, resets, *derivatives)
