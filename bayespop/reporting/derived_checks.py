"""What `bayespop diagnose` says and draws of a derived indicator's rates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayespop.data.rates import BOTH
from bayespop.reporting.figures import BLUE, ORANGE, titled
from bayespop.results.derived import RATE, Derived

_MOST_GROUPS, _COLUMNS, _LEADS = 12, 4, 26


def fit_lines(layers: pd.DataFrame) -> list[str]:
    """From `fit_of_layers`."""
    return [
        f"Fit to the rates of the {layer}: {row.coverage_95:.1%} of their changes lie in the 95% "
        f"interval, with a dispersion of {row.dispersion:.2f} (1 is ideal)."
        for layer, row in layers.iterrows()
    ] or ["The rates hold no change to check the model by."]


def rates_figure(forecast: Any, derived: Derived, note: str) -> Figure:
    """The whole population's, in a panel for each of some age groups."""
    name, by = derived.name + RATE, "age" if derived.observed.sexes == [BOTH] else "sex,age"
    past = forecast.observed(name, by=by)
    draws = forecast.draws(name, by=by, years=forecast.dataset["year"].to_numpy()[:_LEADS])
    count = draws.sizes["age"]
    shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_GROUPS)).round().astype(int))
    rows = -(-len(shown) // _COLUMNS)
    title = f"{derived.title}: observed rates (dots), the median, and the 80% interval"
    figure = titled(title, note, (13, 2.6 * rows + 0.7))
    sexes = draws["sex"].to_numpy() if "sex" in draws.dims else [BOTH]
    for i, group in enumerate(shown):
        axes = figure.add_subplot(rows, min(len(shown), _COLUMNS), i + 1)
        for sex, colour in zip(sexes, (ORANGE, BLUE), strict=False):
            own = {"age": draws["age"][group].item()} | ({} if sex == BOTH else {"sex": sex})
            low, median, high = np.quantile(draws.sel(own), [0.1, 0.5, 0.9], axis=0)
            axes.fill_between(draws["year"], low, high, color=colour, alpha=0.25, lw=0)
            axes.plot(draws["year"], median, color=colour, label=sex)
            axes.plot(past["year"], past.sel(own), ".", color=colour, markersize=4)
        axes.set_title(f"Aged {own['age']}", fontsize=9, parse_math=False)
    figure.axes[0].legend(frameon=False)
    return figure
