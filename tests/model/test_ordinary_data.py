"""Real sampling, in short chains, of simulated data with the flaws that real data have."""

import numpy as np
import pandas as pd
import pytest
from simulator import simulate

import bayespop as bp
from bayespop.data.dataset import write_data
from bayespop.data.events import ALL_YEARS
from bayespop.demography.life_table import life_table

BRIEF = {
    "sampler": {"chains": 2, "tune": 200, "draws": 250, "retries": 0},
    "convergence": {"max_rhat": 1.15, "min_ess_bulk": 20, "min_ess_tail": 20, "max_divergences": 2},
}
NEEDED = ("population", "deaths", "births")


def grouped(table, firsts, top):
    ends = [*(first - 1 for first in firsts[1:]), top]
    names = np.array(
        [f"{a}-{b}" if b else f"{a}+" if a else "0" for a, b in zip(firsts, ends, strict=True)]
    )
    table = table.assign(age=names[np.searchsorted(firsts, table["age"], side="right") - 1])
    return table.groupby([name for name in table if name != "count"], as_index=False).sum()


def abridged(data):
    return {
        "population": grouped(data.tables["population"], range(0, 90, 5), None),
        "deaths": grouped(data.tables["deaths"], [0, 1, *range(5, 90, 5)], None),
        "births": grouped(data.tables["births"], range(15, 50, 5), 49),
    }


def errors(fit, truth):
    e0, tfr = (
        tree["posterior"][name].mean(["chain", "draw"]).to_numpy()
        for tree, name in ((fit.mortality, "e0"), (fit.fertility, "tfr"))
    )
    return e0 - truth[["e0 female", "e0 male"]].to_numpy(), tfr / truth["tfr"].to_numpy() - 1


def test_groups_keep_their_totals_and_read_back(example, tmp_path):
    data = bp.load(abridged(example))
    write_data(data, tmp_path / "copy")
    assert bp.load(tmp_path / "copy").digest == data.digest
    spread, true = (one.observations.population.to_numpy() for one in (data, example))
    starts = np.arange(0, 90, 5)
    np.testing.assert_allclose(*(np.add.reduceat(p, starts, axis=-1) for p in (spread, true)))
    np.testing.assert_allclose(spread.sum((0, 1))[:96], true.sum((0, 1))[:96], rtol=0.1)
    e0 = [life_table(d.observations.deaths().death_rates()).e0 for d in (data, example)]
    np.testing.assert_allclose(*e0, atol=0.2)
    np.testing.assert_allclose(data.observations.net_migration, example.observations.net_migration)

    by_first_age = {
        kind: t.assign(age=t["age"].str.extract(r"(\d+)")[0])
        for kind, t in abridged(example).items()
    }
    assert bp.load(by_first_age).digest == data.digest


def test_a_groups_rate_is_the_mean_of_its_ages_weighted_by_exposure(example):
    deaths = bp.load(abridged(example)).observations.deaths()
    rates = np.random.default_rng(0).uniform(size=(3, *deaths.count.shape))
    exposure = deaths.as_given()[1]
    assert (exposure > 0).sum(axis=-1).max() == 19
    for ages in (slice(0, 1), slice(1, 5), slice(40, 45), slice(85, None)):
        pooled, single = deaths.cell_map.means(rates) * exposure, rates * deaths.exposure
        np.testing.assert_allclose(pooled[..., ages].sum(-1), single[..., ages].sum(-1), rtol=1e-6)


def test_a_short_series_of_rates_in_groups_with_a_low_open_age(true_parameters):
    made = simulate(true_parameters | {"years": 8, "size": 5_000_000})
    tables = abridged(made.data)
    lived = made.data.observations.count_and_exposure("births")[1].to_dataframe("count")
    women = grouped(lived.reset_index(), range(15, 50, 5), 49)["count"]
    tables["births"] = tables["births"].assign(rate=lambda t: t.pop("count") / women)
    with pytest.warns(bp.DataWarning, match="only 8 years"):
        fit = bp.fit(bp.load(tables), BRIEF | {"migration": {"method": "ar1"}}, progress=False)
    e0, tfr = errors(fit, made.truth)
    assert np.abs(e0).max() < 0.3
    assert np.abs(tfr).max() < 0.015
    assert fit.diagnose().table["coverage_95"].min() > 0.9
    first = fit.forecast(1995, 100, progress=False).dataset.isel(year=0)
    last = made.data.tables["deaths"].query("year == 1992")["count"].sum()
    assert first["deaths"].median() == pytest.approx(last, rel=0.06)


@pytest.mark.slow
def test_a_town_that_people_leave_with_gaps_in_its_data(true_parameters):
    leaving = true_parameters["migration"] | {"level": [3.0, 15.0]}
    made = simulate(true_parameters | {"size": 50_000, "migration": leaving})
    tables = {kind: made.data.tables[kind].copy() for kind in NEEDED}
    for kind in ("population", "deaths"):
        tables[kind].loc[tables[kind]["age"] >= 99, "count"] = 0
    tables["deaths"] = tables["deaths"].query("year != 2000 and not (year == 2010 and age == 80)")
    tables["births"] = tables["births"].query("year != 2005")
    assert (tables["deaths"]["count"] == 0).mean() > 0.3

    town = bp.fit(bp.load(tables), BRIEF, progress=False)
    e0, tfr = errors(town, made.truth)
    assert np.sqrt((e0**2).mean()) < 0.7
    assert np.abs(e0[2000 - 1985]).max() < 1.5
    assert np.sqrt((tfr**2).mean()) < 0.06
    dataset = town.forecast(draws=100, progress=False).dataset
    assert dataset["net_migration"].isel(year=0).median() < -100
    assert dataset["population"].min() >= 0


def test_no_migration_at_all(true_parameters):
    closed = true_parameters["migration"] | {"level": [0.0, 0.0]}
    data = simulate(true_parameters | {"migration": closed}).data
    others = {"fertility": {"method": "random-walk"}, "mortality": {"method": "lee-carter"}}
    for tables in (data.tables, {kind: data.tables[kind] for kind in NEEDED}):
        fitted = bp.fit(bp.load(tables), BRIEF | others, progress=False)
        net = fitted.forecast(2026, 200, progress=False).dataset["net_migration"].isel(year=0)
        assert abs(net.median()) < 0.0005 * true_parameters["size"]


def test_a_change_of_territory_is_not_migration(example, folder):
    """From 2010 the territory holds half as many again."""
    for kind in example.tables:
        table = pd.read_csv(folder / f"{kind}.csv")
        if kind not in NEEDED:
            (folder / f"{kind}.csv").unlink()
            continue
        old = table[table["year"] == 2010].assign(year="2010-")
        table["count"] *= np.where(table["year"] >= 2010, 1.5, 1)
        if kind == "population":
            table = pd.concat([table.astype({"year": str}).replace("2010", "2010+"), old])
        table.to_csv(folder / f"{kind}.csv", index=False)
    data = bp.load(folder)
    expected = example.observations.net_migration
    np.testing.assert_allclose(
        data.observations.net_migration, expected * np.where(expected["year"] >= 2010, 1.5, 1)
    )
    tfr = [d.observations.births(ALL_YEARS, (15, 49)).fertility_rates() for d in (data, example)]
    np.testing.assert_allclose(*tfr)
    write_data(data, folder / "copy")
    assert bp.load(folder / "copy").digest == data.digest
