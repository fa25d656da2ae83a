"""What every route to a forecast shares: its settings, its size and the nation's draws."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import xarray as xr

from bayespop.data.dataset import Data
from bayespop.data.observations import Observations
from bayespop.errors import InputError
from bayespop.model.alone import suited_to
from bayespop.model.model_file import override
from bayespop.model.settings import LONGEST_HORIZON, Settings
from bayespop.projection.dataset import require_room
from bayespop.projection.forecast import forecast_dataset
from bayespop.simulation.innovations import TWO_STAGE_ARMS


def nation_dataset(
    fits: Mapping[str, xr.DataTree], observations: Observations, settings: Settings, *more: Any
) -> xr.Dataset:
    """From the posterior, unless the model asks for scaled errors or two stages in its place."""
    if settings.scaled_error:
        if key := next(iter(settings.beyond_targets), None):
            raise InputError(
                f"{key} cannot go with [scaled_error], whose centre is given by [assumptions] and "
                "whose widths are its own. Use one of the two."
            )
        from bayespop.official.scaled_error import scaled_dataset

        return scaled_dataset(fits, observations, settings, *more)
    if settings.forecast.uncertainty not in TWO_STAGE_ARMS:
        return forecast_dataset(fits, observations, settings, *more)
    from bayespop.evaluation.two_stage import two_stage

    try:
        found = two_stage(fits, observations, settings)
    except InputError as error:
        raise InputError(f"The two-stage arms cannot be made. {error}") from None
    return forecast_dataset(fits, observations, found.settings, *more, components=found.components)


def require_size(data: Data, settings: Settings, scratch: Path | None) -> None:
    """Refuse a forecast that this machine could never hold. It prepares and checks no table."""
    people = data.regional and settings.regions.method != "none" and data.regional.tables
    regions = people["population"]["region"].nunique() if people else 0
    require_room(settings.forecast.draws, settings.forecast.horizon + 1, scratch, regions)


def require_raised_size(data: Data, settings: Settings, usual: Settings) -> None:
    """Before a fit, which may yet be forecast with fewer draws or years than the `usual` ones."""
    asked, given = settings.forecast, usual.forecast
    if asked.draws > given.draws or asked.horizon > given.horizon:
        require_size(data, settings, None)


def forecast_settings(data: Data, settings: Settings, to: int | None, **changes: Any) -> Settings:
    """`settings` with the last year `to`, and other changes to the [forecast] section."""
    if to is not None:
        first, last = data.jump_off + 1, data.jump_off + LONGEST_HORIZON
        if not (isinstance(to, Integral) and first <= to <= last):
            raise InputError(
                f"The forecast cannot run to {to!r}: it starts from "
                f"{data.jump_off}, so its last year must be a whole number from {first} to {last}."
            )
        changes["horizon"] = to - data.jump_off
    settings = suited_to(data.observations, settings)
    return override(settings, {"forecast": changes})
