"""Fertility: a Gamma curve whose three parameters follow a VAR."""
