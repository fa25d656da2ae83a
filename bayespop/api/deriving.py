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
from bayespop.data.io.reading.tidy import Table
from bayespop.data.rates import Rates, example_rates, for_population, read_rates
from bayespop.data.selection import select
from bayespop.errors import ConvergenceWarning, InputError, suggest
from bayespop.evaluation.monitor.derived import derived_outcomes
from bayespop.evaluation.monitor.outcomes import Outcomes
from bayespop.model.model_file import override, readable_toml
from bayespop.model.rates.hierarchy import RateHierarchy
from bayespop.model.rates.settings import RateModel, RateSettings, load_rate_settings
from bayespop.progress import progress_bars
from bayespop.reporting import derived_notes
from bayespop.results.derived import Derived, plain_name
from bayespop.results.derived_draws import regions_by_name
from bayespop.results.indicators import indicator_draws
from bayespop.results.question import Question
from bayespop.simulation.derived import FutureRates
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
    marked = None if breaks is None else select(breaks, _ALL_YEARS, "year").tolist()
    settings = load_rate_settings(model, kind=kind, breaks=marked)
    run, last_year = override(forecast.fit.model, {"inference": inference}), _last_year(forecast)
    table, is_simulated = example_rates(table)
    rates = observed_rates(forecast, read_rates(table, last_year))
    made = RateHierarchy(rates, settings, last_year)
    with progress_bars(progress) as bars:
        fit, diagnosis = fit_rates(made, run, bars)
    fit.attrs["last_year"] = last_year
    if rates.area_of_region is not None:
        fit.attrs["regions"] = _regions(forecast.dataset)
    flags = derived_notes.flags(made, fit, name)
    flags += [f"SIMULATED DATA: the rates of {name} describe no real population."] * is_simulated
    about: dict = {
        "name": name,
        "title": title or name.replace("_", " ").capitalize(),
        "flags": flags,
    }
    about |= {"converged": diagnosis.converged, "sentences": derived_notes.sentences(made)}
    derived = Derived.of(about, fit, _as_toml(settings), _draws(made, fit, forecast.dataset))
    if not diagnosis.converged:
        warnings.warn(f"Not converged. {diagnosis.problems}.", ConvergenceWarning, stacklevel=3)
    return derived


def newer_outcomes(
    forecast: Any, data: Data, newer: Mapping[str, Derived], tables: Mapping[str, Table]
) -> tuple[dict[str, Outcomes], list[str]]:
    """NAME and NAME_rate in the years after their fits, and notes of those that have none.

    The rates are those in `tables`, or else those that a `newer` run has derived.
    """
    tables = {plain_name(name): one for name, one in tables.items()}
    found, notes = dict[str, Outcomes](), []
    for name in tables.keys() - forecast.derived.keys():
        known = suggest(name, forecast.derived) if forecast.derived else "Use `derive` first."
        raise InputError(f"The run has derived no '{name}'. {known}")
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
        about = {
            key: getattr(one, key) for key in ("name", "title", "converged", "flags", "sentences")
        }
        found[name] = Derived.of(about, one.fit, one.model, future_rates(one, dataset))
    return found


def compared(forecast: Any, levels: Sequence[float]) -> list[pd.DataFrame]:
    """The rows that each derived indicator adds to the table of `compare`."""
    from bayespop.evaluation.derived import derived_widths

    dataset = forecast.dataset
    people = partial(indicator_draws, dataset)
    return [
        derived_widths(dataset, one, people, partial(future_rates, one, dataset, PLUG_IN), levels)
        for one in forecast.derived.values()
    ]


def future_rates(
    derived: Derived, dataset: xr.Dataset, sources: Sources | None = None
) -> xr.DataArray:
    """From the stored fit, by default with the sources of uncertainty that the forecast has."""
    settings = load_rate_settings(tomllib.loads(derived.model))
    made = RateHierarchy(derived.observed, settings, int(derived.fit.attrs["last_year"]))
    return _draws(made, derived.fit, dataset, sources)


def _draws(
    made: RateHierarchy, fit: xr.DataTree, dataset: xr.Dataset, sources: Sources | None = None
) -> xr.DataArray:
    years, rates, attrs = dataset["year"].to_numpy(), made.rates, dataset.attrs
    arm = SAME_AS.get(attrs["uncertainty"], attrs["uncertainty"])
    sources = sources or (ARMS | TWO_STAGE_ARMS).get(arm, POSTERIOR)
    innovations = Innovations.of(int(attrs["forecast_seed"]), dataset.sizes["draw"], sources)
    coords = {"draw": innovations.draws, "year": years, "area": rates.areas[1:] or [""]}
    coords |= {"sex": rates.sexes, "age": rates.groups}
    values = FutureRates(made, fit["posterior"], years).draws(innovations)
    return xr.DataArray(values, coords, list(coords), attrs={"units": "per person"})


def _last_year(forecast: Any) -> int:
    """That which the run was cut at, or else that of its last population."""
    jump_off = int(forecast.dataset["year"][0])
    return min(forecast.fit.model.window.last_year or jump_off, jump_off)


def _regions(dataset: xr.Dataset) -> str:
    return "\n".join(map(str, dataset["region"].to_numpy())) if "region" in dataset.dims else ""


def _as_toml(settings: RateSettings) -> str:
    return readable_toml({"base": False, **settings.model_dump(mode="json", exclude_none=True)})
