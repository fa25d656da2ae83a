"""`derive`, and derived indicators wherever others can be used. All data are simulated."""

import io
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import bayespop as bp
from bayespop.bundled import bundled

RATES = bundled("data") / "rates"
QUICK = {"inference": "laplace", "progress": False}
YEARS = [2025, 2035]


def example(name):
    return pd.read_csv(RATES / f"{name}.csv", skiprows=1)


@pytest.fixture(scope="module")
def classical():
    return bp.fit(bp.example(), "classical", progress=False)


@pytest.fixture
def nation(classical):
    return classical.forecast(to=2035, draws=200, progress=False)


@pytest.fixture(scope="module")
def run(classical, tmp_path_factory):
    forecast = classical.forecast(to=2035, draws=200, progress=False)
    folder = forecast.save(tmp_path_factory.mktemp("derived") / "run", report=False)
    bp.open(folder).derive("example:participation", "workers", **QUICK)
    return folder


@pytest.fixture(scope="module")
def regions():
    fit = bp.fit(bp.example(regions=True), "hamilton-perry", progress=False)
    forecast = fit.forecast(to=2035, draws=100, progress=False)
    return forecast.derive(example("pupils").query("region != 'Islands'"), "pupils", **QUICK)


def test_an_indicator_is_the_rates_times_the_people_in_every_draw(run):
    forecast = bp.open(run)
    rates = forecast.draws("workers_rate", years=YEARS, by="sex,age")
    bands = example("participation")["age"].unique().tolist()
    assert rates["age"].data.tolist() == bands
    people = forecast.draws("population", years=YEARS, by="sex", bands=bands)
    total = forecast.draws("workers", years=YEARS)
    assert np.allclose(total, (rates * people).sum(["sex", "age"]))
    assert np.allclose(
        forecast.draws("workers_rate", years=YEARS), total / people.sum(["sex", "age"])
    )
    part = forecast.draws("workers", years=YEARS, ages="62-64", sex="male")
    some = forecast.draws("population", years=YEARS, ages="62-64", sex="male")
    assert np.allclose(part, some * rates.sel(sex="male", age="60-64"))
    old = forecast.draws("population", years=YEARS, ages="67+")
    assert np.allclose(
        forecast.draws("population", years=YEARS, ages="67+", per="workers"), old / total
    )
    assert 0 < rates.min() < rates.max() < 1
    assert (rates.std("draw").diff("year") > 0).all()


def test_the_past_is_the_files_and_can_be_drawn(run):
    forecast, given = bp.open(run), example("participation").set_index(["year", "sex", "age"])
    seen = forecast.observed("workers_rate", by="sex,age").to_series()
    assert np.allclose(seen, given["rate"])
    lines = {line.get_label(): line for line in bp.plots.fan(forecast, "workers").lines}
    assert lines["observed"].get_ydata()[-1] == forecast.observed("workers").sel(year=2024)


