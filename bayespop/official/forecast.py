"""The forecast that a whole model file asks for: with scaled errors, or else the core's."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import xarray as xr
from rich.progress import Progress

from bayespop.data.observations import Observations
from bayespop.model.settings import Settings
from bayespop.projection import forecast
from bayespop.projection.population import require_room


def forecast_dataset(
    fits: Mapping[str, xr.DataTree],
    observations: Observations,
    settings: Settings,
    progress: Progress,
    scratch: Path | None = None,
) -> xr.Dataset:
    if not settings.scaled_error:
        return forecast.forecast_dataset(fits, observations, settings, progress, scratch)
    from bayespop.official.scaled_error import scaled_forecast
    from bayespop.official.scales import Scales

    draws, scales = settings.forecast.draws, Scales(fits, observations, settings)
    require_room(draws, len(scales.central.start.years), scratch)
    advanced = partial(progress.advance, progress.add_task("forecast", total=draws, status=""))
    seed = settings.keyed(settings.forecast_seed, observations)
    return scaled_forecast(scales, draws, seed, advanced, scratch)
