"""Births, deaths and net migration by age and sex, from what a forecast stores."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayespop.demography.chance import Chance
from bayespop.demography.grid import FEMALE, Array
from bayespop.demography.life_table import life_table
from bayespop.demography.projector import cohort_deaths, newborn, one_year_older
from bayespop.demography.survival import survival
from bayespop.old_formats import replayed

_USUAL_MALE_SHARE = 1.05 / 2.05
_BY_CHANCE = ("cohort_deaths", "births_by_sex", "newborn_deaths")


def events_by_age(dataset: xr.Dataset, name: str, row: int, draws: slice) -> Array:
    """Of the year in that row: by (draw, sex, age), or for births by (draw, mother's age).

    Deaths are by completed age, and migrants by the age reached at the year's end.
    """
    year = NationalYear(dataset, row, draws)
    cells, total = getattr(year, name)(), year.stored(name)
    # Only rounding is left, or what a cohort that ran out of people did not send.
    axes, size = tuple(range(1, cells.ndim)), np.abs(cells) + 1e-12
    rest = (total - cells.sum(axis=axes)) / size.sum(axis=axes)
    cells = cells + np.expand_dims(rest, axes) * size
    return cells if name == "net_migration" else np.maximum(cells, 0)


def _expected(start: Array, births: Array, male_share: float, ratio: Array) -> tuple[Array, ...]:
    return cohort_deaths(start, ratio, None), *newborn(births, male_share, ratio, None)


class NationalYear:
    def __init__(self, dataset: xr.Dataset, row: int, draws: slice) -> None:
        self.dataset, self.row, self.draws = dataset, row, draws
        self.chance, self.start, self.end = None, self.stored("population"), None
        if seed := dataset.attrs.get("chance_seed"):
            labels = dataset["draw"].to_numpy()[draws].astype(int)
            self.chance = Chance(int(seed), labels, int(dataset["year"].to_numpy()[row]))
        if row + 1 < dataset.sizes["year"]:
            self.end = np.asarray(dataset["population"].variable[draws, row + 1])
        elif "last_population" in dataset:
            self.end = np.asarray(dataset["last_population"].variable[draws])

    def stored(self, name: str) -> Array:
        return np.asarray(self.dataset[name].variable[self.draws, self.row])

    def births(self) -> Array:
        end = self.start if self.end is None else self.end
        women = (self.start + end)[:, FEMALE, self.dataset["mother_age"].to_numpy()]
        expected = self.stored("fertility_rate") * women / 2
        if self.chance:
            return self.chance.multinomial("mothers", self.stored("births"), expected)
        return expected

    def deaths(self) -> Array:
        died, _, infants = self.cohort_deaths()
        older = self.after_birthdays(died)
        deaths = died - older + one_year_older(older)
        deaths[..., 0] += infants
        return deaths

    def cohort_deaths(self) -> tuple[Array, Array, Array]:
        """Deaths by age at the year's start, and by sex the newborn and their deaths."""
        return self._accounts[:3]

    def after_birthdays(self, died: Array) -> Array:
        """A cohort dies at two ages in a year, which the life table tells apart."""
        table = life_table(self.stored("death_rate").astype(float))
        lived, reaching = table.person_years, table.survivors[..., 1:]
        after = lived[..., 1:].copy()
        after[..., -1] *= 1 - np.exp(-table.death_rate[..., -1])
        older = np.zeros_like(died)
        older[..., :-1] = (reaching - after) / np.maximum(lived[..., :-1] - after, 1e-300)
        older = older.clip(0, 1)
        return self.chance.binomial("birthdays", died, older) if self.chance else died * older

    def net_migration(self) -> Array:
        if self.end is None:
            # The last year's end is not stored where the schedules are the same in every year.
            return NationalYear(self.dataset, self.row - 1, self.draws).net_migration()
        return self._accounts[3]

    @cached_property
    def _accounts(self) -> tuple[Array, Array, Array, Array]:
        """`cohort_deaths`, and net migration."""
        if "cohort_deaths" in self.dataset:
            died, born, infants = (self.stored(name).astype(float) for name in _BY_CHANCE)
        else:
            ratio = survival(self.stored("death_rate"))[1]
            male_share = self.dataset.attrs.get("male_share_of_births", _USUAL_MALE_SHARE)
            given = self.start, self.stored("births"), male_share, ratio
            died, born, infants = (
                replayed(self.chance, *given) if self.chance else _expected(*given)
            )
        stayed = one_year_older(self.start - died)
        stayed[..., 0] = born - infants
        net = 0 * stayed if self.end is None else self.end - stayed
        if not self.chance:
            # Half of the migrants moved at the year's start, and were exposed.
            net[..., 1:] *= 2 / (1 + ratio[..., 1:-1])
            died[..., :-1] += net[..., 1:] / 2 * (1 - ratio[..., 1:-1])
        return np.maximum(died, 0), born, infants, net
