"""Scenarios on a forecast's fans."""

from typing import Any

from bayespop.reporting.figures import png, titled
from bayespop.reporting.results import Results
from bayespop.reporting.time_plots import fan

_SHOWN = ("population", "old_age_ratio", "tfr", "e0", "net_migration", "births")


def overview(forecast: Results, scenarios: Any) -> bytes:
    """A PNG image."""
    figure = titled(f"Scenarios of '{scenarios.dataset.attrs['model']}'", "", (15, 8.5))
    figure.texts[0].set_parse_math(False)
    for name, ax in zip(_SHOWN, figure.subplots(2, 3).flat, strict=True):
        fan(forecast, name, ax=ax, paths=0, scenarios=scenarios)
    return png(figure)
