"""Derivatives of the solution by parameters and initial values, carried along with the steps."""
