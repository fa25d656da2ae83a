"""Each draw of the nation, divided among its regions year by year."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import chunks, side_by_side
from bayespop.data.regions import Regions
from bayespop.demography.chance import Chance
from bayespop.demography.flows import by_age_reached
from bayespop.demography.grid import FEMALE, Array
from bayespop.demography.projector import cohort_deaths, one_year_older
from bayespop.demography.survival import life_expectancy, survival
from bayespop.model.posterior import samples
from bayespop.model.regions.hamilton_perry import hamilton_perry_shares
from bayespop.model.regions.hierarchy import CONTINUED, NAME, RegionalHierarchy
from bayespop.model.regions.moves import pattern_of_moves
from bayespop.model.settings import Settings
from bayespop.projection.packed import Packed
from bayespop.projection.population import ENCODINGS, MOST_IN_MEMORY, require_room
from bayespop.seeds import stream

PREFIX = "regional_"
TOTALS = ("total", "births", "deaths", "net_migration", "tfr")
_CELLS_AT_A_TIME = 60_000
_MOTHERS_VARIANCE = 28.0


def with_regions(
    dataset: xr.Dataset,
    fits: Mapping[str, xr.DataTree],
    regions: Regions | None,
    settings: Settings,
    seed: int,
    progress: Progress,
    scratch: Path | None = None,
) -> xr.Dataset:
    """The nation's forecast, with the variables by region."""
    if regions is None or settings.regions.method == "none":
        return dataset
    draws, years, count = dataset.sizes["draw"], dataset.sizes["year"], len(regions.labels)
    require_room(draws, years, scratch, count)
    division = _Division(dataset, fits.get(NAME), regions, settings, seed)
    shape = (draws, years, *regions.population.shape[1:])
    people = Packed(shape, float, np.float32, 4 * prod(shape) > MOST_IN_MEMORY, scratch)
    totals, e0 = np.empty((len(TOTALS), draws, years, count)), np.empty(shape[:-1], np.float32)

    def fill(at: slice) -> int:
        cells = np.empty((at.stop - at.start, *shape[1:]), np.float32)
        for year, parts in enumerate(division.years(at)):
            cells[:, year], e0[at, year], totals[:, at, year] = parts
        people[at] = cells
        return len(cells)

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
    dataset = dataset.assign_coords(
        region=regions.labels,
        region_name=("region", regions.names),
        region_parent=("region", regions.parents),
    )
    for name, variable in variables.items():
        about = dataset["population" if name == "total" else name].attrs
        dataset[PREFIX + name] = xr.Variable(*variable, about, ENCODINGS.get(name))
    return dataset


