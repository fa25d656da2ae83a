"""What a back-test scores, in a forecast and in the data alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import NET, Array
from bayespop.results.alone import main_questions, main_questions_of
from bayespop.results.history import history
from bayespop.results.indicators import indicator_draws
from bayespop.results.question import Question

_MOTHER_AGES = (15, 49)


@dataclass(frozen=True)
class Scored:
    title: str
    question: Question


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


def scored_in(observations: Observations) -> list[str]:
    only = observations.only
    return list(main_questions(only, observations.lives) if only else SCORED)


def by_year(dataset: xr.Dataset) -> xr.DataArray:
    """(indicator, year, draw). The people of a year are those at its end."""
    columns, questions = [], {name: scored.question for name, scored in SCORED.items()}
    if "only" in dataset.attrs:
        questions = main_questions_of(dataset)
    for question in questions.values():
        values = indicator_draws(dataset, question).isel(age=0, missing_dims="ignore")
        # People are counted on the 1 January after the year of the events.
        columns.append(values.shift(year=-1) if question.indicator == "population" else values)
    stacked = np.stack([column.transpose("year", "draw").to_numpy() for column in columns])
    coords = {"indicator": list(questions), "year": dataset["year"].to_numpy()}
    return xr.DataArray(stacked, coords, ("indicator", "year", "draw"))


def outcomes(observations: Observations, years: Array, names: Sequence[str] = ()) -> Array:
    """(indicator, year), of those `names` or else of all that it has. NaN where unobserved."""
    migrants = None
    if not observations.only:
        migrants = observations.net_migration.expand_dims(flow=list(NET), axis=1)
    observed = by_year(history(observations, _MOTHER_AGES, migrants)).isel(draw=0)
    return observed.reindex(year=years, indicator=list(names) or scored_in(observations)).to_numpy()
