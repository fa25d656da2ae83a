"""A forecast by the scaled model of error, around the central path."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.data.observations import Observations
from bayespop.demography.grid import GROSS, Array
from bayespop.model.settings import Settings
from bayespop.official.central import ASSUMED, RECENT, Central, Given
from bayespop.official.scales import Scales
from bayespop.projection.dataset import projected_dataset
from bayespop.projection.forecast import innovations_of
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.rate_forecast import RateForecast, Rates

_TABLES = {"fertility": ("fertility_rate",), "mortality": ("death_rate",)}


def scaled_dataset(
    fits: Mapping[str, xr.DataTree],
    observations: Observations,
    settings: Settings,
    progress: Progress,
    scratch: Path | None = None,
) -> xr.Dataset:
    scales, innovations = (
        Scales(fits, observations, settings),
        innovations_of(observations, settings),
    )
    start, forecasts = scales.central.start, _rate_forecasts(scales, innovations)
    task = progress.add_task("forecast", total=len(innovations), status="")
    advanced = partial(progress.advance, task)
    dataset = projected_dataset(start, forecasts, innovations, advanced, scratch)
    return dataset.drop_vars(GROSS if scales.settings.migration.flows == "net" else [])


def _rate_forecasts(scales: Scales, innovations: Innovations) -> dict[str, RateForecast]:
    central, settings, ages = scales.central, scales.settings, scales.central.start.mother_ages
    births, deaths, flows = central.fertility(), central.mortality(), central.migration()

    def fertility(at: slice) -> Array:
        rates = np.zeros((at.stop - at.start, *births.shape))
        rates[..., ages] = births[:, ages] * np.exp(scales.fertility.errors(innovations[at]))
        return rates

    def mortality(at: slice) -> Array:
        return deaths * np.exp(scales.mortality.errors(innovations[at]))

    def migration(at: slice) -> Array:
        errors = scales.migration.errors(innovations[at])
        if settings.migration.flows == "gross":
            return flows * np.exp(errors)
        # A loss that is larger than immigration becomes emigration.
        arriving = flows[:, 0] + errors * central.shares[0]
        both = np.empty((2, *arriving.shape))
        np.maximum(arriving, 0, out=both[0])
        np.subtract(flows[:, 1], np.minimum(arriving, 0, out=arriving), out=both[1])
        return np.moveaxis(both, 0, 2)

    def jump_off(at: slice, _: Array) -> Rates:
        if not settings.jump_off.sd:
            return {}
        return {"jump_off_factor": np.exp(scales.jump_off.errors(innovations[at])[:, 0])}

    made = {"fertility": fertility, "mortality": mortality, "migration": migration}
    forecasts = {
        n: central.forecast(n, one, [_central_path(central, n)]) for n, one in made.items()
    }
    return forecasts | {"jump_off": Given(central.start.years, jump_off, _sentences(scales))}


def _sentences(scales: Scales) -> list[str]:
    settings, sentences = scales.settings, list(scales.sentences)
    if larger := settings.larger:
        kind = "The yearly steps of the errors" if settings.larger_lasts else "Errors"
        factors = ", ".join(f"{factor:g} in {year}" for year, factor in larger.items())
        sentences.append(f"{kind} are multiplied by {factors}.")
    if sd := settings.jump_off.sd:
        sentences.append(f"The jump-off population has errors of {100 * sd:g}% at each age.")
    return sentences


def _central_path(central: Central, name: str) -> str:
    assumed = [key for key in ASSUMED[name] if getattr(central.assumed, key)]
    tables = [k for k in _TABLES.get(name, ASSUMED[name]) if getattr(central.assumed.tables, k)]
    parts = [f"the medium assumption for {' and '.join(assumed)}"] * bool(assumed)
    parts += [f"the table of {' and '.join(tables)}"] * bool(tables)
    own = f"its mean of the last {RECENT} years" if name == "migration" else "its own fitted path"
    return f"{name.capitalize()} varies around {', with '.join(parts) or own}."
