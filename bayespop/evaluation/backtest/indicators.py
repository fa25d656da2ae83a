"""What a back-test scores, in a forecast and in the data alike."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import NET, Array
from bayespop.results.history import history
from bayespop.results.indicators import indicator_draws
from bayespop.results.question import Question

_MOTHER_AGES = (15, 49)


@dataclass(frozen=True)
class Scored:
    title: str
    question: Question

    @property
    def at_year_end(self) -> bool:
        """People are counted on the 1 January after the year of the events."""
        return self.question.indicator == "population"


SCORED = {
    "population": Scored("Population", Question("population")),
    "ages_0_19": Scored("Ages 0-19", Question("population", ages="0-19")),
    "ages_80_plus": Scored("Ages 80+", Question("population", ages="80+")),
    "ratio_65_plus": Scored("65+ over 20-64", Question("population", ages="65+", per_ages="20-64")),
    "tfr": Scored("TFR", Question("tfr")),
    "e0_female": Scored("Women's e0", Question("e0", sex="female")),
    "e0_male": Scored("Men's e0", Question("e0", sex="male")),
    "net_migration": Scored("Net migration", Question("net_migration")),
}
MIGRATION = "net_migration"


def by_year(dataset: xr.Dataset) -> xr.DataArray:
    """(indicator, year, draw). The people of a year are those at its end."""
    columns = []
    for scored in SCORED.values():
        values = indicator_draws(dataset, scored.question)
        columns.append(values.shift(year=-1) if scored.at_year_end else values)
    stacked = np.stack([column.transpose("year", "draw").to_numpy() for column in columns])
    coords = {"indicator": list(SCORED), "year": dataset["year"].to_numpy()}
    return xr.DataArray(stacked, coords, ("indicator", "year", "draw"))


def outcomes(observations: Observations, years: Array) -> Array:
    """(indicator, year). NaN where unobserved."""
    migrants = observations.net_migration.expand_dims(flow=list(NET), axis=1)
    observed = by_year(history(observations, _MOTHER_AGES, migrants)).isel(draw=0)
    return observed.reindex(year=years).to_numpy()
