"""Solving the equations of one step: Newton's method and the reuse of Jacobians."""
