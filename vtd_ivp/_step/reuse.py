# compiled
"""When to renew the Jacobian, and where in the step to evaluate it.

A Jacobian is kept until the extra iterations it has caused outweigh a new one. All costs are
estimated from sizes and counted in Newton iterations. Where Jacobians and factors are costly,
having none is the first thing to try: the functional iteration then converges while the problem is
not stiff.
"""

from __future__ import annotations

from math import inf

from .._engine.equations import Equations, node_points, single_point
from .._engine.interface import Corrector
from .._linalg.layout import Layout
from .._problem.problem import Problem
from .._problem.state import RunState
from .._scheme.arithmetic import DOUBLE
from .costs import Costs

# With Jacobians at both ends, of which the left one is the last step's, sweeps give each node
# its own. That pays if a solve costs at most this share of the calls of `fun`, but
# neither for a recording nor for differences on a grid.
BOTH_ENDS = (0.0, 1.0)
CHEAP_SOLVE = 0.3
# Extra iterations keep growing, so renewal is due at this share of its cost.
RENEW = 0.3
# Factors that would have served on count this many times, as the next h may renew them anyway.
FACTORS_IN_HAND = 3
# From this step on, the last one's extra iterations count in advance where h changes. Up to it, an
# easy run keeps to the few Jacobians that SciPy's own tests allow.
SHORT_RUN = 4
# Iterations beyond these are blamed on age, however many the fresh Jacobian needed.
FREE_ITERATIONS = 3
# Factors that cost this many iterations are worth planning for, or doing without.
COSTLY = 2.0
# That is tried until it has wasted their price. A failure wastes this many iterations, times the
# failures so far and its rate.
FAILURE = 5
# It is taken up again, for twice as long each time, if it was the cheaper way and the norm of h J
# is below this many times the stages.
MILD = 8.0


