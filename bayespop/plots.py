"""Plots of fits and forecasts. Each takes Matplotlib axes as `ax`, or makes them, and returns them.

>>> bp.plots.save(bp.plots.fan(forecast, "tfr"), "tfr.svg")  # doctest: +SKIP
"""

from bayespop.reporting.age_plots import age_curve, pyramid, relative_width
from bayespop.reporting.figures import save
from bayespop.reporting.time_plots import cohort_fertility, fan, plug_in

__all__ = ["age_curve", "cohort_fertility", "fan", "plug_in", "pyramid", "relative_width", "save"]