@pytest.mark.slow
def test_the_commands_derive_and_replace_nothing_unasked(run, command, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    arguments = "derive", copy, RATES / "care.csv", "--inference", "laplace", "--name"
    status, _, errors = command(*arguments, "workers")
    assert (status, "--overwrite" in errors) == (2, True)
    status, output, errors = command(*arguments, "Care-places")
    assert (status, "shares" in output, "SIMULATED" in errors) == (0, True, True)
    status, output, _ = command(
        "query", copy, "care_places", "--given", "workers_rate@2035>0", "--format", "csv"
    )
    last = example("care").query("year == 2024")["count"].sum()
    assert pd.read_csv(io.StringIO(output))["median"][0] == pytest.approx(last, rel=0.08)
    opened = bp.open(copy)
    assert list(opened.derived) == ["care_places", "workers"]
    assert command(*arguments, "workers", "--overwrite", "--quiet")[0] == 0
    with pytest.raises(bp.InputError, match="was replaced"):
        opened.draws("workers")
    assert "Did you mean 'workers'" in command("query", copy, "worker")[2]


@pytest.mark.parametrize("name", ["tfr", "death", "e65", "a_rate", "../x", "", "nul", 7])
def test_a_name_that_is_taken_or_no_word_is_refused(run, name):
    with pytest.raises(bp.InputError, match="name"):
        bp.open(run).derive("example:care", name)


def test_a_failure_leaves_the_run_as_it_was(run, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    before = sorted(run.rglob("*"))
    with pytest.raises(bp.InputError, match="Divide percentages"):
        bp.open(run).derive(
            example("participation").eval("rate = rate * 100"), "x", "participation"
        )
    monkeypatch.setattr("bayespop.results.netcdf.write_netcdf", full)
    with pytest.raises(OSError, match="No space"):
        bp.open(run).derive("example:participation", "workers", overwrite=True, **QUICK)
    assert sorted(run.rglob("*")) == before


def test_a_forecast_made_again_has_the_same_rates(run, classical, tmp_path):
    again = classical.forecast(to=2040, draws=300, progress=False)
    again._continued(baseline := bp.open(run))
    stored = again.save(tmp_path / "again", report=False)
    difference = baseline.draws("workers_rate", by="sex,age", minus=stored)
    assert abs(difference).max() < 1e-6
    assert bp.open(stored).draws("workers").shape == (300, 16)


def test_later_years_are_not_used_and_are_monitored(command, tmp_path):
    fit, table = bp.fit(bp.example(), "classical", last_year=2018), example("participation")
    forecast = fit.forecast(to=2030, draws=200, progress=False)
    forecast.derive(table, "a", **QUICK).derive(table.query("year <= 2018"), "b", **QUICK)
    assert (forecast.draws("a") == forecast.draws("b")).all()
    assert "2019-2024" in repr(forecast.derived["a"])
    fallen = table.assign(rate=table["rate"] * np.where(table["year"] > 2020, 0.7, 1))
    result = forecast.monitor(bp.example(), rates={"a": table, "b": fallen})
    p = result.tests.set_index("indicator")["p"]
    assert p["b_rate"] < 0.05 < p["a_rate"]
    seen = result.table.set_index(["indicator", "year"])["observed"]
    assert seen["b", 2024] == pytest.approx(0.7 * seen["a", 2024])
    assert "a is not compared" in repr(forecast.monitor(bp.example()))


def test_a_single_year_has_the_priors_uncertainty_and_says_so(nation):
    table = pd.DataFrame({"year": 2024, "age": ["0-64", "65-79", "80+"], "rate": [0, 2.0, 9.0]})
    days = nation.derive(table, "days", **QUICK).draws("days_rate", years=2034, by="age")[:, 0]
    assert "single year" in days.attrs["remarks"]
    assert (days[:, 0] == 0).all()
    low, median, high = np.quantile(days[:, 2] / 9, [0.1, 0.5, 0.9])
    assert 0.75 < low < 0.92 < median < 1.08 < high < 1.33
    with pytest.raises(bp.InputError, match="no rate for those people"):
        nation.derive(table[1:], "days", overwrite=True, **QUICK).draws("days", ages="0-5")


def test_a_fit_that_did_not_converge_flags_every_answer(tmp_path, command):
    model = {"base": "classical", "laplace": {"draws": 10}, "sampler": {"retries": 0}}
    forecast = bp.fit(bp.example(), model).forecast(to=2030, draws=20, progress=False)
    with pytest.warns(bp.ConvergenceWarning):
        forecast.derive("example:participation", "workers", **QUICK)
    for asked in ({"indicator": "workers_rate"}, {"indicator": "population", "per": "workers"}):
        assert "not converged" in forecast.draws(**asked).attrs["note"]
    assert "not converged" not in forecast.draws("tfr").attrs["note"]
    stored = forecast.save(tmp_path / "run", report=False)
    assert command("query", stored, "workers")[2].count("NOT CONVERGED") == 1
    assert command("diagnose", stored, "--no-plots")[0] == 1


def test_regions_keep_their_own_rates_and_sum_to_the_nation(regions):
    each = regions.draws("pupils", by="region")
    assert np.allclose(each.sum("region"), regions.draws("pupils"))
    south = regions.draws("pupils", by="parent").sel(region="South")
    assert np.allclose(south, each.sel(region=["Capital", "Suburbs", "Campus"]).sum("region"))
    given = example("pupils").query("year == 2024").groupby("region")["count"].sum()
    seen = regions.observed("pupils", by="region", years=2024)[0].to_series().dropna()
    assert np.allclose(seen, given[seen.index])
    rates = regions.draws("pupils_rate", by="region", ages="16-18", years=2025)[:, 0]
    last = regions.observed("pupils_rate", by="region", ages="16-18", years=2024)[0]
    assert abs(rates.median("draw") - last).max() < 0.5 * (last.max() - last.min())
    assert rates.std("draw").idxmax() == "Islands"
    assert "lacks 1 of the regions" in repr(regions.derived["pupils"])


def test_a_rare_need_in_small_regions_is_not_overstated(regions):
    groups = ["67-79", "80-89", "90+"]
    people = regions.observed("population", by="region,sex", bands=groups)
    counts = people.copy(data=np.random.default_rng(0).poisson(people * 0.002))
    assert (counts == 0).mean() > 0.2
    regions.derive(counts.to_series().rename("count").reset_index(), "rare", **QUICK)
    rates = regions.draws("rare_rate", by="region", years=2025).mean("draw")
    assert rates.data == pytest.approx(0.002, rel=0.25)


@pytest.mark.slow
def test_a_run_that_was_just_written_is_added_to(run, tmp_path):
    again = bp.write_run(run, tmp_path / "again", draws=20, report=False, progress=False)
    again.derive("example:care", "care", **QUICK)
    assert list(bp.open(tmp_path / "again").derived) == ["care", "workers"]


def test_each_region_gets_national_rates(regions):
    regions.derive("example:participation", "workers", **QUICK)
    rates = regions.draws("workers_rate", by="region,sex,age", years=2035)
    assert np.allclose(rates, rates.isel(region=[0]).data)
    each = regions.draws("workers", by="region", years=2035)
    assert np.allclose(each.sum("region"), regions.draws("workers", years=2035))


@pytest.mark.slow
def test_countries_together_use_no_year_after_their_own_last(tmp_path):
    fit = bp.fit(bp.example(), "classical", last_year=2018, progress=False)
    folders, table = [fit.save(tmp_path / name) for name in "AB"], example("participation")
    how = {"to": 2025, "draws": 50, "report": False, "progress": False}
    forecast = bp.together(folders, tmp_path / "run", **how)
    both = pd.concat([table.assign(region="A"), table.assign(region="B").eval("rate = rate / 2")])
    forecast.derive(both, "workers", **QUICK)
    opened = bp.open(tmp_path / "run")
    assert opened.derived["workers"].observed.years[-1] == 2018
    each = opened.draws("workers", by="region")
    assert np.allclose(each.sum("region"), opened.draws("workers"))
    ratio = each.sel(region="B") / each.sel(region="A")
    assert ratio.median("draw").data == pytest.approx(0.5, abs=0.03)


def test_regions_that_the_run_lacks_are_refused(regions, nation):
    with pytest.raises(bp.InputError, match="Did you mean 'Coast'"):
        regions.derive(example("pupils").replace("Coast", "Cost"), "x")
    with pytest.raises(bp.InputError, match="overlap"):
        regions.derive(example("pupils").replace("Coast", "North"), "x")
    with pytest.raises(bp.InputError, match="has no regions"):
        nation.derive("example:pupils", "x")


def test_the_rates_take_beliefs_and_paths_and_the_others_follow(nation):
    belief = {"median": 0.65, "lower_80": 0.62, "upper_80": 0.7}
    model = {"targets": {"female 60-64": {2035: belief}}, "paths": {"65+": {2030: 0.1, 2040: 0.2}}}
    nation.derive("example:participation", "plain", **QUICK)
    nation.derive("example:participation", "late", model, **QUICK)
    believed = nation.draws("late_rate", sex="female", ages="60-64", years=2035)
    assert np.quantile(believed, [0.5, 0.1, 0.9]) == pytest.approx([*belief.values()], abs=0.002)
    path = nation.draws("late_rate", ages="65+", years="2030-2035")
    assert np.allclose(path, np.linspace(0.1, 0.15, 6), rtol=1e-4)
    late, plain = (nation.draws(f"{name}_rate", by="sex,age") for name in ("late", "plain"))
    moved = (logit(late) - logit(plain)).mean("draw").sel(sex="female")
    assert (moved.sel(age="60-64").diff("year") > 0).all()
    assert (moved.sel(year=2035, age=["25-29", "40-44", "55-59", "60-64"]).diff("age") > 0).all()
    assert "female 60-64 in 2035 is 0.65" in repr(nation.derived["late"])

    again = nation.fit.forecast(to=2045, draws=50, progress=False)
    again._continued(nation)
    assert np.allclose(again.draws("late_rate", ages="65+", years=2040), 0.2, rtol=1e-4)
    assert repr(again.derived["late"]).count("path of 65+") == 1


@pytest.mark.slow
def test_a_path_holds_for_the_mean_over_regions(regions):
    regions.derive("example:pupils", "fewer", {"paths": {"all": {2030: 0.9}}}, **QUICK)
    assert np.allclose(regions.draws("fewer_rate", years=2030), 0.9, rtol=1e-4)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"women": {2030: 0.5}}, "not for 'women'"),
        ({"all": {2030: 60}}, "a share is below 1"),
        ({"0-5": {2030: 0.5}}, "no rate for those people"),
        ({"all": {2030: 0.9}, "female": {2030: 0.5}, "male": {2030: 0.5}}, "cannot be met"),
    ],
)
def test_judgement_that_cannot_hold_is_refused(nation, stated, message):
    with pytest.raises(bp.InputError, match=message):
        nation.derive("example:participation", "workers", {"paths": stated}, **QUICK)
    assert not nation.derived


