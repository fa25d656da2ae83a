"""Targets, paths and developments of single regions. The nation stays as it is."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.io.reading.tidy import composed
from bayespop.data.regions import Regions
from bayespop.demography.allotting import Lots
from bayespop.demography.flows import by_age_reached
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.survival import life_expectancy, with_e0
from bayespop.errors import InputError, suggest
from bayespop.model.beliefs import Development
from bayespop.model.model_file import override
from bayespop.model.regions.hierarchy import RegionalHierarchy, reach_of
from bayespop.model.regions.moves import pattern_of_moves
from bayespop.model.settings import Settings
from bayespop.projection.added import developed, in_whole_people
from bayespop.simulation.beliefs import (
    Scale,
    Statement,
    by_indicator,
    distances,
    stated_values,
    statements_of,
    unused_years,
)
from bayespop.simulation.conditioning import least_change
from bayespop.simulation.regions import RegionalDepartures

_COMPONENT = {"tfr": 0, "e0_female": 1, "e0_male": 1, "net_migration": 2}
_MISSED = 0.01
"""The share by which a value may be off in a draw, and the share of the draws that may be."""
_NO_ROOM = "the other regions cannot make up the nation's own path"


def require_regions(regions: Regions | None, settings: Settings) -> None:
    """Refuse judgement on regions that the forecast will not have."""
    keys = {
        f"regions.{k}.{n}": n for k in ("targets", "paths") for n in getattr(settings.regions, k)
    }
    for one in settings.developments:
        if not one.region and one.origin != "abroad":
            raise InputError('A development needs its region, or else from = "abroad".')
        keys |= {f"The development in {one.region}": one.region} if one.region else {}
    for key, name in keys.items():
        if regions is None or settings.regions.method != "bayesian":
            why = "no regions" if regions is None else f"regions.method = {settings.regions.method}"
            raise InputError(f"{key} needs regions of the Bayesian model, and this fit has {why}.")
        place_of(name, regions)


def place_of(name: str, regions: Regions) -> int:
    for known in (regions.labels, regions.names):
        if composed(name) in known:
            return known.index(composed(name))
    raise InputError(
        f"Judgement needs a region, and none is '{name}'. {suggest(name, regions.names[:200])}"
    )


def movers_of(regions: Regions, mobility: Array, place: int) -> Array:
    """(sex, age reached): the usual ages of those who move to or from a region."""
    movers = mobility * (by_age_reached(regions.population[-1, place]) + 1e-6)
    return movers / movers.sum()


def with_movers_ages(settings: Settings, regions: Regions | None) -> Settings:
    """Those who come to a region from abroad have its movers' ages in the nation too."""
    require_regions(regions, settings)
    if not (
        regions and any(one.region and one.origin == "abroad" for one in settings.developments)
    ):
        return settings
    mobility, found = pattern_of_moves(RegionalHierarchy(regions, settings.regions)).mobility, []
    labels = [f"{sex} {age}" for sex in SEXES for age in AGES]
    for one in settings.developments:
        found.append(one.model_dump())
        if one.region and one.origin == "abroad" and one.each_year:
            movers = movers_of(regions, mobility, place_of(one.region, regions))
            cells = np.abs(developed([one], np.array(one.in_years[:1]), movers)).ravel() + 1e-12
            found[-1]["ages"] = dict(zip(labels, cells.tolist(), strict=True))
    return override(settings, {"developments": found})


