"""Mortality: a Heligman-Pollard curve for each sex, whose parameters follow a VAR."""
