"""Changes of group: transitions.csv, and the probabilities that it gives or that its counts show.

A transition at an age is made by those who reach that age during the year. At age 0 these are the
newborn, whose origin is their mother's group.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayespop.data.io.reading.tidy import Cells, Table, read_tidy
from bayespop.data.tables import region_names
from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array
from bayespop.errors import InputError

_ROW = ["origin", "destination", "sex", "age", "last_age"]
_BOTH = "both"


def read_transitions(source: Table) -> pd.DataFrame:
    """Rows with a `rate` and perhaps its `sd`, or with the `count` of a `year`."""
    optional = ["sex", "year", "rate", "sd", "count"]
    columns = read_tidy(source, ["origin", "destination", "age"], optional, "transitions")
    rate, sd, count, year = (
        columns.numbers(name) if name in columns.frame else np.full(len(columns.frame), np.nan)
        for name in ("rate", "sd", "count", "year")
    )
    is_given, is_counted = np.isfinite(rate), np.isfinite(count)
    if not ("rate" in columns.frame or {"year", "count"} <= set(columns.frame)):
        raise InputError(f"{columns.source} needs the column rate, or the columns year and count.")
    value = "rate" if "rate" in columns.frame else "count"
    columns.refuse(value, ~(is_given | is_counted), "is empty")
    columns.refuse(value, is_given & is_counted, "has a count beside it. Give one of the two")
    columns.refuse(value, is_given & np.isfinite(year), "holds in all years. Leave its year empty")
    columns.refuse("count", is_counted & ~(year % 1 == 0), "needs its year")
    columns.refuse("sd", is_counted & np.isfinite(sd), "goes with a rate. Counts give their own")
    columns.refuse("rate", rate > 1, "is above 1. It is a probability for one year")
    wide = (sd > 0) & (sd**2 >= rate * (1 - rate))
    columns.refuse("sd", wide, "is more than a probability of that rate can have")
    table = pd.DataFrame({end: region_names(columns, end) for end in _ROW[:2]})
    same = (table["origin"] == table["destination"]).to_numpy()
    columns.refuse("destination", same, "is the origin too. Those who stay need no row")
    cells = Cells(columns, np.where(is_given, rate, count), value)
    columns.refuse("age", cells.first > OPEN_AGE, f"is above {OPEN_AGE}")
    table = table.assign(**({} if cells.sexes is None else {"sex": cells.sexes}))
    table = table.assign(age=cells.first, last_age=cells.last)
    for rows in table.groupby(_ROW[:2]).indices.values():
        for one in np.unique(year[rows]):
            cells.on_grid(rows[is_given[rows] | (year[rows] == one)])
    if is_given.any():
        table = table.assign(rate=rate, sd=np.where(is_given, np.nan_to_num(sd), np.nan))
    return (
        table.assign(count=count, year=year if is_given.any() else year.astype(int))
        if is_counted.any()
        else table
    )


@dataclass(frozen=True)
class Transitions:
    """Each row's yearly probability has a beta distribution, or is known where its `sd` is 0."""

    origin: Array
    destination: Array
    cells: Array
    """(row, sex, age reached): those to whom it applies."""
    mean: Array
    sd: Array
    counted: Array
    """(year, row), and NaN where there is no count."""

    @classmethod
    def of(cls, table: pd.DataFrame, labels: list[str], years: Array, at_risk: Array) -> Self:
        """`at_risk` is by (year, group, sex, age reached).

        Counts give the posterior under Jeffreys' prior. They are first divided by their
        dispersion between the years, where that is more than the binomial's.
        """
        table = table if "sex" in table else table.assign(sex=_BOTH)
        table = table[table["origin"].isin(labels) & table["destination"].isin(labels)]
        rows = table.drop_duplicates(_ROW)
        origin, destination = (pd.Index(labels).get_indexer(rows[end]) for end in _ROW[:2])
        sex, first, last = (rows[key].to_numpy()[:, None] for key in _ROW[2:])
        of_sex, of_age = (sex == np.array(SEXES)) | (sex == _BOTH), (first <= AGES) & (last >= AGES)
        cells = of_sex[:, :, None] & of_age[:, None]
        mean, sd = rows.reindex(columns=["rate", "sd"]).to_numpy(float, copy=True).T
        counted, free = np.full((len(years), len(rows)), np.nan), np.isnan(mean)
        rates = np.nan_to_num(mean)
        if free.any():
            wide = table.dropna(subset="count").pivot(index="year", columns=_ROW, values="count")
            counted[:] = wide.reindex(index=years, columns=pd.MultiIndex.from_frame(rows[_ROW]))
            exposed = (at_risk[:, origin] * cells).sum(axis=(2, 3))
            mean[free], sd[free] = _estimated(counted[:, free], exposed[:, free], rows[free])
        leaving = np.zeros(at_risk.shape[1:])
        np.add.at(leaving, origin, rates[:, None, None] * cells)
        for group, _, age in np.argwhere(leaving > 1 + 1e-6)[:1]:
            raise InputError(
                f"transitions.csv: the rates out of '{labels[group]}' at age {age} add up to more "
                "than 1. Those who stay are what they leave."
            )
        return cls(origin, destination, cells, mean, sd, counted)

    def net(self, at_risk: Array) -> Array:
        """What each group gained in the past, by (year, group, sex, age reached)."""
        found = np.zeros_like(at_risk)
        for row, (origin, destination) in enumerate(
            zip(self.origin, self.destination, strict=True)
        ):
            people = at_risk[:, origin] * self.cells[row]
            rate = self.counted[:, row] / (people.sum(axis=(1, 2)) + 1e-9)
            moved = people * np.where(np.isnan(rate), self.mean[row], rate)[:, None, None]
            found[:, origin] -= moved
            found[:, destination] += moved
        return found


def _estimated(counted: Array, exposed: Array, rows: pd.DataFrame) -> tuple[Array, Array]:
    exposed = np.where(np.isnan(counted), np.nan, exposed)
    events, people, years = (np.nansum(a, axis=0) for a in (counted, exposed, np.isfinite(counted)))
    # Those who arrived within a year can make a transition, but are not among its people at risk.
    for at in np.flatnonzero((years == 0) | (events > 1.1 * people + 5))[:1]:
        row = rows.iloc[at]
        cause = f"{events[at]:,.0f} moves by {people[at]:,.0f} people" if years[at] else "no count"
        raise InputError(
            f"transitions.csv has {cause} from '{row['origin']}' to '{row['destination']}' at age "
            f"{row['age']}, in the years that have a population at both their ends."
        )
    people = np.maximum(people, events)
    rate = (events + 0.5) / (people + 1)
    squares = (counted - rate * exposed) ** 2 / (rate * (1 - rate) * exposed + 1e-9)
    dispersion = np.maximum(np.nansum(squares, axis=0) / np.maximum(years - 1, 1), 1)
    mean = (events / dispersion + 0.5) / (people / dispersion + 1)
    return mean, np.sqrt(mean * (1 - mean) / (people / dispersion + 2))
