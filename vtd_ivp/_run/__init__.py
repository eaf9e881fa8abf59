"""A whole run: the one loop over the steps, and what watches it."""
