"""The alternatives of an official projection (Statistics Norway 2020, table 3.2)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from bayespop.errors import InputError
from bayespop.model.settings import COMPONENTS
from bayespop.official.central import ASSUMED, Central
from bayespop.projection.population import earlier_rates, project
from bayespop.projection.rates import Rates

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


def scenario_rates(central: Central, names: Sequence[str]) -> tuple[Rates, xr.Dataset]:
    """With a draw for each alternative; and the rates of any years before the jump-off."""
    made = [cache(getattr(central, part)) for part in COMPONENTS]
    arrays = [np.stack([make(name[i]) for name in names]) for i, make in enumerate(made)]
    earlier = xr.Dataset()
    for part, values in zip(COMPONENTS, (arrays[0][..., central.start.mother_ages], arrays[1])):  # noqa: B905
        if (gap := central.earlier(part)).any():
            earlier.update(earlier_rates(part, central.years[gap], values[:, gap]))
    return central.rates(*arrays), earlier


def scenario_dataset(central: Central) -> xr.Dataset:
    """The variables of a forecast, with `scenario` in place of `draw`."""
    names = alternatives(central)
    rates, earlier = scenario_rates(central, names)
    dataset = project(central.start, lambda at: _some(rates, at), len(names)).merge(earlier)
    if not central.is_gross:
        dataset = dataset.drop_vars(["immigration", "emigration"])
    return dataset.rename(draw="scenario").assign_coords(scenario=names)


def _some(rates: Rates, at: slice) -> Rates:
    arriving, leaving = (
        replace(flow, count=flow.count[at]) for flow in (rates.immigration, rates.emigration)
    )
    return Rates(rates.fertility_rate[at], rates.death_rate[at], arriving, leaving)
