"""The heuristic constants inside the arithmetic, which both engines read."""

# Bounds on the ratio of the predictor's geometric tail, which keep its pole well off the step.
TAIL_ALTERNATING = 0.7
TAIL_GROWING = 0.3
# Where in the step a varying Jacobian is frozen for the factorisation.
CENTRE = 0.7
# The error left is never taken to exceed the last increment by more than this.
LARGEST_EXTRAPOLATION = 1e6
# `fun` must respond with this share of what the Jacobian promises, if that exceeds its rounding.
RESPONSE = 0.5
# An error of this many times a component's rounding noise meets any tolerance.
NOISE_ALLOWED = 20.0
# `fun` pulls a component across zero if just before it, it still gives this share of the slope.
PULL = 1e-5
# A polynomial is searched for negative values at this many points.
DIP_POINTS = 24
# Sparse factors keep their diagonal pivots while no row of |L| |U| outgrows the matrix's by more.
PIVOT_GROWTH = 1e5
# The iteration for an adjoint's step ends after so many turns. If rounding stalls it, it may leave
# this many times what was asked.
RETRACINGS, ROUNDING_STALL = 20, 100.0
# Its rate is taken for at least this, since a slow mode may still be hidden.
LEAST_RATE = 0.1
