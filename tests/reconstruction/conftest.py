from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bayespop.demography.grid import AGES, SEXES
from bayespop.demography.life_table import life_table
from bayespop.demography.projector import advance
from bayespop.reconstruction.inputs.patterns import family_of
from bayespop.reconstruction.methods.stable import stable_pyramid

FIRST = 1800


def long(values, years):
    index = pd.MultiIndex.from_product([years, SEXES, AGES], names=["year", "sex", "age"])
    return pd.DataFrame({"count": np.ravel(values)}, index).reset_index()


@pytest.fixture(scope="session")
def family():
    return family_of(None, None, None)


@pytest.fixture(scope="session")
def simulate(family):
    """A population within a family, made by the forecasts' own life table and projector."""

    def run(e0, tfr, net=0.0, start=None, family=family):
        """`net` migration is per person."""
        e0, tfr, net = np.broadcast_arrays(e0, tfr, net)
        if start is None:
            start = 30_000 * stable_pyramid(family, 0.005, family.level_of(e0[0]))
        people, rows, tables, moved = [start], [], [], []
        for year, (e, f, rate) in enumerate(zip(e0, tfr, net, strict=True), FIRST):
            tables.append(life_table(family.death_rates(family.level_of(e))))
            moved.append(rate * people[-1].sum() * family.migration)
            ratio = tables[-1].survival_ratio
            step = advance(people[-1], ratio, f * family.fertility, family.male_share, moved[-1])
            rows.append([year, float(step.births), float(step.deaths), people[-1].sum()])
            people.append(step.population)
        years = FIRST + np.arange(len(people))
        rows.append([years[-1], np.nan, np.nan, people[-1].sum()])
        pyramids = long(people, years)
        return SimpleNamespace(
            e0=e0,
            tfr=tfr,
            people=np.array(people),
            tables=tables,
            pyramids=pyramids,
            first=pyramids[pyramids["year"] == FIRST].drop(columns="year"),
            final=pyramids[pyramids["year"] == years[-1]].drop(columns="year"),
            migration=long(moved, years[:-1]),
            totals=pd.DataFrame(rows, columns=["year", "births", "deaths", "population"]),
        )

    return run


@pytest.fixture(scope="session")
def century(simulate):
    """Through the whole family, with crises, a baby boom, and migration both ways."""
    years, noise = np.arange(100), np.random.default_rng(0).normal(size=(2, 100))
    e0 = np.clip(np.linspace(30, 85, 100) + 2 * noise[0], 30, 85)
    tfr = np.linspace(5.5, 1.6, 100) + 0.2 * noise[1] + (abs(years - 60) < 5)
    return simulate(e0, tfr, 0.004 * np.sin(years / 7))
