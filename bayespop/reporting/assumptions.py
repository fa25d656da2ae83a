"""What a forecast rests on, in sentences."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayespop.data.periods import population_day
from bayespop.data.selection import written
from bayespop.inference.diagnostics import METHODS
from bayespop.model.component import was_sampled


def describe(dataset: xr.Dataset) -> str:
    years, attrs = dataset["year"].to_numpy(), dataset.attrs
    what_if = f'The what-if "{name}": ' if (name := attrs.get("what_if")) else ""
    return (
        f"{what_if}{dataset.sizes['draw']:,} paths from {population_day(attrs)} {years[0]} to "
        f"{years[-1]}; model '{attrs['model']}', {attrs['uncertainty']} uncertainty, "
        f"seed {attrs['forecast_seed']}."
    )


def fitted_spans(fits: Mapping[str, xr.DataTree]) -> list[str]:
    return [f"{_fitted_span(name, fit)}." for name, fit in fits.items()]


def _fitted_span(name: str, fit: xr.DataTree) -> str:
    posterior = fit["posterior"].to_dataset()
    if name == "regions":
        first, last = fit["observed_data"]["year"].to_numpy()[[0, -1]]
        return f"Departures from the whole population are fitted to {first}-{last}"
    years = posterior["year"].to_numpy()
    basis = ""
    if "flow" in posterior.dims:
        gross = posterior.sizes["flow"] > 1
        basis = ", as gross flows" if gross else ", as the net cohort residual"
    if was_sampled(fit):
        method = f", by {METHODS[fit.attrs.get('inference', 'nuts')]}"
    else:
        method = f", by the method '{fit.attrs['method']}'"
    if added := fit.attrs.get("extended"):
        method += f", in a PyMC model that was extended with {added}"
    if "crisis_year" in posterior.dims:
        crisis = written(posterior["crisis_year"].to_numpy())
        method += f". Its sudden rise in {crisis} is taken for a crisis that passes"
    return f"{name.capitalize()} is fitted to {years[0]}-{years[-1]}{basis}{method}"


def assumptions(dataset: xr.Dataset, fits: Mapping[str, xr.DataTree]) -> list[str]:
    if dataset.attrs["uncertainty"] == "scaled-error":
        return dataset.attrs["judgement"].splitlines()
    return fitted_spans(fits) + dataset.attrs["judgement"].splitlines()


_BOUNDED = {
    "fertility": {
        "tfr": "the total fertility rate from {} children per woman",
        "mean_age": "the mean age at childbearing from {} years",
        "variance": "its variance from {} square years",
    },
    "mortality": {
        "e0": "life expectancy from {} years",
        "sex_gap": "women's less men's from {} years",
    },
    "migration": {"net_rate": "net migration from {} a year for every 1,000 people"},
}


def bounds_in_force(settings: Mapping[str, Any]) -> list[str]:
    """From the sections of a model file that were used."""
    return [
        "Every path keeps "
        + "; ".join(
            words[name].format(f"{low:g} to {high:g}")
            for name, (low, high) in settings[part].bounds
        )
        + "."
        for part, words in _BOUNDED.items()
        if part in settings
    ]