class _Division:
    def __init__(
        self,
        nation: xr.Dataset,
        fit: xr.DataTree | None,
        regions: Regions,
        settings: Settings,
        seed: int,
    ) -> None:
        self.nation, self.accounts, self.settings = nation, regions.accounts, settings
        self.seed, self.first = int(stream(seed, NAME).integers(2**63)), regions.population[-1]
        self.mothers, self.shares = nation["mother_age"].to_numpy(), None
        self.tilt = np.exp(
            np.outer(self.accounts.older_mothers, self.mothers - 30) / _MOTHERS_VARIANCE
        )
        if fit is None:
            self.shares = hamilton_perry_shares(regions, nation.sizes["year"] + 1)
            return
        hierarchy = RegionalHierarchy(regions, settings.regions)
        self.posterior = (
            hierarchy.continued(fit["posterior"], stream(seed, NAME, "plug-in"), plug_in=True)
            if settings.forecast.uncertainty == "plug-in"
            else samples(fit["posterior"], CONTINUED)
        )
        self.moves, self.shared = pattern_of_moves(hierarchy), hierarchy.shared_by_parent()[:, None]
        self.parent = np.unique(regions.parents, return_inverse=True)[1]
        # Arrivals come from the whole nation's cohort, in proportion to the region's size.
        cohorts, size = (
            by_age_reached(self.first) + 1e-6,
            self.first.sum(axis=(1, 2), keepdims=True),
        )
        self.drawing = (
            (self.moves.lasting > 0) * cohorts / cohorts.sum(axis=0) * size.sum() / (size + 1e-6)
        )

    def years(self, at: slice) -> Iterator[tuple[Array, Array, list[Array]]]:
        """Each year's people and e0 by (draw, region, ...), and its `TOTALS`."""
        names = ("population", "births", "deaths", "net_migration", "fertility_rate", "death_rate")
        nation = {name: np.asarray(self.nation[name].variable[at]) for name in names}
        chance, years = Chance(self.seed, np.arange(at.start, at.stop)), self.nation.sizes["year"]
        departures = self._departures(chance, years)
        pattern = None if self.shares is not None else self.moves.pattern(years, chance, True).rate
        e0, ratio = survival(nation["death_rate"])
        slope = (life_expectancy(nation["death_rate"] * np.float32(1.1)) - e0) / np.log(1.1)
        people = _adding_up(np.tile(self.first, (len(e0), 1, 1, 1)), nation["population"][:, 0])
        for year in range(years):
            fertility, mortality, migration = departures[:, year].swapaxes(0, 1)
            rates = nation["fertility_rate"][:, year, None] * self.tilt
            women = people[:, :, FEMALE, self.mothers] + people[:, :, FEMALE, self.mothers - 1]
            expected = np.vecdot(rates, women) / 2 + 1e-9
            # The tilt moves the mothers' ages, and leaves the number of births.
            usual = np.vecdot(nation["fertility_rate"][:, year, None], women) / 2 + 1e-9
            level = _shared_out(usual * np.exp(fertility), usual.sum(axis=1))
            births = _shared_out(
                self._by_chance(level, chance, "births", year), nation["births"][:, year]
            )

            died = cohort_deaths(people, ratio[:, year, None], None)
            plain = np.einsum("drsa->dr", died) + 1e-9
            factor = _shared_out(plain * np.exp(mortality), plain.sum(axis=1)) / plain
            deaths = self._by_chance(plain * factor, chance, "deaths", year)
            deaths = _shared_out(deaths, nation["deaths"][:, year])
            end = one_year_older(people - np.minimum(died * factor[..., None, None], people))
            end[..., 0] = births[..., None] * ratio[:, year, None, :, 0] / 2

            before = np.einsum("drsa->dr", people)
            if pattern is not None:
                end += self._moved(people, before, pattern[:, year], migration)
            if year + 1 < years:
                end = self._as_the_nation(end, people, nation["population"][:, year + 1], year)
            net = np.einsum("drsa->dr", end) - before - births + deaths
            if year + 1 == years:
                share = before * self.accounts.reach + 1e-9
                net += _shared_out(share, nation["net_migration"][:, year] - net.sum(axis=1))
            own_e0 = e0[:, year, None] + slope[:, year, None] * np.log(factor)[..., None]
            yield (
                people,
                own_e0,
                [before, births, deaths, net, rates.sum(axis=-1) * level / expected],
            )
            people = end

    def _departures(self, chance: Chance, years: int) -> Array:
        """(draw, year, component, region)."""
        found = np.zeros((len(chance.draws), years, 3, len(self.first)))
        if self.shares is not None:
            return found
        sample = chance.draws % len(self.posterior["phi"])
        phi, shock, level, deviation, spread = (
            values[sample] for values in self.posterior.values()
        )
        own, parents = (chance.normal(name, *found.shape[1:]) for name in ("own", "parents"))
        shocks = np.sqrt(1 - self.shared) * own + np.sqrt(self.shared) * parents[..., self.parent]
        # Levels fade, and new ones arise to keep the regions as far apart as they are.
        fade = 0.5 ** (1 / self.settings.regions.half_life)
        arising = chance.normal("levels", *found.shape[1:]) * np.sqrt(1 - fade**2)
        for year in range(years):
            level = fade * level + spread[..., None] * arising[:, year]
            deviation = phi[..., None] * deviation + shock * shocks[:, year]
            found[:, year] = level + deviation
        return found

    def _by_chance(self, expected: Array, chance: Chance, purpose: str, year: int) -> Array:
        if not self.settings.forecast.chance:
            return expected
        return replace(chance, year=year).poisson(purpose, expected) + 1e-9 * expected

    def _moved(self, people: Array, total: Array, pattern: Array, rate: Array) -> Array:
        """Each region's pattern, with the total that its `rate` per 1,000 gives."""
        cohorts = by_age_reached(people)
        share = (total / total.sum(axis=1, keepdims=True))[..., None, None]
        from_all = cohorts.sum(axis=1, keepdims=True) * self.drawing * share
        moved = pattern * np.where(self.drawing > 0, from_all, cohorts)
        mobile = self.moves.mobility * cohorts
        wanted = rate * total / 1000 - np.einsum("drsa->dr", moved)
        mobile *= (wanted / (np.einsum("drsa->dr", mobile) + 1e-9))[..., None, None]
        return moved + mobile

    def _as_the_nation(self, end: Array, start: Array, nation: Array, year: int) -> Array:
        """What the regions lack of the nation is its own migration: so their moves sum to zero."""
        if self.shares is not None:
            return _adding_up(np.tile(self.shares[year + 1], (len(end), 1, 1, 1)), nation)
        weights = (by_age_reached(start) + 1e-6) * self.accounts.reach[:, None, None]
        end += _shared_out(weights, nation - end.sum(axis=1))
        return _adding_up(np.maximum(end, 1e-9 * weights, out=end), nation)


def _shared_out(weights: Array, total: Array) -> Array:
    return weights * np.expand_dims(total / np.maximum(weights.sum(axis=1), 1e-300), 1)


def _adding_up(people: Array, nation: Array) -> Array:
    """In the single precision in which they are stored, so that the accounts balance."""
    people += 1e-30
    return _shared_out(people, nation).astype(np.float32).astype(float)
