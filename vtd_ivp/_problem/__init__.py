"""The user's problem: right-hand side, mass matrix, Jacobian and tolerances, checked on entry."""
