"""Dense output: one step's polynomial, its further postprocessing, and the whole solution."""
