"""From fitted components to the forecast dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.components.base import COMPONENTS
from bayespop.components.registry import futures
from bayespop.forecasting.paths import Simulator, draw_paths
from bayespop.forecasting.projection import Start, project, require_memory
from bayespop.forecasting.rates import from_paths
from bayespop.inputs import observations
from bayespop.inputs.data import Data
from bayespop.inputs.settings import Settings


def start_of(data: Data, settings: Settings) -> Start:
    """Raises `InputError` for whatever would stop a forecast and can be known before fitting."""
    years = data.jump_off + np.arange(settings.forecast.horizon + 1)
    require_memory(settings.forecast.draws, len(years))
    first, last = settings.fertility.ages
    return Start(
        years,
        observations.jump_off_population(data),
        observations.male_share_of_births(data, settings.fertility.sex_ratio_at_birth),
        np.arange(first, last + 1),
    )


def forecast_dataset(
    fits: Mapping[str, xr.DataTree], data: Data, settings: Settings, progress: Progress
) -> xr.Dataset:
    start, draws, seed = start_of(data, settings), settings.forecast.draws, settings.forecast_seed
    task = progress.add_task("forecast", total=draws, status="simulating")
    models = futures(fits, settings)
    paths, rejections = {}, {}
    for name, future in zip(COMPONENTS, models, strict=True):
        known = future.series.parameters if settings.forecast.uncertainty == "plug-in" else ()
        simulator = Simulator(future, start.years, known)
        paths[name], rejections[name] = draw_paths(simulator, name, draws, seed)

    progress.update(task, status="projecting")
    dataset = project(
        start, from_paths(models, paths, seed), draws, lambda done: progress.advance(task, done)
    )
    progress.update(task, status=f"{draws:,} paths")

    if len(models.migration.flows) == 1:
        # The two halves of a net flow are no estimates of the gross flows.
        dataset = dataset.drop_vars(["immigration", "emigration"])
    dataset["posterior_sample"] = (
        ("draw", "component"),
        np.stack([paths[name].sample for name in COMPONENTS], axis=1),
        {"units": "1", "long_name": "the fit's sample behind each path: chain * draws + draw"},
    )
    dataset["rejected_share"] = (
        "component",
        [rejections[name].share for name in COMPONENTS],
        {"units": "1", "long_name": "share of simulated paths rejected as out of bounds"},
    )
    return dataset.assign_coords(component=list(COMPONENTS))
