"""What a forecast assumes of each component, in plain words, and the priors behind that."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.demography.lives import Lives
from bayespop.evaluation.checks import prior_scale_draws
from bayespop.model import registry
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.posterior import samples
from bayespop.reporting.results import Results
from bayespop.reporting.rounding import decimals_for, rounded
from bayespop.results.statistics import normal_reach, ratio

_PAST_YEARS = 20
_KINDS = {
    "level": "long-run level",
    "drift": "own yearly drift",
    "shock_sd": "yearly shock",
    "level_shock_sd": "lasting yearly shock",
    "pace_sd": "usual size",
    "phi_scaled": "share carried to the next year (phi)",
}


def outlook(forecast: Results) -> list[str]:
    parts = {"fertility": _of_fertility, "mortality": _of_mortality, "migration": _of_migration}
    lines = [line for name in parts if name in forecast.fit.trees for line in parts[name](forecast)]
    independent = "The three vary independently of each other. " * (not forecast.fit.data.only)
    return [*lines, f"{independent}In brackets are 80% intervals."]


def _of_fertility(forecast: Results) -> list[str]:
    last = int(forecast.dataset["year"][-1])
    tfr, age = (forecast.draws(name, years=last) for name in ("tfr", "mean_age"))
    before = forecast.observed("tfr")
    return [
        f"Fertility goes from {before[-1]:.2f} children per woman in {before['year'][-1].item()} "
        f"to {_spread(tfr, 2)} in {last}, and mothers' mean age from "
        f"{forecast.observed('mean_age')[-1]:.1f} to {_spread(age, 1)}."
    ]


def _of_mortality(forecast: Results) -> list[str]:
    lives, decades, lines = (
        Lives.of(forecast.dataset),
        (forecast.dataset.sizes["year"] - 1) / 10,
        [],
    )
    name, at = f"e{lives.first_age}", f" at {lives.first_age}" * bool(lives.first_age)
    for sex in lives.sexes:
        who = {"female": "Women's", "male": "Men's"}[sex]
        e0, past = (
            values.isel(age=0, missing_dims="ignore")
            for values in (forecast.draws(name, sex=sex), _recent(forecast.observed(name, sex=sex)))
        )
        gain = _spread((e0[:, -1] - e0[:, 0]) / decades, 1)
        line = f"{who} life expectancy{at} gains {gain} years a decade."
        if len(past) > 1:
            line += f" It gained {10 * np.polyfit(past['year'], past, 1)[0]:z.1f} in {_span(past)}."
        lines.append(line)
    return lines


def _of_migration(forecast: Results) -> list[str]:
    rate = 1000 * ratio(forecast.draws("net_migration"), forecast.draws("population"))
    people = forecast.observed("population").to_series()
    past = _recent(forecast.observed("net_migration"))
    past = 1000 * past / np.interp(past["year"], people.index, people)
    return [
        f"Net migration averages {_spread(rate.mean('year'), 1)} a year for every 1,000 people. "
        f"It averaged {past.mean():z.1f} in {_span(past)}."
    ]


def priors_from(settings: Any) -> str:
    if pooled := settings.pooled:
        count = len(pooled.populations)
        return f"The priors were learnt from {count} populations, up to {pooled.last_year}."
    return "The priors were set by hand."


def prior_tables(fit: Any) -> list[pd.DataFrame]:
    """Text: each sampled component's own time-series parameters, before and after the data."""
    components = registry.components(fit.data.observations, fit.model).values()
    return [
        _prior_table(one, fit.trees[one.name])
        for one in components
        if isinstance(one, BayesianComponent)
    ]


def _prior_table(component: BayesianComponent, tree: xr.DataTree) -> pd.DataFrame:
    draws, rows = prior_scale_draws(component, tree), {}
    for name, prior in component.dynamics.priors.items():
        if name == "phi_scaled":
            phis = _prior_phi(component), samples(tree["posterior"], ["phi"])["phi"]
        labels = [label for label in draws if label.partition("[")[0] == name]
        for label, mean, sd in zip(labels, prior.mean.ravel(), prior.sd.ravel(), strict=True):
            series, *other = label.partition("[")[2].rstrip("]").replace(" ~ ", ", ").split(", ")
            if name not in _KINDS or other not in ([], [series]):
                continue
            if name == "phi_scaled":
                at = tree["posterior"].indexes[tree["posterior"]["phi"].dims[-1]].get_loc(series)
                both = np.array([np.quantile(phi[:, at, at], [0.5, 0.1, 0.9]) for phi in phis])
            else:
                before = mean + sd * normal_reach(80) * np.array([0, -1, 1])
                both = np.array([before, np.quantile(draws[label], [0.5, 0.1, 0.9])])
            both, unit = _natural(component, name, series, np.exp(both) if prior.positive else both)
            title = series.replace("_", " ").replace("tfr", "TFR")
            rows[f"{title}: {_KINDS[name]}{unit}"] = [_with_interval(one, 5) for one in both]
    table = pd.DataFrame.from_dict(rows, "index", columns=["Prior", "After the data"])
    return table.sort_index().rename_axis(component.name.capitalize())


def _prior_phi(component: BayesianComponent) -> Array:
    """Draws of phi itself, which what is sampled only approaches."""
    rng, drawn = np.random.default_rng(0), {}
    for name, prior in component.dynamics.priors.items():
        values = rng.normal(prior.mean, prior.sd, (4000, *prior.mean.shape))
        drawn[name] = np.exp(values) if prior.positive else values
    return component.dynamics.derived(drawn, np)["phi"][1]


def _natural(component: Any, name: str, series: str, values: Any) -> tuple[Any, str]:
    if name == "phi_scaled":
        return values, ""
    if series == "net_migration":
        return values, ", per 1,000"
    if series == "tfr" and component.settings.logit:
        return values, ", in logits"
    if name == "level":
        return np.exp(values), ", per 1,000" * (component.name == "migration")
    return 100 * values, ", %"


def _recent(values: xr.DataArray) -> xr.DataArray:
    return values[values["year"] > values["year"][-1] - _PAST_YEARS]


def _span(values: xr.DataArray) -> str:
    return f"{values['year'][0].item()}-{values['year'][-1].item()}"


def _spread(draws: xr.DataArray, most: int) -> str:
    return _with_interval(np.nanquantile(draws, [0.5, 0.1, 0.9]), most)


def _with_interval(values: Any, most: int) -> str:
    median, low, high = (rounded(x, decimals_for(values[2] - values[1], most)) for x in values)
    return median if low == high else f"{median} ({low} to {high})"
