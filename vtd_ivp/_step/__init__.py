"""Making a step of a given size: its equations, Newton's method and the reuse of Jacobians."""