def test_the_diagnosis_has_a_row_for_the_rates(run, command):
    status, output, _ = command("diagnose", run, "--no-plots", "--format", "csv")
    row = pd.read_csv(io.StringIO(output)).set_index("component").loc["workers_rate"]
    assert (status, row["converged"]) == (0, True)
    assert row[["coverage_95", "dispersion"]].tolist() == pytest.approx([0.95, 1], rel=0.05)


def test_check_finds_a_break(command, tmp_path):
    table = example("participation")
    assert bp.check(table).warnings == []
    table["rate"] *= np.where(table["year"] >= 2012, 0.9, 1)
    table.to_csv(tmp_path / "rates.csv", index=False)
    status, _, errors = command("check", tmp_path / "rates.csv")
    assert (status, "--breaks 2012" in errors) == (0, True)


@pytest.mark.slow
def test_compare_splits_the_interval(run, tmp_path):
    result = bp.open(run).compare(levels=80, progress=False)
    rows = result.table.query("indicator == 'workers' and year == 2035").set_index("arm")
    shares = rows["variance_share"]
    assert shares["population alone"] + shares["rates alone"] == pytest.approx(1, abs=0.2)
    assert 0 < shares["population alone"] < shares["rates alone"] < 1.1
    answer = bp.open(run).query("workers", years=2035)
    assert rows["lower"]["posterior"] == pytest.approx(answer["lower_80"][0])
    assert "Share of the variance of workers" in repr(result)
    assert (result.save(tmp_path / "compare") / "compare.png").exists()


@pytest.mark.slow
def test_the_guide_runs_and_gives_its_number_of_care_places(stored, command, tmp_path, monkeypatch):
    guide = (RATES.parents[1] / "docs" / "guides" / "derive.md").read_text()

    def blocks(language):
        return "".join(re.findall(rf"```{language}\n(.*?)```", guide, re.DOTALL))

    monkeypatch.chdir(tmp_path)
    shutil.copytree(stored, "run")
    Path("late.toml").write_text(blocks("toml"))
    assert bp.check(pd.read_csv(io.StringIO(blocks("csv")))).errors == []
    for line in blocks("sh").splitlines():
        arguments = shlex.split(line, comments=True)[1:]
        status, _, errors = command(*arguments, *["--inference", "laplace"] * ("derive" in line))
        assert status == 0, (line, errors)
    plan = bp.open("run").query("care", years=2040, cost_too_few=3)["plan"].item()
    stated = re.search(r"about ([\d,]+)\*\*", guide)[1].replace(",", "")
    assert plan == pytest.approx(int(stated), rel=0.025)
    assert command("diagnose", "regions")[0] == 0
    assert Path("regions/diagnose/pupils/pupils_rate-paths.png").is_file()
