"""Derived indicators: rates times people, draw by draw."""

import re
from collections.abc import Callable, Mapping
from dataclasses import fields, replace

import numpy as np
import xarray as xr

from bayespop.data.rates import Rates
from bayespop.data.selection import select, written
from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array
from bayespop.errors import InputError, suggest
from bayespop.results.derived import RATE, Derived, is_built_in, plain_name
from bayespop.results.question import INDICATORS, Question, sex_mask
from bayespop.results.regions import _known, _sets
from bayespop.results.statistics import ratio

type Answer = Callable[[Question], xr.DataArray]

_TAKES = ("years", "sex", "ages", "by", "region")
_CELLS_AT_A_TIME = 12_000_000
_SOMEBODY = 1e-9
"""Added to the people that weigh a rate, so that an empty group still has one."""


def derived_of(question: Question, derived: Mapping[str, Derived]) -> Derived | None:
    """The one that the question is about, if any."""
    name = plain_name(question.indicator)
    if not derived or is_built_in(name):
        return None
    if (found := derived.get(name.removesuffix(RATE))) is None:
        known = [*INDICATORS, *(one + end for one in derived for end in ("", RATE))]
        raise InputError(
            f"This forecast has no indicator '{question.indicator}'. {suggest(name, known)}"
        )
    return found


def with_flags(values: xr.DataArray, derived: Mapping[str, Derived], asked: object) -> xr.DataArray:
    """With those of each one that is named in what was `asked`, as remarks and in the note."""
    names = {word.removesuffix(RATE) for word in re.findall(r"\w+", plain_name(asked))}
    flags = [flag for name, one in derived.items() if name in names for flag in one.flags]
    notes = [*values.attrs["note"].split("; "), *(flag.partition(":")[0].lower() for flag in flags)]
    remarks = dict.fromkeys([*values.attrs["remarks"].splitlines(), *flags])
    note = "; ".join(filter(None, dict.fromkeys(notes)))
    return values.assign_attrs(note=note, remarks="\n".join(remarks))


def regions_by_name(dataset: xr.Dataset) -> dict[str, Array]:
    """The regions that each name in a file of rates may stand for."""
    return _known(dataset) if "region" in dataset.dims else {}


