"""Straight-line programs on floats, and what can be derived from them."""
