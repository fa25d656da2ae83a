"""Immigrants to groups, from regressions on covariates (Statistics Norway 2020, section 7.3)."""

import numpy as np
import pandas as pd

from bayespop.data.age_groups import STANDARDS
from bayespop.data.io.reading.tidy import span
from bayespop.data.regions import Regions
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.errors import InputError, suggest
from bayespop.model.regions.settings import Groups
from bayespop.model.regression import Streams
from bayespop.model.streams import Series

_KEY = "regions.groups"


class Arrivals:
    """The streams of [regions.groups], and whom each brings."""

    def __init__(self, regions: Regions, settings: Groups) -> None:
        if regions.units_are != "group":
            raise InputError(f"{_KEY}.streams needs data with a column `group`, and not `region`.")
        self.streams, self.jump_off = settings.streams, int(regions.years[-1])
        self.table = pd.DataFrame(settings.series).rename(index=int, columns=str.lower)
        self.cells = np.zeros((len(self.streams), len(regions.labels), len(SEXES), len(AGES)))
        """Each stream's shares by (group, sex, age reached)."""
        self.settled = np.zeros(self.cells.shape[:2])
        """The groups that make up each stream's stock."""
        parents = np.array(regions.parents)
        for i, (name, stream) in enumerate(self.streams.items()):
            if stream.group not in regions.labels:
                raise InputError(
                    f"{_KEY}.streams.{name}: there is no group '{stream.group}'. "
                    + suggest(stream.group, regions.labels)
                )
            place, (first, last) = regions.labels.index(stream.group), span(stream.ages) or (0, 0)
            shape = (STANDARDS["migrants"][AGES] + 1e-12) * (first <= AGES) * (last >= AGES)
            if not shape.any():
                raise InputError(f"{_KEY}.streams.{name}.ages must begin at {AGES[-1]} or below.")
            self.cells[i, place] = shape / shape.sum() / len(SEXES)
            self.settled[i] = (parents == parents[place]) & (parents != "")
            self.settled[i, place] = 1
        self.until(self.jump_off).estimates()

    def until(self, last_year: int, draws: int = 1) -> Streams:
        series, years = Series(f"{_KEY}.series", {"M": self.table}), [self.jump_off, last_year]
        return Streams(self.streams, series, "M", np.array(years), draws)

    def past(self, years: Array) -> Array:
        """(year, group, sex, age reached), and NaN in a year that lacks some stream's count."""
        counts = self.table[list(self.streams)].reindex(years).to_numpy()
        if np.isfinite(counts).all(axis=1).sum() < 3:
            raise InputError(
                f"{_KEY}.series needs every stream's immigrants in at least three of the years "
                f"{years[0]}-{years[-1]}, from which the groups' emigration is found."
            )
        return np.tensordot(counts, self.cells, 1)
