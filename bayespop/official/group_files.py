"""A folder that divides a population by immigrant background. See docs/other-methods/groups.md."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayespop.data.io.reading.labels import OLDEST
from bayespop.data.io.reading.text import read_toml
from bayespop.data.io.reading.tidy import Cells, complete, read_tidy, span, words
from bayespop.demography.grid import AGES, FEMALE, SEXES, Array
from bayespop.errors import InputError, suggest
from bayespop.model.schema import validated
from bayespop.model.streams import OTHER, GroupSettings, Series, read_series

IMMIGRANT, CHILD = "immigrant", "child"
CATEGORIES = (IMMIGRANT, CHILD, OTHER)
ARRIVING = -1
"""The stay of those who come during a year. Their group is empty on 1 January."""


class Group(NamedTuple):
    category: str
    background: str = ""
    stay: int = 0
    """Whole years since arrival. The longest is open."""

    def __str__(self) -> str:
        stay = f", stay {max(self.stay, 0)}" if self.category == IMMIGRANT else ""
        return f"{self.category}{f', background {self.background}' * bool(self.background)}{stay}"


@dataclass(frozen=True)
class Groups:
    """Arrays are by (group, sex, age), and the first group is everyone else."""

    groups: list[Group]
    population: Array
    fertility: Array | None
    """(group, age)."""
    emigration: Array | None
    settings: GroupSettings
    series: Series | None


class _File:
    """Rows for a category, a background and some stays. Left empty, the last two mean all."""

    def __init__(self, path: Path, value: str, by_sex: bool) -> None:
        needed = ["category", *["sex"] * by_sex, "age", value]
        self.columns = columns = read_tidy(path, needed, ["background", "stay", "sex"], path.name)
        self.path, self.cells = path, Cells(columns, complete(columns, value), value)
        self.category = columns.meanings(
            "category",
            lambda word: word.lower() if word.lower() in CATEGORIES else None,
            f"is not one of {', '.join(CATEGORIES)}",
        )
        self.background, stays = words(columns, "background"), words(columns, "stay")
        self.stay = np.tile([0, OLDEST], (len(stays), 1))
        if "stay" in columns.frame:
            cause = "is not a number of years, such as 3, 0-1 or 12+"
            spans = columns.meanings("stay", lambda word: span(word or "0+"), cause)
            self.stay = np.array(spans.tolist())
            columns.refuse(
                "stay", (stays != "") & (self.category != IMMIGRANT), "is for immigrants"
            )
        if value == "rate":
            columns.refuse(value, self.cells.values > 1, "is above 1. Rates are not per 1,000")

    def rows(self, group: Group) -> Array:
        stay = max(group.stay, 0)
        chosen = (self.category == group.category) & (self.stay[:, 0] <= stay)
        chosen &= (stay <= self.stay[:, 1]) & np.isin(self.background, ["", group.background])
        return np.flatnonzero(chosen)

    def rates(self, groups: list[Group]) -> Array:
        """Children without rows of their own have the rates of everyone else."""
        if "background" in self.columns.frame:
            known = sorted({group.background for group in groups})
            cause = f"is not in population.csv, which has {', '.join(known[1:])}"
            self.columns.refuse("background", ~np.isin(self.background, known), cause)
        found = []
        for group in groups:
            rows = self.rows(group)
            rows = self.rows(groups[0]) if group.category == CHILD and not len(rows) else rows
            if not len(rows):
                raise InputError(f"{self.path} has no rows for category {group}.")
            found.append(self.cells.rates(rows))
        return np.array(found)


def read_groups(folder: str | os.PathLike[str], total: Array, jump_off: int) -> Groups:
    """`total` is the whole population by (sex, age) on 1 January of `jump_off`."""
    place = Path(folder)
    for name in ("groups.toml", "population.csv"):
        if not (place / name).is_file():
            raise InputError(f"{place / name} is missing. A folder of groups needs it.")
    settings = validated(
        GroupSettings, read_toml(place / "groups.toml"), str(place / "groups.toml")
    )
    people = _File(place / "population.csv", "count", by_sex=True)
    fertility, emigration = (
        _File(place / name, "rate", by_sex=False) if (place / name).exists() else None
        for name in ("fertility.csv", "emigration.csv")
    )
    columns = people.columns
    columns.refuse("category", people.category == OTHER, "is what is left. Remove its rows")
    columns.refuse(
        "category", np.isin(people.background, ["", OTHER]), "needs the name of a background"
    )
    if "year" in columns.frame:
        columns.refuse("year", columns.years() != jump_off, f"is not the jump-off, {jump_off}")

    backgrounds = list(dict.fromkeys(people.background))
    _require_backgrounds(settings, backgrounds, place / "groups.toml")
    files = [file for file in (people, fertility, emigration) if file]
    ends = np.concatenate([file.stay + [0, 1] for file in files])  # noqa: RUF005
    longest = int(ends[ends < OLDEST].max())
    groups = [Group(OTHER), *(Group(CHILD, background) for background in backgrounds)]
    groups += [
        Group(IMMIGRANT, o, stay) for o in backgrounds for stay in range(ARRIVING, longest + 1)
    ]
    return Groups(
        groups,
        _population(people, groups, longest, total),
        fertility.rates(groups)[:, FEMALE] if fertility else None,
        emigration.rates(groups) if emigration else None,
        settings,
        read_series(place / "series.csv") if settings.streams else None,
    )


def _population(file: _File, groups: list[Group], longest: int, total: Array) -> Array:
    population = np.zeros((len(groups), len(SEXES), len(AGES)))
    stays = np.minimum(file.stay[:, 1], longest) - file.stay[:, 0] + 1
    # A row for several stays is shared equally among them.
    file.cells.values = file.cells.values / np.where(file.category == IMMIGRANT, stays, 1)
    for i, group in enumerate(groups):
        if group.stay != ARRIVING:
            population[i] = file.cells.counts(file.rows(group))
    rest = total - population.sum(axis=0)
    if (too_many := rest < -1e-9 * (total + 1)).any():
        sex, age = np.argwhere(too_many)[0]
        raise InputError(
            f"{file.path} has {total[sex, age] - rest[sex, age]:,.0f} people of sex {SEXES[sex]} "
            f"and age {age}, and the whole population only {total[sex, age]:,.0f}. Check the year, "
            "and give the oldest in single ages or closed groups."
        )
    population[0] = np.maximum(rest, 0)
    return population


def _require_backgrounds(settings: GroupSettings, backgrounds: list[str], path: Path) -> None:
    named = [*settings.shares, *(stream.background for stream in settings.streams.values())]
    for background in [*settings.immigrant_fathers, *(name for name in named if name != OTHER)]:
        if background not in backgrounds:
            raise InputError(
                f"{path}: population.csv has no background '{background}'. "
                f"{suggest(background, backgrounds)}"
            )
    for background in backgrounds:
        if background not in settings.immigrant_fathers:
            raise InputError(f"{path}: 'immigrant_fathers.{background}' is missing.")
