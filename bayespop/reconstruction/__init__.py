"""Mortality and fertility from age structures and totals. See docs/reconstruct.md."""
