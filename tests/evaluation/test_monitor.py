"""Monitoring, on data that continue the simulated example along a path of its own forecast."""

from dataclasses import replace
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespop as bp
from bayespop.evaluation.monitor.attribution import attribution, central_course
from bayespop.evaluation.monitor.joint_test import joint_test
from bayespop.evaluation.monitor.outcomes import Outcomes

YEARS = range(2025, 2031)


def continued(example, forecast, draw):
    """The example's tables, with six more years from one path."""
    one = bp.Forecast(forecast.dataset.isel(draw=[draw]), None, None)
    by = {"population": "sex,age", "deaths": "sex,age", "births": "age"}
    tables = {}
    for kind, parts in by.items():
        years = [year + (kind == "population") for year in YEARS]
        rows = one.draws(kind, years=years, by=parts)[0].to_series().rename("count").reset_index()
        tables[kind] = pd.concat([example.tables[kind], rows])
    return bp.load(tables, confirmed=["population 2031"])


@pytest.fixture(scope="module")
def others(fit):
    return fit.forecast(2032, 30, seed=77, progress=False)


@pytest.fixture(scope="module")
def newer(example, others):
    return continued(example, others, 0)


def test_the_table_places_each_observation_among_the_draws(forecast, others, newer):
    result = forecast.monitor(newer)
    table = result.table.set_index(["indicator", "year"])
    assert table.loc["population"].index.tolist() == list(range(2026, 2032))
    assert table.loc["tfr"].index.tolist() == list(YEARS)
    for name in ("population", "births", "deaths", "net_migration"):
        row, seen = table.loc[name, 2030], others.draws(name, years=2030)[0].item()
        draws = forecast.draws(name, years=2030).to_numpy()
        assert row["observed"] == pytest.approx(seen, abs=0.5)
        assert row["pit"] == (draws < row["observed"]).mean()
        assert row["upper_80"] == pytest.approx(np.quantile(draws, 0.9))
    old = result.by_age.query("year == 2031 and sex == 'male' and age == '80+'")
    asked = {"years": 2031, "sex": "male", "ages": "80+"}
    assert old["median"].item() == pytest.approx(forecast.query("population", **asked)["median"][0])
    miss = result.miss.set_index("year")
    parts = miss[["revisions", "fertility", "mortality", "migration"]].sum(axis=1)
    people = table.loc["population"]
    np.testing.assert_allclose(parts[1:], people["observed"] - people["median"], atol=1e-6)
    np.testing.assert_allclose(miss["revisions"], 0, atol=1e-6)


def test_paths_of_the_forecast_itself_seldom_raise_an_alarm(example, fit, others):
    forecast = fit.forecast(2031, 200, progress=False)
    p = [forecast.monitor(continued(example, others, draw)).p_value for draw in range(20)]
    assert np.sum(np.array(p) <= 0.05) <= 4
    assert 0.3 < np.mean(p) < 0.7


def test_false_alarms_come_at_the_stated_rate_however_correlated_the_cells():
    rng, alarms = np.random.default_rng(0), []
    for _ in range(1000):
        walk = rng.standard_t(4, (100, 8)).cumsum(axis=1)
        paths = {"a": walk, "b": np.exp(walk / 5), "c": rng.poisson(3.0, (100, 30)) * 1.0}
        families = {name: Outcomes(xr.DataArray(x[0]), x[1:]) for name, x in paths.items()}
        alarms.append(joint_test(families, 1)["p"].min())
    assert np.mean(np.array(alarms) <= 0.05) == pytest.approx(0.05, abs=0.02)
    assert np.mean(np.array(alarms) <= 0.2) == pytest.approx(0.2, abs=0.04)


def test_a_planted_fall_of_fertility_is_caught_and_named(example, fit, forecast):
    lower = {"fertility": {"targets": {"tfr": {2026: 1.0}}}}
    data = continued(example, fit.forecast(2032, 50, seed=5, model=lower, progress=False), 0)
    result = forecast.monitor(data)
    assert result.on_track is False
    assert {"tfr", "births"} <= set(result.tests.query("p <= 0.05")["indicator"])
    assert repr(result).startswith("OFF TRACK")
    lost = result.table.query("indicator == 'births'").eval("observed - median").sum()
    assert result.miss["fertility"].iloc[-1] == pytest.approx(lost, rel=0.1)


