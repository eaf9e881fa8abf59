"""The arithmetic of a step: the interface that policy drives, and its NumPy implementation."""
