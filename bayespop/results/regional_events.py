"""Regions' events by age and sex, which sum to each region's total and to the nation's by age."""

import numpy as np
import xarray as xr

from bayespop.demography.allotting import Lots
from bayespop.demography.chance import Chance
from bayespop.demography.grid import FEMALE, Array
from bayespop.demography.projector import one_year_older
from bayespop.errors import InputError
from bayespop.results.events import NationalYear, events_by_age
from bayespop.results.regions import rates_of

_ROUNDS = 8


def regional_events_by_age(dataset: xr.Dataset, name: str, row: int, draws: slice) -> Array:
    """As `events_by_age`, with the regions after the draws."""
    if f"{name}_by_age" in dataset:
        # The observed past has the regions' totals alone.
        cells = dataset[f"{name}_by_age"].to_numpy()[draws, row, None] * np.nan
        return cells.repeat(dataset.sizes["region"], axis=1)
    if "regional_relative_mortality" not in dataset:
        again = " Forecast again from it to get them." * ("units_are" not in dataset.attrs)
        raise InputError(f"This run has no {name} by age or sex for its regions.{again}")
    return getattr(_RegionalYear(dataset, row, draws), name)()


class _RegionalYear:
    """Whole people's deaths are allotted again, with the random numbers that the projection had."""

    def __init__(self, dataset: xr.Dataset, row: int, draws: slice) -> None:
        self.dataset, self.row, self.draws = dataset, row, draws
        self.nation, self.start, self.lots = (
            NationalYear(dataset, row, draws),
            self.stored("population"),
            None,
        )
        if seed := dataset.attrs.get("regional_seed"):
            labels, year = dataset["draw"].to_numpy()[draws], int(dataset["year"].to_numpy()[row])
            self.lots = Lots(
                Chance(int(seed), labels.astype(int), year), int(dataset.attrs["largest_region"])
            )

    def stored(self, name: str) -> Array:
        return np.asarray(self.dataset[f"regional_{name}"].variable[self.draws, self.row])

    def births(self) -> Array:
        ages, left = self.dataset["mother_age"].to_numpy(), self.stored("births")
        year = self.dataset.isel(year=[self.row])
        women = self.start[:, :, FEMALE, ages] + self.start[:, :, FEMALE, ages - 1]
        expected = rates_of(year, "fertility_rate", self.draws, slice(None))[:, 0] * women + 1e-12
        whole = events_by_age(self.dataset, "births", self.row, self.draws)
        if not self.lots:
            return _raked(expected, left, whole)
        # Age by age, among the births that have no age yet.
        hazard, found = expected / expected[..., ::-1].cumsum(axis=-1)[..., ::-1], []
        for i in range(len(ages)):
            found.append(
                self.lots.allotted(f"mothers {i}", whole[:, i].round(), left * hazard[..., i], left)
            )
            left = left - found[-1]
        return np.stack(found, axis=-1)

    def deaths(self) -> Array:
        died, _, infants = self._accounts()
        whole = self.nation.cohort_deaths()[0]
        older = self.nation.after_birthdays(whole)
        if self.lots:
            older = self.lots.allotted("birthdays", older, died, died)
        else:
            older = died * (older / np.maximum(whole, 1e-300))[:, None]
        deaths = died - older + one_year_older(older)
        deaths[..., 0] += infants
        return deaths

    def net_migration(self) -> Array:
        if self.row + 1 < self.dataset.sizes["year"]:
            end = np.asarray(self.dataset["regional_population"].variable[self.draws, self.row + 1])
        elif "regional_last_population" in self.dataset:
            end = np.asarray(self.dataset["regional_last_population"].variable[self.draws])
        else:
            # The last year's end is not stored where the schedules are the same in every year.
            before = _RegionalYear(self.dataset, self.row - 1, self.draws).net_migration()
            size, whole = (
                np.abs(before) + 1e-12,
                events_by_age(self.dataset, "net_migration", self.row, self.draws),
            )
            before += size / size.sum(axis=1, keepdims=True) * (whole - before.sum(axis=1))[:, None]
            rest = self.stored("net_migration") - before.sum(axis=(2, 3))
            return (
                before
                + rest[..., None, None]
                * (size.sum(axis=1) / size.sum(axis=(1, 2, 3))[:, None, None])[:, None]
            )
        died, born, infants = self._accounts()
        stayed = one_year_older(self.start - died)
        stayed[..., 0] = born - infants
        if "regional_cohort_transitions" in self.dataset:
            stayed += self.stored("cohort_transitions")
        return end - stayed

    def _accounts(self) -> tuple[Array, Array, Array]:
        """Deaths by age at the year's start, and by sex the newborn and their deaths."""
        died, born, infants = self.nation.cohort_deaths()
        factor, births = self.stored("relative_mortality"), self.stored("births")
        if self.lots:
            own = self.lots.newborn(births, factor, born, infants)
            return self.lots.cohort_deaths(self.start, factor, died), *own
        born = births[..., None] * (born / (born.sum(axis=1, keepdims=True) + 1e-300))[:, None]
        exposed = np.concatenate([born[..., None], self.start], axis=-1) * factor[..., None]
        whole = np.concatenate([infants[..., None], died], axis=-1)
        found = _raked(exposed + 1e-12, self.stored("deaths"), whole)
        return found[..., 1:], born, found[..., 0]


def _raked(cells: Array, totals: Array, whole: Array) -> Array:
    """Iterative proportional fitting, to each region's `totals` and to the `whole` in each cell."""
    flat = cells.reshape(*totals.shape, -1).copy()
    for _ in range(_ROUNDS):
        flat *= (whole.reshape(len(flat), -1) / (flat.sum(axis=1) + 1e-300))[:, None]
        flat *= (totals / (flat.sum(axis=2) + 1e-300))[..., None]
    return flat.reshape(cells.shape)
