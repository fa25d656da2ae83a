"""Mortality and fertility from age structures and totals. See docs/other-methods/reconstruct.md."""
