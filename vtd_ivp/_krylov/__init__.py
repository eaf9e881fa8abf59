"""Iterative solves of the shifted systems."""
