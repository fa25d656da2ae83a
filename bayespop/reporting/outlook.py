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
from bayespop.reporting.rounding import interval
from bayespop.reporting.summary import STATISTICS, headline_year
from bayespop.reporting.tables import Table
from bayespop.results.statistics import normal_reach, ratio

_PAST_YEARS = 20
_LEVELS = {"tfr": ", children per woman", "mean_age": ", years", "variance": ", square years"}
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
    only = forecast.fit.data.only
    lines = [line for name in ([only] if only else parts) for line in parts[name](forecast)]
    independent = "The three vary independently of each other. " * (not only)
    return [*lines, f"{independent}In brackets are 80% intervals."]


def _of_fertility(forecast: Results) -> list[str]:
    years = forecast.dataset["year"].to_numpy()
    ahead, lines = list(dict.fromkeys([headline_year(years), int(years[-1])])), []
    for name, subject, units, decimals in (
        ("tfr", "Fertility", "children per woman", 2),
        ("mean_age", "Mothers' mean age", "years", 1),
    ):
        draws, before = forecast.draws(name), _recent(forecast, name)
        before = before[-1] if len(before) else draws[:, 0].median("draw")
        later = " and ".join(f"{_spread(draws.sel(year=y), decimals)} in {y}" for y in ahead)
        lines.append(
            f"{subject} goes from {before:.{decimals}f} {units} in {before['year'].item()} to "
            f"{later}."
        )
    return [" ".join(lines)]


def _of_mortality(forecast: Results) -> list[str]:
    lives, years, lines = Lives.of(forecast.dataset), forecast.dataset["year"].to_numpy(), []
    name, at = f"e{lives.first_age}", f" at {lives.first_age}" * bool(lives.first_age)
    for sex in lives.sexes:
        who = {"female": "Women's", "male": "Men's"}[sex]
        e0, past = (
            values.isel(age=0, missing_dims="ignore")
            for values in (forecast.draws(name, sex=sex), _recent(forecast, name, sex=sex))
        )
        gain = _spread(10 * (e0[:, -1] - e0[:, 0]) / np.ptp(years), 1)
        line = f"{who} life expectancy{at} gains {gain} years a decade until {years[-1]}."
        if len(past) > 1:
            pace = 10 * np.polyfit(past["year"], past, 1)[0]
            line += f" It gained {pace:z.1f} years a decade in {_span(past)}."
        lines.append(line)
    return lines


def _of_migration(forecast: Results) -> list[str]:
    rate = 1000 * ratio(forecast.draws("net_migration"), forecast.draws("population"))
    units = "a year for every 1,000 people"
    line = f"Net migration averages {_spread(rate.mean('year'), 1)} {units}."
    people, past = forecast.observed("population").to_series(), _recent(forecast, "net_migration")
    if len(people) and len(past):
        past = 1000 * past / np.interp(past["year"], people.index, people)
        line += f" It averaged {past.mean():z.1f} {units} in {_span(past)}."
    return [line]


def priors_from(settings: Any) -> str:
    if pooled := settings.pooled:
        count = len(pooled.populations)
        return f"The priors were learnt from {count} populations, up to {pooled.last_year}."
    return "The priors were set by hand."


def prior_tables(fit: Any) -> list[Table]:
    """Each sampled component's own time-series parameters, before and after the data."""
    components = registry.components(fit.data.observations, fit.model).values()
    return [
        _prior_table(one, fit.trees[one.name], fit.data.label)
        for one in components
        if isinstance(one, BayesianComponent)
    ]


def _prior_table(component: BayesianComponent, tree: xr.DataTree, place: str) -> Table:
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
            rows[f"{title}: {_KINDS[name]}{unit}"] = both
    rows, years = dict(sorted(rows.items())), tree["posterior"]["year"].to_numpy()
    text = {label: [_with_interval(one, 5) for one in both] for label, both in rows.items()}
    columns = [f"{when}_{end}" for when in ("prior", "posterior") for end in STATISTICS[:3]]
    return Table(
        f"priors-{component.name}",
        f"Parameters of {component.name}: {place}, {years[0]}-{years[-1]}, "
        + ("women." if component.name == "fertility" else "both sexes."),
        pd.DataFrame.from_dict(text, "index", columns=["Prior", "After the data"]).rename_axis(
            "Parameter"
        ),
        pd.DataFrame(
            [[label, *both.ravel()] for label, both in rows.items()],
            columns=["parameter", *columns],
        ),
    )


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
        return np.exp(values), _LEVELS.get(series, ", per 1,000" * (component.name == "migration"))
    return 100 * values, ", %"


def _recent(forecast: Results, indicator: str, **people: Any) -> xr.DataArray:
    values = forecast.observed(indicator, **people)
    return values[values["year"] > values["year"][-1] - _PAST_YEARS] if len(values) else values


def _span(values: xr.DataArray) -> str:
    return f"{values['year'][0].item()}-{values['year'][-1].item()}"


def _spread(draws: xr.DataArray, most: int) -> str:
    return _with_interval(np.nanquantile(draws, [0.5, 0.1, 0.9]), most)


def _with_interval(values: Any, most: int) -> str:
    median, ends = interval(values, most)
    return f"{median} ({ends})" if ends else median
