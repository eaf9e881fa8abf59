"""The equations that a method has on a problem, and the derivatives that they start from."""

from __future__ import annotations

import numpy as np

from .._common import Interval
from .._engine import equations
from .._engine.interface import Polynomial
from .._problem.problem import Problem
from .._scheme.scheme import collocation_parameters
from .._scheme.tableau import tableau
from .._settings import Method
from .._trace.derivatives import Derivatives


class Schemes:
    """Serves every method that needs more than `fun` at the nodes."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem, self._method = problem, method
        self.r, self.k = collocation_parameters(method.r, method.k)
        self._quadrature = method.quadrature if method.k <= method.r else None
        self.derivatives = Derivatives(problem, method.fun_taylor, 2 * self.r - self.k + 1)
        # A Gauss rule leaves the highest inherited coefficient of an odd k uncontrolled.
        self.rederive = self._quadrature is not None and self.k % 2 == 1

    def equations(self, r: int) -> equations.Equations:
        """Return the equations for a degree."""
        problem, table = self._problem, tableau(r, self.k, self._problem.arithmetic)
        if self._quadrature is not None:
            return equations.gauss(problem, table, self.derivatives, self._quadrature)
        if self._method.cascade and self.k < r:
            return equations.cascade(problem, table, self.derivatives)
        return equations.collocation(problem, table, self.derivatives)

    def derive(self, polynomial: Polynomial, step: Interval, afresh: bool) -> bool:
        """Take the derivatives at the left end from the equation; tell whether they are finite."""
        y = polynomial.state()
        if afresh:
            taylor = self.derivatives.at_start(step, y, (self.k + 1) // 2 + 1)
        else:
            known, h = polynomial.inherited()
            scaled = [row * (step.h / h) ** (j + 1) for j, row in enumerate(known[:-1])]
            taylor = self.derivatives.extended(step, 0, np.array([y, *scaled]))
        polynomial.inherit(taylor[1:], step.h)
        return self._problem.arithmetic.all_finite(taylor)
