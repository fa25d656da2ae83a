"""Regions, from the folder to the report, on the simulated example."""

import shutil
from io import StringIO

import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.bundled import bundled

pytestmark = pytest.mark.xdist_group("regions")
FOLDER = bundled("data") / "regions"
MODEL = {
    "base": "classical",
    "inference": "laplace",
    "forecast": {"chance": True, "uncertainty": "posterior"},
}
TRUTH = pd.read_csv(FOLDER / "truth.csv", index_col="region").sort_index()


@pytest.fixture(scope="module")
def data():
    return bp.example(regions=True)


@pytest.fixture(scope="module")
def regional(data):
    return bp.fit(data, MODEL, progress=False).forecast(2045, 200, progress=False)


@pytest.fixture(scope="module")
def run(regional, tmp_path_factory):
    return regional.save(tmp_path_factory.mktemp("regions") / "run", report=False)


def changed(data, **tables):
    given = {
        kind: table for kind, table in (data.regional.tables | tables).items() if table is not None
    }
    return bp.load(given)


def test_the_regions_known_departures_are_found(regional):
    """The priors are centred on none."""
    posterior = regional.fit.trees["regions"]["posterior"]
    found = (posterior["level"] + posterior["deviation"]).mean(["chain", "draw"]).to_pandas().T
    for name, error in (("fertility", 0.05), ("mortality", 0.06), ("migration", 5)):
        miss = found[name] - TRUTH[name]
        assert (miss - miss.mean()).abs().max() < error < TRUTH[name].abs().max() / 2


def test_in_every_draw_they_add_up_to_the_nation_and_their_accounts_balance(regional, run):
    for one in (regional, bp.open(run)):
        people = one.draws("population", by="region,sex,age")
        assert people.dims == ("draw", "year", "region", "sex", "age")
        assert people.min() >= 0
        np.testing.assert_allclose(people.sum("region"), one.dataset["population"], 1e-6, 1e-9)
        growth = one.draws("growth", by="region")[:, :-1]
        np.testing.assert_allclose(people.sum(["sex", "age"]).diff("year"), growth, atol=1e-6)
        for name in ("births", "deaths", "net_migration"):
            summed = one.draws(name, by="region").sum("region")
            np.testing.assert_allclose(summed, one.dataset[name], atol=0.05)


def test_a_campus_keeps_its_students(regional):
    asked = {"ages": "21-23", "per_ages": "14-16", "years": 2045}
    campus, islands = (
        regional.draws("population", region=r, **asked) for r in ("Campus", "Islands")
    )
    assert campus.median() > 1.5 * islands.median()


def test_sets_of_regions_are_summed_within_draws(regional):
    each = regional.draws("population", ages="6-12", years=2040, by="region")
    north = regional.draws("population", ages="6-12", years=2040, region="North")
    np.testing.assert_allclose(
        north, each.sel(region=["Coast", "Islands", "Valleys"]).sum("region")
    )
    shares = regional.draws("share", by="parent")
    assert list(shares["region"]) == ["North", "South"]
    np.testing.assert_allclose(shares.sum("region"), 100, rtol=1e-6)
    shrinks = regional.query("change", by="region", years=2045, below=0).set_index("region")
    assert shrinks.loc["Islands", "p_below"] > 0.8 > 0.4 > shrinks.loc["Capital", "p_below"]
    tfr = regional.draws("tfr", by="region", years=2025).median("draw")[0]
    assert np.log(tfr.sel(region="Valleys") / tfr.sel(region="Campus")).item() == pytest.approx(
        0.4, abs=0.08
    )
    with pytest.raises(bp.InputError, match=r"no region 'Cost'\. Did you mean 'Coast'"):
        regional.query("population", region="Cost")


