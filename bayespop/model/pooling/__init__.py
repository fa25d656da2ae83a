"""Priors learnt from many populations. docs/methods/pooling.md gives the method."""
