"""One population's past as the means of its series over spells of five years.

Yearly counts, smooth estimates and five-year rates all say the same about those means.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespop.data.observations import Observations
from bayespop.demography.grid import Array
from bayespop.demography.survival import life_expectancy
from bayespop.errors import InputError
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.fertility import GammaFertility
from bayespop.model.migration import PER
from bayespop.model.model_file import override
from bayespop.model.mortality import HeligmanPollard
from bayespop.model.settings import Settings

YEARS = 60
FEWEST_SPELLS = 3


@dataclass(frozen=True)
class History:
    means: dict[str, pd.DataFrame]
    """For each component, the logarithms of its series, or net migration per 1,000, by spell."""
    levels: dict[str, Array]
    """The TFR, e0 and net migration of each spell."""
    last_year: int


def history_of(observations: Observations, settings: Settings) -> History:
    """The curves' parameters are the posterior's mode under the priors of `settings`."""
    settings = override(settings, {"window": {"years": YEARS}, "migration": {"flows": "net"}})
    fertility = GammaFertility(observations, settings)
    mortality = HeligmanPollard(observations, settings)
    means = {
        one.name: _spell_means(one.quadratic.mode, one.labels["year"], one.coords["series"])
        for one in (fertility, mortality)
    }
    migrants = settings.migrants(observations)
    rate = PER * migrants.count / migrants.population[:, None]
    means["migration"] = _spell_means(rate, migrants.years, ["net_rate"])
    if (fewest := min(map(len, means.values()))) < FEWEST_SPELLS:
        raise InputError(
            f"It has only {SPELL * fewest} years of some component, and pooling needs "
            f"{SPELL * FEWEST_SPELLS}."
        )
    values = {"states": mortality.quadratic.mode, "constants": mortality.quadratic.constants_mode}
    e0 = life_expectancy(mortality.curve.rates(mortality.inputs | values)).mean(axis=-1)
    levels = {
        "tfr": np.exp(means["fertility"]["tfr"].to_numpy()),
        "e0": _spell_means(e0[:, None], mortality.labels["year"], ["e0"])["e0"].to_numpy(),
        "net_rate": means["migration"]["net_rate"].to_numpy(),
    }
    last = max(int(table.index[-1]) for table in means.values()) + SPELL - 1
    return History(means, levels, last)


def _spell_means(values: Array, years: Any, names: list[str]) -> pd.DataFrame:
    """By the first year of each whole spell, counting back from the last year."""
    first = len(years) % SPELL
    table = pd.DataFrame(values[first:], columns=names)
    return table.groupby(years[first::SPELL].repeat(SPELL)).mean()