def test_the_commands_work_on_a_regional_run(run, regional, command, tmp_path):
    line = (
        "query",
        run,
        "population",
        "--region",
        "Coast,South",
        "--by",
        "region",
        "--years",
        2030,
    )
    table = pd.read_csv(StringIO(command(*line, "--format", "csv")[1]))
    assert list(table["region"]) == ["Coast", "South"]
    assert "Coast" in command(*line)[1]
    for kind in ("fan", "pyramid"):
        assert (
            command("plot", run, kind, "--region", "Coast", "--out", tmp_path / f"{kind}.png")[0]
            == 0
        )
    status, output, _ = command("diagnose", run)
    assert (status, "The regional model has converged" in output) == (0, True)
    assert command("forecast", run, "--out", tmp_path / "again", "--no-report", "--quiet")[0] == 0
    again = bp.open(tmp_path / "again").dataset
    np.testing.assert_allclose(again["regional_total"], regional.dataset["regional_total"])


def test_the_diagnosis_finds_a_year_that_the_hierarchy_cannot_explain(data, regional):
    usual = regional.fit.diagnose()
    assert 0.9 < usual.table.set_index("component").loc["regions", "coverage_95"] < 0.99
    assert "skip_years" not in repr(usual)
    people = data.regional.tables["population"]
    lost = (people["region"] == "Coast") & (people["year"] >= 2015)
    recounted = changed(data, population=people.assign(count=people["count"] * (1 - 0.1 * lost)))
    with pytest.warns(bp.DataWarning, match="leaps during 2014"):
        fit = bp.fit(recounted, MODEL | {"regions": {"find_breaks": False}}, progress=False)
    line = repr(fit.diagnose()).splitlines()[-1]
    assert "Coast in 2014" in line
    assert "regions.skip_years" in line


def test_the_comparison_has_each_regions_sources_of_width(regional, tmp_path):
    result = regional.compare(80, progress=False)
    last = pd.read_csv(result.save(tmp_path / "compare") / "regions.csv").query("year == 2045")
    own = regional.query("population", by="region", years=2045)
    ratios = last.pivot(index="region", columns="arm", values="ratio")
    np.testing.assert_allclose(last.query("arm == 'posterior'")["lower"], own["lower_80"], 1e-5)
    assert ratios["plug-in"].between(0.7, 1.15).all()
    assert (ratios["plug-in"] != 1).all()
    assert ratios.loc["Islands", "nation alone"] < ratios.loc["Capital", "nation alone"]
    assert ratios.loc["Islands", "nation alone"] < ratios.loc["Islands", "division alone"]
    assert "Regions in 2045" in repr(result)


def test_hamilton_perry_holds_the_last_ratios(data):
    made = bp.fit(data, "hamilton-perry", progress=False).forecast(2030, 5, progress=False)
    men = {"sex": "male", "by": "region"}
    seen = {
        (year, ages): made.observed("population", ages=ages, years=year, **men)[0].to_numpy()
        for year, ages in ((2020, "20-24"), (2025, "25-29"), (2025, "20-24"))
    }
    expected = seen[2025, "20-24"] * seen[2025, "25-29"] / seen[2020, "20-24"]
    shares = made.draws("share", ages="25-29", years=2030, **men)[0, 0]
    np.testing.assert_allclose(shares, 100 * expected / expected.sum(), rtol=1e-5)


def test_a_back_test_scores_the_division(data):
    study = bp.backtest(data, 2014, "hamilton-perry", leads="5,10", draws=20, progress=False)
    table = study.by_region("lead").set_index(["scaling", "lead"])
    scaled = table.loc["to the true nation"]
    assert (
        0
        < scaled.loc[5, "error_totals"]
        < scaled.loc[5, "error_ages"]
        < scaled.loc[10, "error_ages"]
    )


@pytest.mark.parametrize("name", ["Total", "Utopia"])
def test_a_row_for_the_nation_is_recognised(data, name):
    people = data.regional.tables["population"]
    both = changed(
        data, population=pd.concat([people, data.tables["population"].assign(region=name)])
    )
    assert both.digest == data.digest