def test_a_revision_of_old_data_is_told_from_the_components(forecast, newer):
    people = newer.tables["population"]
    extra = 500 * (people["year"] - people["age"] == 2000) * (people["year"] >= 2020)
    revised = bp.load({**newer.tables, "population": people.assign(count=people["count"] + extra)})
    before, after = (forecast.monitor(one).miss.iloc[1] for one in (newer, revised))
    assert after["revisions"] == pytest.approx(1000, rel=0.05)
    assert abs(after["migration"] - before["migration"]) < 20


def test_only_the_cause_that_differs_gets_a_part_and_migrants_keep_their_children(forecast):
    years = np.arange(2025, 2056)
    before = central_course(forecast.dataset, years)
    arriving = before.migrants.copy()
    arriving[0, 0, 20] += 1000
    last = attribution(before, replace(before, migrants=arriving), years).iloc[-1]
    assert last["migration"] == pytest.approx(last["difference"])
    assert 2200 < last["migration"] < 3000
    np.testing.assert_allclose(last[["jump_off", "fertility", "mortality"]], 0, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*past today")
def test_the_change_to_a_newer_forecast_is_split(fit, forecast, newer):
    higher = {"fertility": {"targets": {"tfr": {2030: 2.4}}}}
    judged = fit.forecast(draws=400, model=higher, progress=False)
    result = forecast.monitor(judged, year=2050)
    row = result.change.set_index("year").loc[2050]
    assert result.on_track is None
    assert row["fertility"] == pytest.approx(row["change"], rel=0.1)
    assert "median for 2050" in repr(result)

    later = bp.fit(newer, "classical", progress=False).forecast(2060, 100, progress=False)
    result = forecast.monitor(later)
    change = result.change.set_index("year")
    medians = [one.query("population", years=2060)["median"].item() for one in (forecast, later)]
    parts = change[["jump_off", "fertility", "mortality", "migration"]].sum(axis=1)
    assert parts[2060] == pytest.approx(medians[1] - medians[0])
    assert change["jump_off"][2031] == pytest.approx(result.miss["miss"].iloc[-1])
    with pytest.raises(bp.InputError, match="Name the earlier run first"):
        later.monitor(forecast)


def test_periods_are_set_beside_the_draws_mean_over_the_same_years(example, forecast, newer):
    tables = dict(newer.tables)
    for kind in ("births", "deaths"):
        table = tables[kind].query("2000 <= year < 2030")
        table = table.assign(year=[f"{y // 5 * 5}-{y // 5 * 5 + 4}" for y in table["year"]])
        tables[kind] = table.groupby([key for key in table if key != "count"], as_index=False).sum()
    tables["population"] = tables["population"].query("year % 5 == 0")
    table = forecast.monitor(bp.load(tables)).table.set_index("indicator")
    assert table["year"][["tfr", "net_migration", "population"]].tolist() == [2027, 2027, 2030]
    mean = forecast.draws("births", years="2025-2029").mean("year").median()
    assert table.loc["births", "median"] == pytest.approx(mean)


def test_the_command_writes_a_page_and_tables(command, stored, newer, tmp_path, visit):
    for kind, table in newer.tables.items():
        table.to_csv(tmp_path / f"{kind}.csv", index=False)
    out = tmp_path / "out"
    status, printed, _ = command("monitor", stored, tmp_path, "--format", "csv", "--out", out)
    table = pd.read_csv(StringIO(printed))
    assert status == 0
    assert {"indicator", "year", "observed", "median", "lower_80", "upper_80", "pit"} < set(table)
    pd.testing.assert_frame_equal(table, pd.read_csv(out / "monitor.csv"))
    page = visit(out / "index.html")
    assert "track" in page.inner_text(".lead").lower()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    status, printed, _ = command("monitor", stored, stored, "--table", "change", "--out", out)
    assert (status, (out / "by_age.csv").exists()) == (0, False)
    status, _, errors = command("monitor", stored, stored / "data")
    assert (status, "nothing that the forecast had not seen" in errors) == (2, True)
