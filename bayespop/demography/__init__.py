"""Curves, life tables and the projector: pure functions on arrays."""
