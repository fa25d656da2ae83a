"""Priors learnt from many populations. docs/pooling.md gives the method."""
