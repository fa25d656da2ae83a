"""Mortality and fertility from age structures and yearly totals. Tables are CSV files or frames.

>>> bp.reconstruct.inverse("census.csv", "totals.csv").table  # doctest: +SKIP

`life_tables`, with the columns table, sex, age and rate, replace the default family. `mean_age` is
that of mothers, and `sex_ratio` the boys born for each girl.
"""

from bayespop.reconstruction.projections import back, inverse
from bayespop.reconstruction.result import Reconstruction
from bayespop.reconstruction.stable import stable
from bayespop.reconstruction.variable_r import variable_r

__all__ = ["Reconstruction", "back", "inverse", "stable", "variable_r"]
