"""Checks of steps that meet the tolerance and may still be wrong, because they are long."""
