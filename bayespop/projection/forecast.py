"""From fitted components to the forecast dataset."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import in_chunks
from bayespop.data.observations import Observations
from bayespop.model.departures import PastDepartures
from bayespop.model.registry import fitted_components
from bayespop.model.settings import COMPONENTS, Settings
from bayespop.projection.effects import effects
from bayespop.projection.engine import NOTHING, PLUG_IN, POSTERIOR, Engine, Sources, everywhere
from bayespop.projection.population import Start, earlier_rates, project, require_room


def start_of(observations: Observations, settings: Settings) -> Start:
    """Raises `InputError` for whatever in the data would stop a forecast, before any fitting."""
    years = observations.jump_off + np.arange(settings.forecast.horizon + 1)
    first, last = settings.fertility.ages
    return Start(
        years,
        observations.jump_off_population,
        observations.male_share_of_births(settings.fertility.sex_ratio_at_birth),
        np.arange(first, last + 1),
        observations.date,
        observations.jump_off_groups,
        settings.forecast.precision == "compact",
        bool(settings.forecast.chance or settings.migration.departures),
    )


def engine_of(
    fits: Mapping[str, xr.DataTree], observations: Observations, settings: Settings
) -> Engine:
    components, departures = fitted_components(fits, observations, settings), None
    if settings.migration.departures:
        known = NOTHING.applied_to(components.migration)
        sex_ratio, chance = settings.fertility.sex_ratio_at_birth, settings.forecast.chance
        departures = PastDepartures.of(known, observations, sex_ratio, chance)
    return Engine(
        components,
        start_of(observations, settings),
        settings.forecast.draws,
        settings.keyed(settings.forecast_seed, observations),
        settings.forecast.age_group_sd,
        settings.forecast.chance,
        departures,
    )


def forecast_dataset(
    fits: Mapping[str, xr.DataTree],
    observations: Observations,
    settings: Settings,
    progress: Progress,
    scratch: Path | None = None,
) -> xr.Dataset:
    """The forecast that continues the posterior's time series."""
    engine = engine_of(fits, observations, settings)
    start, draws = engine.start, engine.draws
    require_room(draws, len(start.years), scratch)
    task = progress.add_task("forecast", total=draws, status="simulating")
    advanced = partial(progress.advance, task)
    sources = PLUG_IN if settings.forecast.uncertainty == "plug-in" else POSTERIOR
    engine.meet_migration_targets(everywhere(sources))
    drawn = {name: engine.drawn(name, sources) for name in COMPONENTS}

    progress.update(task, status="projecting")
    source = engine.source(everywhere(sources))
    dataset = project(start, source, draws, advanced, scratch)
    dataset.update(_before_the_jump_off(engine, sources))
    if engine.chance:
        dataset.attrs["chance_seed"] = str(engine.chance_seed)
    dataset.attrs["judgement"] = "\n".join(
        sentence
        for name, component in zip(COMPONENTS, engine.components, strict=True)
        for sentence in effects(component, drawn[name], fits[name], settings.window_of(name))
    )
    progress.update(task, status=f"{draws:,} paths")

    if len(engine.components.migration.flows) == 1:
        # The two halves of a net flow are no estimates of the gross flows.
        dataset = dataset.drop_vars(["immigration", "emigration"])
    dataset["posterior_sample"] = (
        ("draw", "component"),
        np.stack([drawn[name].paths.sample for name in COMPONENTS], axis=1),
        {"units": "1", "long_name": "the fit's sample behind each path: chain * draws + draw"},
    )
    dataset["rejected_share"] = (
        "component",
        [drawn[name].rejections.share for name in COMPONENTS],
        {"units": "1", "long_name": "share of simulated paths rejected as out of bounds"},
    )
    return dataset.assign_coords(component=list(COMPONENTS))


def _before_the_jump_off(engine: Engine, sources: Sources) -> xr.Dataset:
    """The simulated rates of years between a component's data and the jump-off, for cohorts."""
    earlier = xr.Dataset()
    for name, ages in (("fertility", engine.start.mother_ages), ("mortality", slice(None))):
        years = engine.drawn(name, sources).paths.years
        if len(years := years[years < engine.start.years[0]]):
            rates = in_chunks(engine.rates(name, sources, years), engine.draws)[..., ages]
            earlier.update(earlier_rates(name, years, rates))
    return earlier
