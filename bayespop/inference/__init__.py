"""Sampling and convergence diagnostics."""
