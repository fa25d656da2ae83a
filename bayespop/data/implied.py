"""Births and deaths by age, where only their totals or the populations are known.

They follow a standard curve, at the level that the data imply. Their ages are so only a guess.
"""

import numpy as np
import pandas as pd

from bayespop.data.age_groups import STANDARDS
from bayespop.data.observations import Observations
from bayespop.data.periods import in_model_years
from bayespop.data.tables import check_table
from bayespop.demography.grid import AGES, FEMALE, SEXES

_SETTLED_AGE = 65
"""From which a cohort shrinks by deaths far more than it changes by migration."""
_STARTS = {"deaths": np.r_[0, 1, 5:96:5], "births": np.arange(15, 50, 5)}


def implied_table(kind: str, population: pd.DataFrame, totals: pd.DataFrame | None) -> pd.DataFrame:
    """Rates in age groups. Without a total, births are next year's infants, and deaths are at the
    level at which the old cohorts shrink."""
    people = Observations({"population": population}).filled_population
    years, start, end = (
        people["year"].to_numpy()[:-1],
        people.to_numpy()[:-1],
        people.to_numpy()[1:],
    )
    exposure, curve = (start + end) / 2, STANDARDS[kind][AGES]
    if kind == "births":
        exposure, curve = exposure[:, [FEMALE]], curve * ((AGES >= 15) & (AGES < 50))
        level = end[..., :1].sum(axis=1) / (exposure @ curve)
    else:
        lost = start[..., _SETTLED_AGE:].sum(axis=-1) - end[..., _SETTLED_AGE + 1 :].sum(axis=-1)
        old = np.clip(AGES - _SETTLED_AGE + 0.5, 0, 1)
        level = np.clip(lost / (exposure @ (curve * old)), 0.2, 10)
    events = level[..., None] * curve * exposure
    if totals is not None:
        known = in_model_years(totals, False).groupby("year")["count"].sum(min_count=1)
        factor = known.reindex(years) / events.sum(axis=(1, 2))
        events *= factor.ffill().bfill().fillna(1).to_numpy()[:, None, None]
    starts = _STARTS[kind]
    if kind == "births":
        events, exposure = events[..., :50], exposure[..., :50]
    rate = np.add.reduceat(events, starts, -1) / (np.add.reduceat(exposure, starts, -1) + 1e-9)
    keys = [years, SEXES[: rate.shape[1]], starts]
    index = pd.MultiIndex.from_product(keys, names=["year", "sex", "age"])
    table = pd.DataFrame({"rate": rate.ravel()}, index).dropna().reset_index()
    ends = dict(zip(starts, np.r_[starts[1:], starts[-1] + 5] - 1, strict=True))
    return check_table(table.assign(last_age=table["age"].map(ends)), kind, f"The implied {kind}")
