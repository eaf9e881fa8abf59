"""Variational time discretizations."""
