"""What `Forecast.derive` does, and forecasting its fits again."""

import tomllib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.dataset import Data
from bayespop.data.io.reading.text import read_toml
from bayespop.data.io.reading.tidy import Table
from bayespop.data.rates import Rates, example_rates, for_population, read_rates
from bayespop.data.selection import select
from bayespop.demography.grid import Array
from bayespop.errors import ConvergenceWarning, InputError
from bayespop.evaluation.monitor.derived import derived_outcomes
from bayespop.evaluation.monitor.outcomes import Outcomes
from bayespop.model.model_file import override, readable_toml
from bayespop.model.rates.hierarchy import RateHierarchy
from bayespop.model.rates.settings import RateModel, RateSettings, load_rate_settings, people_of
from bayespop.progress import progress_bars
from bayespop.reporting import derived_notes
from bayespop.results.derived import RATE, Derived, named
from bayespop.results.derived_draws import people_at_risk, regions_by_name
from bayespop.results.indicators import indicator_draws
from bayespop.results.question import Question
from bayespop.simulation.derived import FutureRates
from bayespop.simulation.derived_judgement import RateJudgement
from bayespop.simulation.innovations import (
    ARMS,
    PLUG_IN,
    POSTERIOR,
    SAME_AS,
    TWO_STAGE_ARMS,
    Innovations,
    Sources,
)

_ALL_YEARS = np.arange(1000, 3000)


def derive(
    forecast: Any,
    table: Table,
    name: str,
    model: RateModel,
    *,
    title: str | None,
    kind: str | None,
    breaks: int | str | Iterable[int] | None,
    inference: str | None,
    progress: bool,
) -> Derived:
    from bayespop.inference.rates import fit_rates

    if only := forecast.dataset.attrs.get("only"):
        raise InputError(f"This run is of {only} alone, and has no people for rates to multiply.")
    if title is not None and not isinstance(title, str):
        raise InputError(f"The title must be text, not {type(title).__name__}.")
    marked = None if breaks is None else select(breaks, _ALL_YEARS, "year").tolist()
    settings = load_rate_settings(model, kind=kind, breaks=marked)
    run, last_year = override(forecast.fit.model, {"inference": inference}), _last_year(forecast)
    table, is_simulated = example_rates(table)
    rates = observed_rates(forecast, read_rates(table, last_year))
    made = RateHierarchy(rates, settings, last_year)
    # Mistakes in the judgement are found before the sampling.
    RateJudgement(made, forecast.dataset["year"].to_numpy())
    with progress_bars(progress) as bars:
        fit, diagnosis = fit_rates(made, run, bars)
    fit.attrs["last_year"] = last_year
    if rates.area_of_region is not None:
        fit.attrs["regions"] = _regions(forecast.dataset)
    flags = derived_notes.flags(made, fit, name)
    flags += [f"SIMULATED DATA: the rates of {name} describe no real population."] * is_simulated
    draws, clauses = _draws(made, fit, forecast.dataset, name)
    about = {
        "name": name,
        "title": title or name.replace("_", " ").capitalize(),
        "converged": diagnosis.converged,
        "flags": flags,
        "sentences": derived_notes.with_judgement(derived_notes.sentences(made), clauses),
    }
    derived = Derived.of(about, fit, _as_toml(settings), draws)
    if not diagnosis.converged:
        warnings.warn(f"Not converged. {diagnosis.problems}.", ConvergenceWarning, stacklevel=3)
    return derived


def newer_outcomes(
    forecast: Any, data: Data, newer: Mapping[str, Derived], tables: Mapping[str, Table]
) -> tuple[dict[str, Outcomes], list[str]]:
    """NAME and NAME_rate in the years after their fits, and notes of those that have none.

    The rates are those in `tables`, or else those that a `newer` run has derived.
    """
    tables = {named(forecast.derived, name).name: one for name, one in tables.items()}
    found, notes = dict[str, Outcomes](), []
    for name, own in forecast.derived.items():
        rates = read_rates(example_rates(tables[name])[0]) if name in tables else None
        rates = newer[name].observed if rates is None and name in newer else rates
        if rates is None:
            notes.append(f"{name} is not compared. Give its newer rates by --rates {name}=FILE.")
        elif one := derived_outcomes(forecast.dataset, own, rates, data):
            found |= one
        else:
            notes.append(f"{rates.source} has no whole new year of {name} that the data have too.")
    return found, notes