def test_totals_or_populations_alone_will_do_and_say_so(data):
    totals = {
        kind: data.regional.tables[kind].groupby(["region", "year"], as_index=False)["count"].sum()
        for kind in ("births", "deaths")
    }
    for tables in (totals, dict.fromkeys(totals)):
        few = changed(data, **tables)
        assert "No table has deaths and births by age" in " ".join(bp.check(few).warnings)
        for kind in totals:
            implied, true = (getattr(d.observations, kind)().count.sum() for d in (few, data))
            assert implied == pytest.approx(true, rel=0.1)


def test_a_change_of_borders_is_found_and_can_be_marked(data):
    people = data.regional.tables["population"].set_index(["region", "year", "sex", "age"])["count"]
    moved = 0.1 * people["Coast"] * (people["Coast"].index.get_level_values("year") >= 2015)
    shift = pd.concat({"Coast": -moved, "Valleys": moved}, names=["region"])
    table = people.add(shift, fill_value=0).rename("count").reset_index()
    assert "Coast, Valleys leaps during 2014" in " ".join(
        bp.check(changed(data, population=table)).warnings
    )
    old = people.reset_index().query("year == 2015").assign(year="2015-")
    marked = changed(data, population=pd.concat([table.astype({"year": str}), old]))
    assert not bp.check(marked).warnings


def test_a_census_is_no_migration_of_the_nation(data, regional):
    people = data.regional.tables["population"]
    lost = people["region"].map(dict(zip(TRUTH.index, [0.01, 0.09] * 3, strict=True)))
    lost *= (people["year"] == data.jump_off) * (1 + (people["age"] > 70))
    recounted = changed(data, population=people.assign(count=people["count"] * (1 - lost)))
    with pytest.warns(bp.DataWarning, match="most regions leaps"):
        fit = bp.fit(recounted, MODEL | {"regions": {"method": "none"}}, progress=False)
    before = bp.fit(data, MODEL, last_year=data.jump_off - 2, progress=False)
    ours, theirs = (one.migration["observed_data"]["age_share"] for one in (fit, before))
    np.testing.assert_allclose(ours, theirs)
    found, true = (
        one.query("net_migration", years=2035).iloc[0]
        for one in (fit.forecast(2045, 200, progress=False), regional)
    )
    assert true["lower_80"] < found["median"] < true["upper_80"]
    assert found["upper_80"] - found["lower_80"] < 1.5 * (true["upper_80"] - true["lower_80"])


def test_a_region_that_no_parent_holds_is_named(data):
    misspelt = data.regional.tables["regions"].replace({"Suburbs": "Suburb"})
    assert "no parent for Suburbs" in " ".join(bp.check(changed(data, regions=misspelt)).warnings)


def test_a_region_that_appears_or_is_unknown_is_named(data, tmp_path):
    people = data.regional.tables["population"]
    late = people[(people["region"] != "Islands") | (people["year"] >= 2024)]
    assert "'Islands' is counted only in 2024-2025" in " ".join(
        bp.check(changed(data, population=late)).errors
    )
    folder = shutil.copytree(FOLDER, tmp_path / "data")
    (folder / "moves.csv").write_text("origin,destination,year,count\nCoast,Capitol,2020,5\n")
    with pytest.raises(bp.InputError, match=r"'Capitol', which population\.csv lacks"):
        bp.load(folder)


def test_import_keeps_a_dimension_as_the_regions(command, tmp_path):
    rows = [
        f"{county},{age},{2 * size},{3 * size}"
        for county, size in (("Total", 75), ("East", 10), ("West", 25), ("North", 40))
        for age in ("15-29", "30-49")
    ]
    (tmp_path / "b.csv").write_text("\n".join(["County,Age,2022,2023", *rows]))
    line = ("import", tmp_path / "b.csv", "--as", "births", "--out", tmp_path / "data")
    assert command(*line, "--regions", "county")[0] == 0
    table = pd.read_csv(tmp_path / "data" / "births.csv").query("year == 2023 and age == '30-49'")
    assert dict(zip(table["region"], table["count"], strict=True)) == {
        "East": 30,
        "West": 75,
        "North": 120,
    }


