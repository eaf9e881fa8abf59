"""What makes a run start anew: stops, breaks in `fun`, and algebraic equations."""
