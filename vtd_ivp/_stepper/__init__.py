"""Making a step of a given size."""