def test_regions_divide_the_draws_of_a_stored_national_run(data, command, tmp_path):
    """The nation's own population is 1% larger, and ends two years before the regions'."""
    people = data.tables["population"]
    own = bp.load({**data.tables, "population": people.assign(count=1.01 * people["count"])})
    fit = bp.fit(own, MODEL, last_year=data.jump_off - 3, progress=False)
    nation = fit.forecast(2035, 50, progress=False)
    nation.save(tmp_path / "nation", report=False)
    line = ("--nation", tmp_path / "nation", "--no-report", "--out")
    assert command("forecast", FOLDER, *line, tmp_path / "tied")[0] == 0
    stored = bp.open(tmp_path / "tied")
    for one in (stored, stored.fit.forecast(progress=False)):
        summed = one.draws("population", by="region,sex,age").sum("region")
        np.testing.assert_allclose(summed, nation.dataset["population"], 1e-6, 1e-9)
    assert stored.fit.data.regions.years[-1] == data.jump_off - 2
    by_region = data.regional.tables["population"]
    some = bp.load({"population": by_region[by_region["region"].isin(["Coast", "Campus"])]})
    assert fit.with_regions(some, progress=False).data.regions.labels == ["Campus", "Coast", "rest"]
    twice = bp.load({"population": by_region.assign(count=2 * by_region["count"])})
    with pytest.raises(bp.InputError, match="Remove those that are sums of others"):
        fit.with_regions(twice)


def test_monitoring_names_the_region_that_left_its_path(data, regional, run):
    people = data.regional.tables["population"]
    draw = regional.draws("population", by="region,sex,age", years=2026)[0]
    draw = draw * (1 + 0.1 * (draw["region"] == "Islands"))
    newer = draw.drop_vars("draw").to_series().rename("count").reset_index()
    result = bp.open(run).monitor(changed(data, population=pd.concat([people, newer])))
    assert result.on_track is False
    assert result.tests.set_index("indicator")["region"]["population by region"] == "Islands"
    assert result.by_region.set_index("region")["pit"]["Islands"] == 1


def test_each_region_takes_its_own_weights(regional):
    labels = regional.dataset["region"].to_numpy()
    rates = np.arange(1, len(labels) + 1) / 10
    weights = pd.DataFrame({"region": labels, "age": "0+", "weight": rates})
    old = regional.draws("population", ages="80+", by="region") * rates
    asked = {"ages": "80+", "weights": weights}
    np.testing.assert_allclose(regional.draws("population", by="region", **asked), old)
    np.testing.assert_allclose(regional.draws("population", **asked), total := old.sum("region"))
    np.testing.assert_allclose(
        regional.draws("population", per_ages="0+", **asked),
        total / regional.draws("population"),
        rtol=1e-6,
    )
    np.testing.assert_allclose(regional.draws("change", **asked), 100 * (total / total[:, 0] - 1))
    np.testing.assert_allclose(regional.draws("share", by="region", **asked), 100 * old / total)
    with pytest.raises(bp.InputError, match=f"lack 1 of the regions, such as {labels[0]}"):
        regional.draws("population", weights=weights[1:])
    with pytest.raises(bp.InputError, match="'Atlantis', which the forecast lacks"):
        regional.draws("population", weights=weights.replace(labels[0], "Atlantis"))


@pytest.mark.parametrize(("model", "draws"), [({}, 1000), ({"forecast": {"draws": 5000}}, 5000)])
def test_draws_that_are_given_are_never_taken_for_the_default(data, model, draws):
    fit = bp.fit(data, {"base": "hamilton-perry", **model}, progress=False)
    assert fit.model.forecast.draws == draws
