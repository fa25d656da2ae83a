"""The alternatives of an official projection (Statistics Norway 2020, table 3.2)."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import xarray as xr

from bayespop.errors import InputError
from bayespop.model.settings import COMPONENTS
from bayespop.official.central import ASSUMED, Central
from bayespop.projection.dataset import projected_dataset
from bayespop.simulation.innovations import NOTHING, Innovations
from bayespop.simulation.rate_forecast import RateForecast

ALTERNATIVES = (
    *("MMM", "LLL", "HHH", "HMM", "LMM", "MHM", "MLM", "MCM"),
    *("MMH", "MML", "MMC", "LHL", "HLH", "MME", "MM0"),
)


def alternatives(central: Central) -> list[str]:
    """Those that the model file lists, or else all the usual ones that its assumptions allow."""

    def lacking(name: str) -> list[str]:
        letters = zip(COMPONENTS, name, strict=True)
        return [part for part, letter in letters if letter in "LH" and not central.has_range(part)]

    for name in central.assumed.alternatives:
        for part in lacking(name):
            raise InputError(
                f"The alternative {name} needs a low and a high assumption for "
                f"{' or '.join(ASSUMED[part])}."
            )
    listed = dict.fromkeys(central.assumed.alternatives or ALTERNATIVES)
    return [name for name in listed if not lacking(name)]


def ranges(names: Sequence[str]) -> list[tuple[str, str]]:
    """The pairs of alternatives that differ only in that low and high change places."""
    opposite = {name: name.translate(str.maketrans("LH", "HL")) for name in names}
    return [(name, other) for name, other in opposite.items() if other in names and name > other]


def scenario_rates(central: Central, names: Sequence[str]) -> dict[str, RateForecast]:
    """With a draw for each alternative."""
    forecasts = {}
    for place, component in enumerate(COMPONENTS):
        under = cache(getattr(central, component))
        values = np.stack([under(name[place]) for name in names])
        forecasts[component] = central.forecast(component, values.__getitem__)
    return forecasts


def scenario_dataset(central: Central) -> xr.Dataset:
    """The variables of a forecast, with `scenario` in place of `draw`."""
    names = alternatives(central)
    calm = Innovations.of(0, len(names), NOTHING)
    dataset = projected_dataset(central.start, scenario_rates(central, names), calm)
    del dataset.attrs["judgement"]
    if not central.is_gross:
        dataset = dataset.drop_vars(["immigration", "emigration"])
    return dataset.rename(draw="scenario").assign_coords(scenario=names)