class RegionalJudgement:
    """The regions' innovations are conditioned on a close approximation of each indicator, and the
    projection then meets the stated values exactly."""

    def __init__(
        self, settings: Settings, regions: Regions, nation: xr.Dataset, model: RegionalDepartures
    ) -> None:
        self.regions, self.nation, self.model = regions, nation, model
        self.years, self.people = nation["year"].to_numpy(), regions.population[-1].sum(axis=(1, 2))
        self.stated: dict[tuple[str, int], Array] = {}
        """By indicator and region: (draw, year), and NaN where nothing is stated."""
        self.changes: dict[tuple[int, int], Array] = {}
        """By component and region: what conditioning adds to the departures, by (draw, year)."""
        self.sentences: list[str] = []
        self.keys: dict[tuple[str, int], str] = {}
        targets, paths = settings.regions.targets, settings.regions.paths
        names = list(targets | paths)
        for i, name in enumerate(names):
            for other in (n for n in names[:i] if place_of(n, regions) == place_of(name, regions)):
                raise InputError(f"'{other}' and '{name}' are one region. Give it one name.")
            given = targets.get(name, ()), paths.get(name, ())
            found = statements_of(*given, f"regions.{{}}.{name}", self.years[0], _scale)
            clauses = unused_years(*given, self.years[0])
            if late := [one for one in found if one.year > self.years[-1] and one.is_given]:
                clauses.append(f"{late[0].key} goes on to {late[0].year}, past the forecast's end")
            for component in sorted(set(_COMPONENT.values())):
                own = [s for s in found if _COMPONENT[s.name] == component and s.year in self.years]
                clauses += self._condition(component, place_of(name, regions), own) if own else []
            self.sentences += [f"{name}: {clause}." for clause in clauses]
        self.developments = [
            (place, one, developed([one], self.years, self.movers(place)))
            for one in settings.developments
            if one.region and one.each_year
            for place in [place_of(one.region, regions)]
        ]
        for place, _, cells in self.developments:
            # As in the nation, a development comes on top of the stated migrants.
            if ("net_migration", place) in self.stated:
                self.stated["net_migration", place] += cells.sum(axis=(1, 2))

    def movers(self, place: int) -> Array:
        return movers_of(self.regions, self.model.moves.mobility, place)

    def departures(self, own: Array, draws: slice) -> Array:
        """From the model's, by (draw, year, component, region)."""
        for (component, place), change in self.changes.items():
            own[:, :, component, place] += change[draws]
        return own

    def of_year(self, name: str, draws: slice, row: int) -> dict[int, Array]:
        """By region, what is stated of an indicator."""
        every = ((p, v[draws, row]) for (n, p), v in self.stated.items() if n == name)
        return {place: values for place, values in every if np.isfinite(values[0])}

    def develop(self, people: Array, row: int) -> Array:
        """Changes the `people` by (draw, region, sex, age). Gives how many could not be moved."""
        short = np.zeros((len(people), len(self.developments)))
        for i, (place, one, cells) in enumerate(self.developments):
            if cells[row].any():
                moved = transferred(people, place, cells[row], one.origin == "regions")
                short[:, i] = np.abs(cells[row].sum() - moved)
        return short

    def warnings(self, forecast: xr.Dataset, short: Array) -> list[str]:
        """`short` is that of `develop`, summed over the years."""
        found = []
        for (name, place), stated in self.stated.items():
            variable, _, sex = name.partition("_") if name.endswith(SEXES) else (name, "", "")
            values = forecast[f"regional_{variable}"].isel(region=place)
            off = np.abs((values.sel(sex=sex) if sex else values).to_numpy() - stated)
            allowed = _MISSED * np.abs(stated) + (name == "net_migration")
            key, shares = self.keys[name, place], (off > allowed).mean(axis=0)
            why = "there are too few people to move" if name == "net_migration" else _NO_ROOM
            if shares.max() > 0.5:
                raise InputError(
                    f"{key} and the forecast of the nation cannot both hold in "
                    f"{self.years[(shares > 0.5).argmax()]}: in most draws {why}."
                )
            if (share := (off > allowed).any(axis=1).mean()) > _MISSED:
                found.append(
                    f"TARGET MISSED: {key} is not met in {share:.0%} of the draws, where {why}."
                )
        for (_, one, cells), lacking in zip(self.developments, np.median(short, 0), strict=True):
            if lacking > _MISSED * abs(cells.sum()):
                found.append(_shortfall(one, lacking))
        return found

    def _condition(self, component: int, place: int, statements: Sequence[Statement]) -> list[str]:
        rows = np.array([one.year for one in statements]) - self.years[0]
        for i in (i for i, row in enumerate(rows) if row in rows[:i]):
            first, second = statements[list(rows).index(rows[i])], statements[i]
            raise InputError(
                f"{first.key} and {second.key} are both given for {first.year}, but a region's "
                "mortality departs from the nation's alike for both sexes. Keep one."
            )
        share, count = self.people / self.people.sum(), self.nation.sizes["draw"]

        def departure(at: slice) -> Array:
            every = self.model.departures(at, self.years)[:, rows, component]
            mean = every @ share if component == 2 else np.log(np.exp(every) @ share)
            return every[..., place] - mean

        found = in_chunks(departure, count)
        base, slope = (np.stack(part, 1) for part in zip(*map(self._line, statements), strict=True))
        if component == 2:
            reach = reach_of(self.regions.accounts, self.model.hierarchy.settings) * share
            base, slope = base * reach[place] / reach.sum(), slope * self.people[place]
        scale = statements[0].scale
        own = scale.back(base + slope * found)
        stated = stated_values(own, statements, self.model.innovations.sources.shocks)
        gaps = (scale.of(stated) - scale.of(own)) / slope / max(1 - share[place], 1e-3)

        def change(at: slice) -> Array:
            responses = self.model.responses(at, component, place)
            return np.vecdot(responses, least_change(responses[:, rows], gaps[at])[:, None])

        self.changes[component, place] = in_chunks(change, count)
        for name, values in by_indicator(stated, statements, self.years).items():
            self.stated[name, place] = values
        self.keys |= {(one.name, place): one.key for one in statements}
        return distances(own, stated, statements)

    def _line(self, statement: Statement) -> tuple[Array, Array]:
        """By draw: the nation's value on the statement's scale, and its slope in a departure."""
        nation, name = self.nation.sel(year=statement.year), statement.name
        if name in nation:
            values = statement.scale.of(nation[name].to_numpy())
            return values, np.full(len(values), 1 if name == "tfr" else 1e-3)
        rates, sex = nation["death_rate"].to_numpy(), SEXES.index(name.partition("_")[2])
        now, worse = (np.log(life_expectancy(rates * np.float32(f))[:, sex]) for f in (1, 1.1))
        return now, (worse - now) / np.log(1.1)


