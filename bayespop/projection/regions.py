"""Each draw of the nation, divided among its regions year by year."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import chunks, side_by_side
from bayespop.data.regions import Regions
from bayespop.demography.flows import AgePattern, by_age_reached
from bayespop.demography.grid import AGES, FEMALE, SEXES, Array
from bayespop.demography.projector import Step, total
from bayespop.demography.survival import life_expectancy, survival
from bayespop.model.regions.hamilton_perry import hamilton_perry_shares
from bayespop.model.regions.hierarchy import NAME, RegionalHierarchy
from bayespop.model.settings import Settings
from bayespop.projection.dataset import ENCODINGS, MOST_IN_MEMORY
from bayespop.projection.loop import Units, Year, project
from bayespop.projection.packed import Packed
from bayespop.projection.reconcile import in_proportion, reconciled
from bayespop.projection.regional_judgement import RegionalJudgement, transferred, with_given
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.regions import RegionalDepartures

PREFIX = "regional_"
TOTALS = ("total", "births", "deaths", "net_migration", "tfr")
_CELLS_AT_A_TIME = 60_000
_MOTHERS_VARIANCE = 28.0
_ROUNDS_OF_MOVES = 4
"""Meeting one region's stated net migration moves the others' a little."""


def with_regions(
    dataset: xr.Dataset,
    fits: Mapping[str, xr.DataTree],
    regions: Regions | None,
    settings: Settings,
    innovations: Innovations,
    progress: Progress,
    scratch: Path | None = None,
) -> xr.Dataset:
    """The nation's forecast, with the variables by region."""
    if regions is None or settings.regions.method == "none":
        return dataset
    draws, years, count = dataset.sizes["draw"], dataset.sizes["year"], len(regions.labels)
    innovations, shares, departures, judgement = innovations.for_part(NAME), None, None, None
    if not settings.forecast.chance:
        innovations = replace(innovations, sources=replace(innovations.sources, chance=False))
    if NAME in fits:
        hierarchy = RegionalHierarchy(regions, settings.regions)
        departures = RegionalDepartures(hierarchy, fits[NAME], dataset["year"].data, innovations)
        judgement = RegionalJudgement(settings, regions, dataset, departures)
    else:
        shares = hamilton_perry_shares(regions, years + 1)
    shape = (draws, years, *regions.population.shape[1:])
    people = Packed(shape, float, np.float32, 4 * prod(shape) > MOST_IN_MEMORY, scratch)
    totals, e0 = np.empty((len(TOTALS), draws, years, count)), np.empty(shape[:-1], np.float32)
    short = np.zeros((draws, len(judgement.developments) if judgement else 0))

    def fill(at: slice) -> int:
        found = project(_Regions(dataset, regions, judgement, shares, innovations, at))[0]
        short[at] = found["short"].sum(axis=1)
        people[at], e0[at] = found["population"], found["e0"]
        totals[:, at] = [found[name] for name in TOTALS]
        return at.stop - at.start

    task = progress.add_task(NAME, total=draws, status="projecting")
    for done in side_by_side(fill, chunks(draws, max(_CELLS_AT_A_TIME // prod(shape[2:]), 1))):
        progress.advance(task, done)
    progress.update(task, status=f"{count} regions")
    dims = ("draw", "year", "region")
    variables = {
        "population": ((*dims, "sex", "age"), people.for_xarray()),
        "e0": ((*dims, "sex"), e0),
        **{name: (dims, values) for name, values in zip(TOTALS, totals, strict=True)},
    }
    dataset = dataset.assign_coords(regions.areas.coords(regions.labels))
    for name, variable in variables.items():
        about = dataset["population" if name == "total" else name].attrs
        dataset[PREFIX + name] = xr.Variable(*variable, about, ENCODINGS.get(name))
    if judgement:
        more = {"judgement": judgement.sentences, "warnings": judgement.warnings(dataset, short)}
        for key, lines in more.items():
            dataset.attrs[key] = "\n".join([*dataset.attrs.get(key, "").splitlines(), *lines])
    return dataset


class _Regions(Units):
    """For some draws. Their people follow their departures under `judgement`, or given `shares`."""

    def __init__(
        self,
        nation: xr.Dataset,
        regions: Regions,
        judgement: RegionalJudgement | None,
        shares: Array | None,
        innovations: Innovations,
        draws: slice,
    ) -> None:
        names = ("population", "births", "deaths", "net_migration", "fertility_rate", "death_rate")
        self.nation = {name: np.asarray(nation[name].variable[draws]) for name in names}
        self.years, self.mothers = nation["year"].to_numpy(), nation["mother_age"].to_numpy()
        self.male_share_of_births = nation.attrs["male_share_of_births"]
        self.shares, self.innovations = shares, innovations[draws]
        self.judgement, self.draws = judgement, draws
        self.reach, first = regions.accounts.reach, regions.population[-1]
        self.jump_off = reconciled(first[None], self.nation["population"][:, 0])
        older = regions.accounts.older_mothers
        self.tilt = np.exp(np.outer(older, self.mothers - 30) / _MOTHERS_VARIANCE)
        self.e0, self.survival_ratio = survival(death_rate := self.nation["death_rate"])
        self.e0_slope = (life_expectancy(death_rate * np.float32(1.1)) - self.e0) / np.log(1.1)
        self.rates = {"departures": np.zeros((1, len(self.years), 3, len(first)))}
        if judgement:
            self.rates = dict((departures := judgement.model).rates(draws, self.years))
            self.rates["departures"] = judgement.departures(self.rates["departures"], draws)
            # Arrivals come from the whole nation's cohort, in proportion to the region's size.
            cohorts, size = by_age_reached(first) + 1e-6, first.sum(axis=(1, 2), keepdims=True)
            gaining = departures.moves.lasting > 0
            self.drawing = gaining * cohorts / cohorts.sum(axis=0) * size.sum() / (size + 1e-6)

    def year(self, row: int, people: Array) -> Year:
        """Departures are scaled so that the events sum to those of the nation's rates."""
        fertility, mortality, migration = self.rates["departures"][:, row].swapaxes(0, 1)
        national = self.nation["fertility_rate"][:, row, None]
        women = people[:, :, FEMALE, self.mothers] + people[:, :, FEMALE, self.mothers - 1]
        # The tilt moves the mothers' ages, and leaves the number of births.
        usual, tilted = (np.vecdot(one, women) + 1e-9 for one in (national, national * self.tilt))
        births = in_proportion(usual * np.exp(fertility), usual.sum(axis=1))
        for_one = tilted / np.vecdot(national, self.tilt)
        births = with_given(births, {r: v * for_one[:, r] for r, v in self._stated("tfr", row)})
        level = births / tilted
        fertility_rate = np.zeros((*level.shape, len(AGES)))
        fertility_rate[..., self.mothers] = national * self.tilt * level[..., None]

        dying = 1 - self.survival_ratio[:, row]
        usual = np.einsum("drsa,dsa->dr", people, dying[..., 1:]) + 1e-9
        given = {
            place: usual[:, place] * np.exp((e0 - self.e0[:, row, i]) / self.e0_slope[:, row, i])
            for i, sex in enumerate(SEXES)
            for place, e0 in self._stated(f"e0_{sex}", row)
        }
        deaths = in_proportion(usual * np.exp(mortality), usual.sum(axis=1))
        factor = with_given(deaths, given) / usual
        surviving = np.maximum(1 - dying[:, None] * factor[..., None, None], 0)

        kept = {"total": total(people), "tfr": fertility_rate.sum(axis=-1), "births": births / 2}
        kept["e0"] = self.e0[:, row, None] + self.e0_slope[:, row, None] * np.log(factor)[..., None]
        kept["cohorts"] = by_age_reached(people)
        moved = self._moved(row, kept["cohorts"], kept["total"], migration)
        return Year(row, people, surviving, fertility_rate, moved, kept=kept)

    def constrained(self, year: Year, step: Step) -> Step:
        """What the regions lack of the nation is its own migration: so their moves sum to zero."""
        row, end, before = year.row, step.population, year.kept["total"]
        # The departures of fertility are fitted to the women who were there at the year's start.
        births = self._events("births", year.kept["births"], row)
        deaths, more = self._events("deaths", step.deaths, row), births / (step.births + 1e-9) - 1
        end[..., 0] += (step.born - step.newborn_deaths) * more[..., None]
        is_last = row + 1 == len(self.years)
        year.kept["short"] = (
            self.judgement.develop(end, row) if self.judgement else end[:, :0, 0, 0]
        )
        if self.shares is None and not is_last:
            weights = (year.kept["cohorts"] + 1e-6) * self.reach[:, None, None]
            end = reconciled(end, self.nation["population"][:, row + 1], weights)
        elif self.shares is not None and not is_last:
            end = reconciled(self.shares[None, row + 1], self.nation["population"][:, row + 1])
        net = total(end) - before - births + deaths
        if is_last:
            lacking = self.nation["net_migration"][:, row] - net.sum(axis=1)
            net += in_proportion(before * self.reach + 1e-9, lacking)
        for _ in range(_ROUNDS_OF_MOVES if self._stated("net_migration", row) else 0):
            assert self.judgement
            for place, stated in self._stated("net_migration", row):
                moved, now = (stated - net[:, place])[:, None, None], total(end)
                transferred(end, place, moved * self.judgement.movers(place))
                end = end.astype(np.float32).astype(float)
                net += total(end) - now
        return replace(step, population=end, births=births, deaths=deaths, net_migration=net)

    def recorded(self, year: Year, step: Step) -> dict[str, Array]:
        found = {name: getattr(step, name) for name in ("births", "deaths", "net_migration")}
        found |= {name: year.kept[name] for name in ("total", "tfr", "e0", "short")}
        return found | {"population": year.people.astype(np.float32)}

    def _stated(self, name: str, row: int) -> list[tuple[int, Array]]:
        return list(self.judgement.of_year(name, self.draws, row).items()) if self.judgement else []

    def _events(self, name: str, expected: Array, row: int) -> Array:
        chance, expected = self.innovations.chance(self.years[row]), expected + 1e-9
        drawn = chance.poisson(name, expected) + 1e-9 * expected if chance else expected
        return in_proportion(drawn, self.nation[name][:, row])

    def _moved(self, row: int, cohorts: Array, people: Array, rate: Array) -> Array:
        """Each region's pattern, with the total that its `rate` per 1,000 of its `people` gives."""
        if not isinstance(pattern := self.rates.get("age_pattern"), AgePattern):
            return np.zeros((1, 1, *cohorts.shape[2:]))
        share = (people / people.sum(axis=1, keepdims=True))[..., None, None]
        from_all = cohorts.sum(axis=1, keepdims=True) * self.drawing * share
        moved = pattern.rate[:, row] * np.where(self.drawing > 0, from_all, cohorts)
        mobile = pattern.mobility * cohorts
        mobile *= ((rate * people / 1000 - total(moved)) / (total(mobile) + 1e-9))[..., None, None]
        return np.add(moved, mobile, out=moved)
