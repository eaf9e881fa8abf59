"""Solving the same equations again and again."""
