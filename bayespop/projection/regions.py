"""Each draw of the nation, divided among its regions or groups year by year."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import chunks, side_by_side
from bayespop.data.regions import Regions
from bayespop.demography.allotting import Lots, in_whole_people
from bayespop.demography.flows import AgePattern, by_age_reached
from bayespop.demography.grid import AGES, FEMALE, SEXES, Array
from bayespop.demography.projector import Step, one_year_older, total
from bayespop.demography.survival import life_expectancy, survival
from bayespop.model.regions.crossing import international_migration
from bayespop.model.regions.hamilton_perry import hamilton_perry_shares
from bayespop.model.regions.hierarchy import NAME, RegionalHierarchy, reach_of
from bayespop.model.regions.moves import movers_by_age
from bayespop.model.settings import Settings
from bayespop.projection.loop import Units, Year, project
from bayespop.projection.reconcile import in_proportion, reconciled
from bayespop.projection.regional_dataset import RegionalArrays
from bayespop.projection.regional_judgement import (
    RegionalJudgement,
    factor_for,
    transferred,
    with_given,
)
from bayespop.projection.transitions import transited
from bayespop.simulation.arrivals import ArrivalPaths
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.regions import RegionalDepartures

_CELLS_AT_A_TIME = 60_000
_OF_THE_NATION = (
    *("population", "births", "deaths", "net_migration", "fertility_rate", "death_rate"),
    *("last_population", "cohort_deaths", "births_by_sex", "newborn_deaths"),
)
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
    innovations = innovations.for_part(NAME)
    if not settings.forecast.chance:
        innovations = replace(innovations, sources=replace(innovations.sources, chance=False))
    plan = _Plan(dataset, fits, regions, settings, innovations)
    draws, count = dataset.sizes["draw"], len(regions.labels)
    arrays = RegionalArrays(dataset, plan.is_whole, scratch)
    parts = chunks(draws, max(_CELLS_AT_A_TIME // plan.first.size, 1))
    task = progress.add_task(NAME, total=draws, status="projecting")
    short = []
    for at, found in zip(parts, side_by_side(plan.projected, parts), strict=True):
        short.append(found.pop("short").sum(axis=1))
        arrays.put(at, found)
        progress.advance(task, at.stop - at.start)
    progress.update(task, status=f"{count} {regions.units_are}s")

    dataset = dataset.assign_coords(regions.areas.coords(regions.labels)).assign(arrays.variables())
    about = {"units": "1/year", "long_name": "slope in age of log fertility over the nation's"}
    dataset["regional_fertility_tilt"] = ("region", plan.slope, about)
    dataset.attrs["units_are"] = regions.units_are
    if plan.is_whole:
        dataset.attrs |= {"regional_seed": str(innovations.seed), "largest_region": plan.largest}
    if judgement := plan.judgement:
        warnings = judgement.warnings(dataset, np.concatenate(short))
        streams = [future.sentence] if (future := judgement.model.arrivals) else []
        for key, lines in {
            "judgement": judgement.sentences + streams,
            "warnings": warnings,
        }.items():
            dataset.attrs[key] = "\n".join([*dataset.attrs.get(key, "").splitlines(), *lines])
    return dataset


class _Plan:
    """What all draws share. People follow either their `departures`, or given `shares`."""

    def __init__(
        self,
        nation: xr.Dataset,
        fits: Mapping[str, xr.DataTree],
        regions: Regions,
        model: Settings,
        innovations: Innovations,
    ) -> None:
        settings = model.regions
        self.nation, self.settings, self.innovations = nation, settings, innovations
        self.years, self.mothers = nation["year"].to_numpy(), nation["mother_age"].to_numpy()
        self.accounts, self.first = regions.accounts, regions.population[-1]
        self.reach = reach_of(self.accounts, settings)
        self.largest = int(total(self.first).argmax())
        older = regions.older_mothers(settings.mothers.prior_births)
        self.slope = older / settings.mothers.variance
        self.tilt = np.exp(np.outer(self.slope, self.mothers - self.mothers.mean()))
        self.departures, self.judgement, self.shares = None, None, None
        self.transitions = self.accounts.transitions if NAME in fits else None
        is_counted = np.isfinite(self.accounts.deaths).any()
        self.hides_deaths = settings.moves.uncertain and NAME in fits and not is_counted
        self.is_whole = settings.whole_people and NAME in fits and "cohort_deaths" in nation
        if NAME not in fits:
            self.shares = hamilton_perry_shares(regions, len(self.years) + 1)
            return
        hierarchy = RegionalHierarchy(regions, settings)
        self.departures = RegionalDepartures(hierarchy, fits[NAME], self.years, innovations)
        self.judgement = RegionalJudgement(model, regions, nation, self.departures)
        # Arrivals come from the whole nation's cohort, in proportion to the region's size.
        cohorts, size = by_age_reached(self.first) + 1e-6, total(self.first) + 1e-6
        if given := self.transitions:
            cohorts = np.maximum(
                cohorts + transited(cohorts[None], given, given.mean[None], None)[0], 1e-6
            )
        self.first_share, moves = size / size.sum(), self.departures.moves
        self.drawing = (moves.lasting > 0) * cohorts / cohorts.sum(axis=0)
        self.drawing /= self.first_share[:, None, None]
        self.movers = movers_by_age(moves.mobility, cohorts)

    def projected(self, draws: slice) -> dict[str, Array]:
        """The regional variables of some draws."""
        found, end = project(_Regions(self, draws))
        found |= {"last_population": end} if "last_population" in self.nation else {}
        net, people = found["net_migration"], found["total"]
        foreign = international_migration(self.accounts, self.reach, net, people)
        if foreign is not None and self.is_whole:
            foreign = np.diff(foreign.cumsum(axis=-1).round(), prepend=0)
            foreign[..., self.largest] += net.sum(axis=-1) - foreign.sum(axis=-1)
        return found if foreign is None else found | {"international_migration": foreign}


class _Regions(Units):
    """For some draws."""

    def __init__(self, plan: _Plan, draws: slice) -> None:
        names = (name for name in _OF_THE_NATION if name in plan.nation)
        self.nation = {name: np.asarray(plan.nation[name].variable[draws]) for name in names}
        self.plan, self.years, self.innovations = plan, plan.years, plan.innovations[draws]
        self.draws, self.first_factor = draws, np.ones(1)
        self.male_share_of_births = plan.nation.attrs["male_share_of_births"]
        whole = self.nation["population"][:, 0]
        self.jump_off = reconciled(plan.first[None], whole)
        if plan.is_whole:
            self.jump_off = in_whole_people(self.jump_off, whole, plan.largest)
        self.survival_ratio = survival(self.nation["death_rate"])[1]
        self.rates = {"departures": np.zeros((1, len(self.years), 3, len(plan.first)))}
        if plan.departures and plan.judgement:
            self.rates = dict(plan.departures.rates(draws, self.years))
            self.rates["departures"] = plan.judgement.departures(self.rates["departures"], draws)
        future = plan.departures and plan.departures.arrivals
        self.arrivals = ArrivalPaths(future, draws) if future else None

    def year(self, row: int, people: Array) -> Year:
        """Departures are scaled so that the events sum to those of the nation's rates."""
        fertility, mortality, migration = self.rates["departures"][:, row].swapaxes(0, 1)
        national = self.nation["fertility_rate"][:, row, None]
        mothers, tilt = self.plan.mothers, self.plan.tilt
        cohorts = by_age_reached(people)
        if given_rates := self.plan.transitions:
            cohorts += transited(cohorts, given_rates, self.rates["transition_rates"], None)
            np.maximum(cohorts, 0, out=cohorts)
        women = people[:, :, FEMALE, mothers] + cohorts[:, :, FEMALE, mothers] + 1e-9
        # The tilt moves the mothers' ages, and leaves the number of births.
        usual, tilted = (np.vecdot(one, women) + 1e-30 for one in (national, national * tilt))
        births = in_proportion(usual * np.exp(fertility), usual.sum(axis=1))
        for_one = tilted / np.vecdot(national, tilt)
        births = with_given(births, {r: v * for_one[:, r] for r, v in self._stated("tfr", row)})
        level = births / tilted
        fertility_rate = np.zeros((*level.shape, len(AGES)))
        fertility_rate[..., mothers] = national * tilt * level[..., None]

        dying = 1 - self.survival_ratio[:, row]
        usual = np.einsum("drsa,dsa->dr", people, dying[..., 1:]) + 1e-9
        given = {
            place: usual[:, place] * factor_for(self.nation["death_rate"][:, row], i, e0)
            for i, sex in enumerate(SEXES)
            for place, e0 in self._stated(f"e0_{sex}", row)
        }
        deaths = with_given(in_proportion(usual * np.exp(mortality), usual.sum(axis=1)), given)
        factor = (deaths / usual)[..., None].astype(np.float32)
        surviving = np.maximum(1 - dying[:, None] * factor[..., None], 0)

        kept = {"total": total(people), "tfr": fertility_rate.sum(axis=-1), "births": births / 2}
        e0 = life_expectancy(self.nation["death_rate"][:, row, None] * factor[..., None])
        kept |= {"e0": e0, "factor": factor}
        moved = self._moved(row, cohorts, kept["total"], migration)
        kept["reached"] = (cohorts + 1e-6) * self.plan.reach[:, None, None]
        if self.arrivals and self.plan.departures:
            arriving = self.arrivals.of_year(row, kept["total"])
            moved += arriving - self.plan.departures.hierarchy.leaving * cohorts
            kept["reached"] = arriving + 1e-9 * kept["reached"]
        if self.plan.hides_deaths:
            # The pattern of moves holds the true excess deaths, so it makes up for the drawn ones.
            self.first_factor = self.first_factor if row else factor[..., None]
            usual = dying[:, None, :, 1:]
            moved += one_year_older(people * (np.minimum(usual * self.first_factor, 1) - usual))
        if given_rates:
            # Those who change group in the year migrate as members of their new one.
            kept["moved"], moved = moved, np.zeros((1, 1, *moved.shape[2:]))
        return Year(row, people, surviving, fertility_rate, moved, kept=kept)

    def constrained(self, year: Year, step: Step) -> Step:
        """What the regions lack of the nation is its own migration: so their moves sum to zero."""
        plan, row, end, before = self.plan, year.row, step.population, year.kept["total"]
        chance = self.innovations.chance(self.years[row])
        lots = Lots(chance, plan.largest) if chance and plan.is_whole else None
        # The departures of fertility are fitted to the women who were there at the year's start.
        births = self._events("births", year.kept["births"], row, lots)
        infants = (step.born - step.newborn_deaths) * (births / (step.births + 1e-30))[..., None]
        end[..., 0] += infants - (step.born - step.newborn_deaths)
        if lots or plan.transitions:
            stayed = _survivors(year.people, step.cohort_deaths, infants)
        if plan.transitions:
            stayed += self._transited(stayed, year, None)
            end = np.maximum(stayed + year.kept["moved"], 0)
        year.kept["short"] = (
            plan.judgement.develop(end, row) if plan.judgement else end[:, :0, 0, 0]
        )

        whole = self.nation.get("last_population")
        whole = self.nation["population"][:, row + 1] if row + 1 < len(self.years) else whole
        if whole is not None and plan.shares is None:
            end = reconciled(end, whole, year.kept["reached"])
        elif whole is not None and plan.shares is not None:
            end = reconciled(plan.shares[None, row + 1], whole)
        if lots and whole is not None:
            people, deaths = self._surviving_by_chance(year, births, lots)
            if plan.transitions:
                people += self._transited(people, year, lots)
            movers = self.rates["movers"][:, None, None, None] * plan.movers
            end = lots.migrated(people, stayed, end - stayed, movers, whole)
        else:
            deaths = self._events("deaths", step.deaths, row, None)
        net = total(end) - before - births + deaths
        if "cohort_transitions" in year.kept:
            year.kept["transitions"] = total(year.kept["cohort_transitions"])
            net -= year.kept["transitions"]
        if whole is None:
            lacking = self.nation["net_migration"][:, row] - net.sum(axis=1)
            net += in_proportion(before * plan.reach + 1e-9, lacking)
        for _ in range(_ROUNDS_OF_MOVES if self._stated("net_migration", row) else 0):
            assert plan.judgement
            for place, stated in self._stated("net_migration", row):
                moved, now = (stated - net[:, place])[:, None, None], total(end)
                transferred(end, place, moved * plan.judgement.movers(place), lots=lots)
                end = end.astype(np.float32).astype(float)
                net += total(end) - now
        return replace(step, population=end, births=births, deaths=deaths, net_migration=net)

    def recorded(self, year: Year, step: Step) -> dict[str, Array]:
        found = {name: getattr(step, name) for name in ("births", "deaths", "net_migration")}
        names = ("total", "tfr", "e0", "short", "transitions", "cohort_transitions")
        found |= {name: year.kept[name] for name in names if name in year.kept}
        factor = np.broadcast_to(year.kept["factor"], year.kept["e0"].shape)
        return found | {"population": year.people.astype(np.float32), "relative_mortality": factor}

    def _stated(self, name: str, row: int) -> list[tuple[int, Array]]:
        judgement = self.plan.judgement
        return list(judgement.of_year(name, self.draws, row).items()) if judgement else []

    def _events(self, name: str, expected: Array, row: int, lots: Lots | None) -> Array:
        chance, expected = self.innovations.chance(self.years[row]), expected + 1e-9
        if lots:
            return lots.allotted(name, self.nation[name][:, row], expected)
        drawn = chance.poisson(name, expected) + 1e-9 * expected if chance else expected
        return in_proportion(drawn, self.nation[name][:, row])

    def _surviving_by_chance(self, year: Year, births: Array, lots: Lots) -> tuple[Array, Array]:
        """Those who live to the year's end, and the deaths, as the nation's are allotted."""
        born, infants, died = (
            self.nation[name][:, year.row]
            for name in ("births_by_sex", "newborn_deaths", "cohort_deaths")
        )
        born, infants = lots.newborn(births, year.kept["factor"], born, infants)
        died = lots.cohort_deaths(year.people, year.kept["factor"], died)
        return _survivors(year.people, died, born - infants), total(died) + infants.sum(axis=-1)

    def _transited(self, people: Array, year: Year, lots: Lots | None) -> Array:
        assert self.plan.transitions
        rates, chance = self.rates["transition_rates"], lots.chance if lots else None
        year.kept["cohort_transitions"] = transited(people, self.plan.transitions, rates, chance)
        return year.kept["cohort_transitions"]

    def _moved(self, row: int, cohorts: Array, people: Array, rate: Array) -> Array:
        """Each region's pattern, with the total that its `rate` per 1,000 of its `people` gives."""
        if not isinstance(pattern := self.rates.get("age_pattern"), AgePattern):
            return np.zeros((1, 1, *cohorts.shape[2:]))
        plan, everyone = self.plan, people.sum(axis=1, keepdims=True)
        from_all = cohorts.sum(axis=1, keepdims=True) * (people / everyone)[..., None, None]
        moved = pattern.rate[:, row] * np.where(plan.drawing > 0, from_all * plan.drawing, cohorts)
        if not plan.settings.moves.gains_compound:
            people = np.where(rate > 0, np.minimum(people, everyone * plan.first_share), people)
        mobile = pattern.mobility * cohorts
        mobile *= ((rate * people / 1000 - total(moved)) / (total(mobile) + 1e-9))[..., None, None]
        return np.add(moved, mobile, out=moved)


def _survivors(people: Array, died: Array, infants: Array) -> Array:
    """Migrants' deaths are among the `died`, and so can be more than the `people`."""
    found = one_year_older(people - died)
    found[..., 0] = infants
    return np.maximum(found, 0, out=found)