def derived_draws(
    dataset: xr.Dataset,
    derived: Derived,
    question: Question,
    people: Answer,
    rates: Callable[[Array], Array] | None = None,
) -> xr.DataArray:
    """By (draw, year[, region][, sex][, age]). `rates` stand in for `Derived.rates`."""
    years = select(question.years, dataset["year"].to_numpy(), "year")
    product = _Product(dataset, derived.observed, question, people)
    size = dataset.sizes["draw"] * product.regions * len(SEXES) * len(AGES)
    blocks = np.array_split(years, min(-(-size * len(years) // _CELLS_AT_A_TIME), len(years)))
    values = [product.of(block, (rates or derived.rates)(block)) for block in blocks]
    return product.labelled(derived.title, years, values)


def derived_history(
    dataset: xr.Dataset, derived: Derived, question: Question, people: Answer, known: Array
) -> xr.DataArray:
    """As `derived_draws`, with the observed rates as the one draw, and people of `known` years."""
    observed = derived.observed
    years = select(question.years, observed.years, "year")
    is_whole = not question.is_regional
    product = _Product(dataset, observed, question, people, as_a_nation=is_whole)
    rates = np.moveaxis(observed.values[:, years - observed.years[0]], 0, 1)[None]
    rates = rates[:, :, 1:] if product.is_by_area else rates[:, :, :1]
    counted = np.isin(years, known)
    values = product.of(np.where(counted, years, known[-1]), rates)
    if not product.is_one_rate:
        values[:, ~counted] = np.nan
    return product.labelled(derived.title, years, [values])


def people_at_risk(
    dataset: xr.Dataset, observed: Rates, question: Question, people: Answer, years: Array
) -> Array:
    """(draw, year, area, sex, age group): those who weigh each rate in the question's mean."""
    product = _Product(dataset, observed, question, people)
    areas = np.zeros(1, int) if observed.area_of_region is None else observed.area_of_region - 1
    shape = dataset.sizes["draw"], len(years), areas.max() + 1, len(SEXES), len(observed.groups)
    found = np.zeros(shape, np.float32)
    for i in range(len(years)):
        each = (product.counted(years[i : i + 1])[:, 0] + _SOMEBODY) * product.given
        for region, area in enumerate(areas):
            found[:, i, area][..., product.groups] += each[:, region]
    return found.sum(axis=3, keepdims=True) if len(observed.sexes) == 1 else found


class _Product:
    def __init__(
        self,
        dataset: xr.Dataset,
        observed: Rates,
        question: Question,
        people: Answer,
        as_a_nation: bool = False,
    ) -> None:
        self.name, self.observed, self.people = plain_name(question.indicator), observed, people
        for field in fields(question)[1:]:
            value = getattr(question, field.name)
            if value is not None and value is not False and field.name not in _TAKES:
                raise InputError(
                    f"'{self.name}' takes no '{field.name}'. It takes: {', '.join(_TAKES)}."
                    + " To divide, add --per population." * field.name.startswith("per_")
                )
        self.question = question = replace(question, indicator="population").checked(dataset)
        self.is_by_area = observed.area_of_region is not None and not as_a_nation
        self.sets = _sets(dataset, question) if "region" in dataset.dims else {"": np.ones(1, bool)}
        self.inside = np.any(list(self.sets.values()), axis=0)
        self.regions = int(self.inside.sum()) if self.is_by_area else len(self.sets)
        self.codes = dataset["region"].to_numpy()[self.inside] if self.is_by_area else None

        given = np.isfinite(observed.values[0]).any(axis=0) & sex_mask(question.sex)[:, None]
        in_group = observed.in_group & np.isin(AGES, select(question.ages, AGES, "age"))
        self.groups, self.sexes = given.any(axis=0) & in_group.any(axis=1), given.any(axis=1)
        if not self.groups.any():
            ages = written(AGES[observed.in_group.any(axis=0)], OPEN_AGE)
            sexes = np.array(observed.sexes)[np.isfinite(observed.values[0]).any(axis=(0, 2))]
            raise InputError(
                f"'{self.name}' has no rate for those people. It has the ages {ages}, and the "
                f"sex {' and '.join(sexes)}."
            )
        self.given, self.in_group = given[:, self.groups], in_group[self.groups]

    @property
    def is_one_rate(self) -> bool:
        """Whether each answer is a single rate of the file, which no people need weigh."""
        split = self.question.split
        by_sex = "sex" in split or len(self.observed.sexes) == 1 or self.sexes.sum() == 1
        by_area = not self.is_by_area or all(one.sum() == 1 for one in self.sets.values())
        by_age = "age" in split or len(self.in_group) == 1
        return self.name.endswith(RATE) and by_sex and by_area and by_age

    def of(self, years: Array, rates: Array) -> Array:
        """(draw, year, set of regions, sex, age group). What is not split is of length 1."""
        people = self.counted(years) * self.given
        rates = np.where(self.given, rates[..., self.groups], 0)
        if self.is_by_area:
            rates = rates[:, :, np.asarray(self.observed.area_of_region)[self.inside] - 1]
        if not self.name.endswith(RATE):
            return self._summed(people * rates)
        people = (np.nan_to_num(people) if self.is_one_rate else people) + _SOMEBODY * self.given
        return ratio(self._summed(people * rates), self._summed(people))

    def labelled(self, title: str, years: Array, blocks: list[Array]) -> xr.DataArray:
        values, split = np.concatenate(blocks, axis=1), self.question.split
        coords: dict = {"draw": np.arange(len(values)), "year": years}
        coords |= {} if "" in self.sets else {"region": list(self.sets)}
        coords |= {"sex": np.array(SEXES)[self.sexes]} if "sex" in split else {}
        coords |= (
            {"age": _labels(self.observed, self.groups, self.in_group)} if "age" in split else {}
        )
        is_rate = self.name.endswith(RATE)
        whose = self.question.attrs["long_name"].removeprefix(INDICATORS["population"].title)
        attrs = {
            "long_name": title + " rate" * is_rate + whose,
            "units": "per person" if is_rate else "number",
        }
        values = values.reshape([len(labels) for labels in coords.values()])
        return xr.DataArray(values, coords, list(coords), self.name, attrs)

    def counted(self, years: Array) -> Array:
        """(draw, year, region or set, sex, age group)."""
        ages, question = AGES[self.in_group.any(axis=0)], self.question
        places = [part for part in question.split if part not in ("sex", "age")]
        if self.codes is not None:
            places, question = ["region"], replace(question, region=self.codes)
        distinct, place = np.unique(years, return_inverse=True)
        by = ",".join([*places, "sex", "age"])
        found = self.people(replace(question, years=distinct, sex=None, ages=ages, by=by))
        cells = found.to_numpy().reshape(-1, len(ages)) @ self.in_group[:, ages].T.astype(float)
        return cells.reshape(*found.shape[:2], -1, len(SEXES), len(self.in_group))[:, place]

    def _summed(self, cells: Array) -> Array:
        split = self.question.split
        cells = cells[:, :, :, self.sexes]
        axes = tuple(axis for axis, dim in ((3, "sex"), (4, "age")) if dim not in split)
        cells = cells.sum(axes, keepdims=True)
        if not self.is_by_area:
            return cells
        return np.stack([cells[:, :, one[self.inside]].sum(2) for one in self.sets.values()], 2)


def _labels(observed: Rates, groups: Array, chosen: Array) -> list:
    """The file's own, or the ages that are chosen of a group. Single ages are numbers."""
    labels = [
        observed.groups[i] if (own == observed.in_group[i]).all() else written(AGES[own], OPEN_AGE)
        for i, own in zip(np.flatnonzero(groups), chosen, strict=True)
    ]
    return list(map(int, labels)) if all(map(str.isdecimal, observed.groups)) else labels
