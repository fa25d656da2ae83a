"""A forecast by the scaled model of error, around the central path."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.demography.grid import Array
from bayespop.official.central import ASSUMED, RECENT, Central
from bayespop.official.scales import Scales
from bayespop.projection.population import earlier_rates, project
from bayespop.projection.rates import Rates

_TABLES = {"fertility": ("fertility_rate",), "mortality": ("death_rate",)}


def scaled_forecast(
    scales: Scales, draws: int, seed: int, advanced: Callable[[int], None], scratch: Path | None
) -> xr.Dataset:
    central, settings, ages = scales.central, scales.settings, scales.central.start.mother_ages
    births, deaths, flows = central.fertility(), central.mortality(), central.migration()

    def fertility(at: slice) -> Array:
        rates = np.zeros((at.stop - at.start, *births.shape))
        rates[..., ages] = births[:, ages] * np.exp(scales.fertility.draw(seed, at))
        return rates

    def mortality(at: slice) -> Array:
        return deaths * np.exp(scales.mortality.draw(seed, at))

    def migration(at: slice) -> Array:
        errors = scales.migration.draw(seed, at)
        if settings.migration.flows == "gross":
            return flows * np.exp(errors)
        # A loss that is larger than immigration becomes emigration.
        arriving = flows[:, 0] + errors * central.shares[0]
        return np.stack([arriving.clip(0), flows[:, 1] - arriving.clip(None, 0)], axis=2)

    def source(at: slice) -> Rates:
        rates = central.rates(fertility(at), mortality(at), migration(at))
        if not settings.jump_off.sd:
            return rates
        return replace(rates, jump_off_factor=np.exp(scales.jump_off.draw(seed, at)[:, 0]))

    dataset = project(central.start, source, draws, advanced, scratch)
    for name, rates, kept in (
        ("fertility", fertility, ages),
        ("mortality", mortality, slice(None)),
    ):
        if (gap := central.earlier(name)).any():
            values = in_chunks(lambda at: rates(at)[:, gap][..., kept], draws)  # noqa: B023
            dataset.update(earlier_rates(name, central.years[gap], values))
    dataset.attrs["judgement"] = "\n".join(_sentences(scales))
    if settings.migration.flows == "net":
        return dataset.drop_vars(["immigration", "emigration"])
    return dataset


def _sentences(scales: Scales) -> list[str]:
    settings, sentences = scales.settings, [_central_path(scales.central, name) for name in ASSUMED]
    sentences += scales.sentences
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