def observed_rates(forecast: Any, rates: Rates) -> Rates:
    """Of the forecast's regions, with counts divided by its observed people."""
    dataset = forecast.dataset
    is_regional = "region" in dataset.dims and len(rates.areas) > 1
    places = "group," if dataset.attrs.get("units_are") == "group" else "region,"
    people = forecast._observed(Question("population", by=places * is_regional + "sex,age"))
    people = people.isel(draw=0, drop=True).rename(
        {"group": "region"} if "group" in people.dims else {}
    )
    people = people if is_regional else people.expand_dims("region", axis=1)
    return for_population(rates, people, regions_by_name(dataset))


def again(derived: Mapping[str, Derived], dataset: xr.Dataset) -> dict[str, Derived]:
    """The same fits forecast for another `dataset` of the same population."""
    found = {}
    for name, one in derived.items():
        if one.fit.attrs.get("regions", _regions(dataset)) != _regions(dataset):
            lines = dataset.attrs.get("warnings", "").splitlines()
            lines.append(
                f"NOT CARRIED OVER: the rates of {name} are of other regions. Derive it anew."
            )
            dataset.attrs["warnings"] = "\n".join(lines)
            continue
        draws, clauses = _draws(hierarchy_of(one), one.fit, dataset, name)
        about = {key: getattr(one, key) for key in ("name", "title", "converged", "flags")}
        about["sentences"] = derived_notes.with_judgement(one.sentences, clauses)
        found[name] = Derived.of(about, one.fit, one.model, draws)
    return found


def compared(forecast: Any, levels: Sequence[float]) -> list[pd.DataFrame]:
    """The rows that each derived indicator adds to the table of `compare`."""
    from bayespop.evaluation.derived import derived_widths

    dataset, tables = forecast.dataset, []
    for name, one in forecast.derived.items():
        plug_in = _draws(hierarchy_of(one), one.fit, dataset, name, PLUG_IN)[0]
        people = partial(indicator_draws, dataset)
        tables.append(derived_widths(dataset, one, people, plug_in, levels))
    return tables


def hierarchy_of(derived: Derived) -> RateHierarchy:
    settings = load_rate_settings(tomllib.loads(derived.model))
    return RateHierarchy(derived.observed, settings, int(derived.fit.attrs["last_year"]))


def _draws(
    made: RateHierarchy,
    fit: xr.DataTree,
    dataset: xr.Dataset,
    name: str,
    sources: Sources | None = None,
) -> tuple[xr.DataArray, list[str]]:
    """With what judgement did. By default from the sources of uncertainty of the `dataset`."""
    years, rates, attrs = dataset["year"].to_numpy(), made.rates, dataset.attrs
    arm = SAME_AS.get(attrs["uncertainty"], attrs["uncertainty"])
    sources = sources or (ARMS | TWO_STAGE_ARMS).get(arm, POSTERIOR)
    innovations = Innovations.of(int(attrs["forecast_seed"]), dataset.sizes["draw"], sources)

    def people(label: str, stated: Array) -> Array:
        sex, ages = people_of(label)
        question, answer = Question(name + RATE, ages, sex), partial(indicator_draws, dataset)
        try:
            return people_at_risk(dataset, rates, question, answer, np.minimum(stated, years[-1]))
        except InputError as error:
            raise InputError(f"There is a target or a path for '{label}'. {error}") from None

    judgement = RateJudgement(made, years)
    future = FutureRates(made, fit["posterior"], judgement.years)
    values, clauses = judgement.applied(
        future.draws(innovations), future.mean_sizes, people, sources.shocks
    )
    coords = {"draw": innovations.draws, "year": years, "area": rates.areas[1:] or [""]}
    coords |= {"sex": rates.sexes, "age": rates.groups}
    about = {"units": "per person"}
    return xr.DataArray(values[:, : len(years)], coords, list(coords), attrs=about), clauses


def _last_year(forecast: Any) -> int:
    """That which the run was cut at, or else that of its last population."""
    jump_off, fit = int(forecast.dataset["year"][0]), forecast.fit
    # Countries that were fitted apart have their own windows.
    files = [read_toml(folder / "model.toml") for folder in getattr(fit, "folders", {}).values()]
    cuts = [fit.model.window.last_year, *(one.get("window", {}).get("last_year") for one in files)]
    return min(filter(None, [jump_off, *cuts]))


def _regions(dataset: xr.Dataset) -> str:
    return "\n".join(map(str, dataset["region"].to_numpy())) if "region" in dataset.dims else ""


def _as_toml(settings: RateSettings) -> str:
    return readable_toml({"base": False, **settings.model_dump(mode="json", exclude_none=True)})