class Reuse:
    """The age of the Jacobian in use, and what it has cost.

    Attributes
    ----------
    fresh : bool
        Whether it was evaluated for the step that is being tried.
    functional : bool
        Whether there is none, so that Newton's method is a functional iteration, as in LSODA.
    """

    constant: bool
    fresh: bool
    functional: bool
    factor_cost: float
    _always: bool
    _lavish: bool
    _optional: bool
    _due: bool
    _stages: int
    _jacobian_cost: float
    _functional_share: float
    _fill_known: bool

    def __init__(
        self, problem: Problem, layout: Layout, corrector: Corrector, always: bool
    ) -> None:
        self._corrector = corrector
        self._state: RunState = problem.state
        self._problem, self._layout = problem, layout
        self.constant = problem.jacobian.constant and problem.mass.function is None
        # Hundreds of digits repay a Jacobian that is new in each step and exact at each node.
        self._lavish = problem.arithmetic is not DOUBLE and not self.constant
        self.costs, self._fill_known = Costs(problem, layout), layout.arranged
        self._always = self._lavish or (always and not self.constant)
        self._optional = problem.mass.identity and not (self.constant or self._always)
        # A user's solver is meant to be used; iterations, or lanes beside a recording, cost little.
        self._recorded: bool = problem.rhs.cheap
        cheap = self._recorded and layout.in_lanes()
        self._optional = self._optional and not (cheap or not layout.direct)
        self.reset()

    def reset(self) -> None:
        """Forget all that a run has taught."""
        self.functional, self._failures, self._wait = False, 0, 0
        self._steps = self._spent = 0  # and their iterations, since the last change
        self._functional_cost = self._allowance = 0.0
        self.start(False)

    def weigh(self, equations: Equations) -> None:
        """Estimate the costs for these equations."""
        self._equations, self._stages = equations, equations.tableau.stages
        costs, stages, jacobian = self.costs, self._stages, self._problem.jacobian
        if equations.tableau.k % 2 and (jacobian.exact or jacobian.function is not None):
            self._optional = False  # with it, a linear problem keeps its energy to rounding
        iteration = costs.iteration(stages)
        self.factor_cost = (stages * costs.factor + costs.overhead) / iteration
        self._jacobian_cost = costs.jacobian / iteration
        self._functional_share = (stages * costs.call + costs.base_overhead) / iteration
        cheap = iteration <= (1 + CHEAP_SOLVE) * stages * costs.call and not costs.iterative
        known = jacobian.pattern.dense or jacobian.function is not None
        cheap = cheap and known and not self._recorded
        single = single_point(equations.tableau)
        self._points = node_points(equations) if self._lavish else BOTH_ENDS if cheap else single

    def factored(self) -> None:
        """Note a factorisation, of which the first reveals a sparse matrix's fill."""
        if not self._fill_known:
            self.costs, self._fill_known = Costs(self._problem, self._layout), True
            self.weigh(self._equations)

    def start(self, known: bool) -> None:
        """Begin anew, with or without a Jacobian at the start."""
        self._due, self.fresh = not (known or self.functional), False
        self.functional = self.functional and not known
        self._needed, self._iterations = 2, 1  # while it was fresh, and in the last step
        self._waste = 0.0
        self._age = self._eager = self._patience = 0

    def renewal(self, factored: bool) -> tuple[float, ...]:
        """Return the fractions of the step at which to evaluate the Jacobian now, if any."""
        if not self._due:
            if self.fresh or self.constant or self.functional:
                return ()
            cost, waste = self._jacobian_cost, self._waste
            if factored:
                cost += FACTORS_IN_HAND * self.factor_cost
            elif self._state.steps >= SHORT_RUN:  # another step size suits it less
                waste += RENEW * max(self._iterations - (2 if self.costs.iterative else 1), 0)
            if waste < RENEW * cost:
                return ()
            self._give_up(self._age <= 1)
        if self._do_without():
            return ()
        self._due, self.fresh, self.functional = False, True, False
        self._steps = self._spent = 0
        return self._points

    def _do_without(self) -> bool:
        price = self._jacobian_cost + self.factor_cost
        if (
            not self._optional
            or price < COSTLY * self._functional_share
            or self.fresh
            or self.functional
        ):
            return False
        self._wait -= 1
        if self._wait >= 0 or self._functional_cost * self._steps > price + self._spent:
            return False
        if not self._corrector.calm(-inf, MILD * self._stages):
            return False
        self._corrector.adopt(None)
        self._due, self.functional, self._waste, self._steps, self._spent = False, True, 0, 0, 0
        self._allowance = max(2 * self._allowance, price)
        return True

    def _waste_without(self, waste: float) -> None:
        self._waste = max(self._waste + waste, 0.0)
        self._due = self._waste >= self._allowance
        self._functional_cost = self._functional_share * self._spent / max(self._steps, 1.0)

    def failed(self) -> bool:
        """Note a failed iteration, and tell whether a new Jacobian might save this step size."""
        if self.functional:
            self._failures += 1
            self._wait = 2 ** min(self._failures, 20)
            rate = self._corrector.rate  # how stiff it is, or else NaN or inf
            self._waste_without(
                FAILURE * self._failures * self._functional_share * (rate if rate > 1 else 1.0)
            )
            return self._due
        if self.fresh or self.constant:
            # One taken on a poor predictor is of no use to a shorter step.
            self._due = not self.constant
            return False
        self._give_up(self._age == 0)
        return True

    def accepted(self, iterations: int) -> None:
        """Note an accepted step."""
        self._steps, self._spent = self._steps + 1, self._spent + iterations
        self._iterations = iterations
        if self.functional:
            self._waste_without(self._functional_share * iterations - FREE_ITERATIONS)
        elif self.fresh:
            self.fresh, self._needed, self._waste, self._age = False, max(iterations, 2), 0, 0
            self._due = self._always or self._eager > 0
            self._eager = max(self._eager - 1, 0)
        else:
            self._waste += max(iterations - min(self._needed, FREE_ITERATIONS), 0)
            self._age += 1

    def _give_up(self, early: bool) -> None:
        self._due = True
        # While no Jacobian outlasts a step, reuse is tried ever more rarely.
        self._patience = 2 * self._patience + 1 if early else self._patience // 2
        self._eager = self._patience
