"""Fertility, mortality and migration: each one's PyMC model and its future paths."""