def _scale(name: str) -> Scale:
    return Scale("plain" if name == "net_migration" else "log")


def _shortfall(one: Development, lacking: float) -> str:
    where = one.region if one.each_year < 0 else "the other regions"
    return (
        f"DEVELOPMENT NOT MET: of the people of the development in {one.region}, {lacking:,.0f} "
        f"cannot move, as there are too few of their ages in {where}."
    )


def factor_for(death_rate: Array, sex: int, e0: Array) -> Array:
    """By draw: the factor on all death rates that gives a sex that `e0`."""
    rates = death_rate[:, sex, None]
    return with_e0(rates, e0[:, None])[:, 0, -1] / rates[:, 0, -1]


def transferred(
    people: Array, place: int, cells: Array, from_others: bool = True, lots: Lots | None = None
) -> Array:
    """Adds `cells` to a region's `people`, as far as those who move exist. The other regions give
    or take them in proportion to their own, and with `lots` whole. Gives the number by draw."""
    others = people.sum(axis=1) - people[:, place]
    moved = np.clip(cells, -people[:, place], others if from_others else np.inf)
    if lots:
        moved = np.clip(in_whole_people(moved), -np.floor(people[:, place]), np.floor(others))
        rest = np.where(np.arange(people.shape[1])[:, None, None] == place, 0, people)
        lots = Lots(lots.chance, int(place == 0) if place == lots.last else lots.last)
        people -= lots.allotted("given", np.maximum(moved, 0), rest, rest)
        people += lots.allotted("taken", np.maximum(-moved, 0), rest)
    own = people[:, place] + moved
    if from_others and not lots:
        people *= np.maximum(1 - moved / np.maximum(others, 1e-300), 0)[:, None]
    people[:, place] = own
    return moved.sum(axis=(1, 2))


def with_given(parts: Array, given: dict[int, Array]) -> Array:
    """(draw, region): the others make up the same sum, as long as any of it is left."""
    if not given:
        return parts
    whole, rest = parts.sum(axis=1), parts.copy()
    rest[:, list(given)] = 0
    left = np.maximum(whole - sum(given.values()), 1e-3 * rest.sum(axis=1))
    rest *= (left / np.maximum(rest.sum(axis=1), 1e-300))[:, None]
    rest[:, list(given)] = np.maximum(np.transpose(list(given.values())), 0)
    return rest * (whole / rest.sum(axis=1))[:, None]
