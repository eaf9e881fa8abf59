"""The linear system of a Newton iteration, for all stages at once, on NumPy arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from .._common import Array
from .._linalg.blas import mix
from .._linalg.gmres import RESTART
from .._linalg.layout import Layout
from .._problem.problem import Problem
from .._scales import MAX_ITERATIONS
from .constants import CENTRE
from .polynomial import ArrayPolynomial


class LinearStage:
    """Solves by the shifted systems, and by sweeps for what their frozen Jacobian leaves out."""

    def __init__(self, problem: Problem, polynomial: ArrayPolynomial, layout: Layout) -> None:
        self._problem, self._polynomial = problem, polynomial
        self._systems = layout.systems(problem.workers)
        self.take([], [])

    def take(self, samples: list[Array], offsets: list[float]) -> None:
        """Use Jacobians from these times after the start of the step, or none at all."""
        self.samples, self.offsets = samples, offsets
        self._deviations: list[tuple[Array, Any]] = []

    def bound(self, sizes: Array) -> Array:
        """Bound the product of the Jacobian with any vector whose entries have these sizes."""
        if not self.samples:
            return 0 * sizes
        return self._problem.jacobian.pattern.matrix(abs(self.samples[-1])) @ sizes

    def factor(self) -> None:
        """Factorise for the polynomial's step."""
        problem, polynomial = self._problem, self._polynomial
        parts = polynomial.table.decoupling
        self._complex = np.iscomplexobj(problem.arithmetic.lower(polynomial.y))
        self._shifts, self._forward, self._backward = (
            (parts.shifts, parts.forward, parts.backward) if self._complex else parts.halved()
        )
        self._explicit = not self.samples
        if self.samples:
            jacobian = self._interpolate() if len(self.samples) > 1 else self.samples[0]
            problem.stats.nlu += len(self._shifts)
            start = polynomial.step.time(0), polynomial.y
            self._systems.factor(self._shifts, polynomial.h, problem.mass.values, jacobian, start)

    def _interpolate(self) -> Array:
        """Return the Jacobian at the centre, and note how each sample acts beyond that."""
        table, h = self._polynomial.table, self._polynomial.h
        points, identity = np.array(self.offsets) / h, np.eye(table.stages)
        centre, self._deviations = np.zeros_like(self.samples[0]), []
        for index, sample in enumerate(self.samples):
            product, weight = identity, 1.0
            for other in np.delete(points, index):
                product = product @ (table.times_x - other * identity) / (points[index] - other)
                weight *= (CENTRE - other) / (points[index] - other)
            centre += weight * sample
            matrix = self._problem.jacobian.pattern.matrix(sample)
            self._deviations.append((h * (product - weight * identity), matrix))
        return centre

    def precondition(self, residual: Array, transposed: bool = False) -> Array:
        """Solve with the factors alone, or with those of the transposes of M and J."""
        parts = mix(self._forward, residual)
        if self._explicit:
            parts = parts / self._shifts[:, None]
        elif transposed:
            parts = self._systems.solve_transposed(parts)
        else:
            parts = self._systems.solve(parts, self._polynomial.scale, self._backward)
        result = mix(self._backward, parts)
        return result if self._complex else result.real

    def _deviate(self, change: Array) -> Array:
        """Return the response to the part of the Jacobian that the factors leave out."""
        terms = [share @ (matrix @ change.T).T for share, matrix in self._deviations]
        return self.precondition(sum(terms[1:], terms[0]))

    def solve(self, residual: Array, share: float, floor: float) -> Array:
        """Solve to this share of the solution's norm, or to this norm."""
        polynomial = self._polynomial
        total = self.precondition(residual)
        if not self._deviations:
            return total
        unit = polynomial.scale.max()
        scale = self._problem.arithmetic.lower(polynomial.scale / unit).real
        weights = polynomial.table.weights[:, None] / scale
        change, before = total, (abs(total) * weights).max()
        enough = max(share * before, floor * float(unit))
        for _ in range(MAX_ITERATIONS):
            if not before > enough:
                break
            change = self._deviate(change)
            size = (abs(change) * weights).max()
            if not size < before:
                break
            total, before = total + change, size
        return total

    def krylov(self, product: Any, residual: Array, unit: Array, atol: float) -> Array:
        """Solve ``product(x) = residual`` by GMRES, with the factors as preconditioner.

        `unit` is the size of each component, and `atol` the share of the residual to leave.
        """
        first = self.precondition(residual)

        def apply(flat: Array) -> Array:
            size = abs(flat).max()
            if not size > 0:
                return flat
            image = product(flat.reshape(first.shape) / size * unit)
            return (self.precondition(image) * size / unit).ravel()

        target = (first / unit).ravel()
        size = np.linalg.norm(target)
        if not 0 < size < np.inf:
            return first
        operator = LinearOperator((first.size, first.size), apply, dtype=first.dtype)
        flat, _ = gmres(operator, target / size, atol=atol, restart=RESTART, maxiter=2)
        return flat.reshape(first.shape) * size * unit
