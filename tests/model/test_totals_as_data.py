"""Totals of births and deaths, for years past the tables by age."""

import numpy as np
import pandas as pd
import pytest

import bayespop as bp

LAST = 2024
QUICK = {"migration": {"method": "ar1"}, "inference": "laplace"}


def with_totals(example, **factors):
    """The last year's births and deaths as totals alone, times those factors."""
    tables = {k: table for k, table in example.tables.items() if k != "births_by_sex"}
    totals = {"year": [LAST]}
    for kind, factor in factors.items():
        totals[kind] = factor * tables[kind].query(f"year == {LAST}")["count"].sum()
        tables[kind] = tables[kind].query(f"year < {LAST}")
    return tables | {"vital_totals": pd.DataFrame(totals)}


@pytest.mark.parametrize("model", [QUICK, "classical"])
@pytest.mark.slow
def test_the_last_years_level_follows_its_total(example, model):
    tables = with_totals(example, births=1.08, deaths=0.96)
    fitted, ignored = (
        bp.fit(bp.load(one), model, progress=False).forecast(2080, 300, progress=False)
        for one in (tables, {k: table for k, table in tables.items() if k != "vital_totals"})
    )
    for kind, total in tables["vital_totals"].set_index("year").iloc[0].items():
        first = [one.draws(kind, years=LAST + 1).median().item() for one in (fitted, ignored)]
        assert (first[0] > first[1]) == (kind == "births")
        assert first[0] == pytest.approx(total, rel=0.04)
    assert "only the total of 2024" in fitted.dataset.attrs["judgement"]
    assert np.isfinite(fitted.draws("cohort_fertility", cohorts=1995)).all()


def test_rows_of_totals_in_the_tables_by_age_are_totals_too(example):
    tables = with_totals(example, births=1, deaths=1)
    del tables["vital_totals"]
    rows = {
        "births": {"count": [5000]},
        "deaths": {"sex": ["female", "male"], "count": [2000, 2100]},
    }
    for kind, row in rows.items():
        tables[kind] = pd.concat([tables[kind], pd.DataFrame(row).assign(year=LAST, age="Total")])
    totals = bp.load(tables).tables["vital_totals"]
    assert totals.to_dict("records") == [{"year": LAST, "births": 5000, "deaths": 4100}]


def test_a_total_without_its_population_is_flagged(example):
    totals = pd.DataFrame(
        {"year": [LAST + 1], "births": example.observations.births().count[-1].sum()}
    )
    fit = bp.fit(bp.load({**example.tables, "vital_totals": totals}), "classical", progress=False)
    assert "UNUSED TOTALS: the births of 2025" in fit.forecast(2030, 20, progress=False).flags[0]
