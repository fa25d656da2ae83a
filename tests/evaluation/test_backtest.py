import shutil
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from simulator import simulate

import bayespop as bp
from bayespop.api.fit import nation_dataset
from bayespop.evaluation.backtest.jobs import Job, has_later_priors, has_later_targets
from bayespop.evaluation.backtest.summary import pooled
from bayespop.model.model_file import load_settings

pytestmark = pytest.mark.xdist_group("backtest")
HOSTILE = "=<script>$x^$"
AIMED = {
    "name": "aimed",
    "base": "naive",
    "targets_set_in": 2010,
    "fertility": {"targets": {"tfr": {2020: 1.5}}},
    "migration": {"targets": {"immigration": {2020: 5000}}},
}
OPTIONS = {"leads": "5,10", "draws": 100, "progress": False}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("studies") / "study"


@pytest.fixture(scope="module")
def study(example, out):
    """From 1987 there are too few years to fit."""
    models = ["classical", AIMED]
    return bp.backtest({HOSTILE: example}, "1987,2004,2016", models, out=out, workers=2, **OPTIONS)


def test_single_ages_are_scored_at_the_years_end(study, example):
    made = bp.fit(example, "classical", last_year=2004, progress=False).forecast(2015, 100)
    draws = made.dataset["population"].sel(year=2015, sex="male").to_numpy()
    seen = example.tables["population"].query("year == 2015 and sex == 'male'")["count"].to_numpy()
    case = {"origin": 2004, "model": "classical", "lead": 10, "sex": "male"}
    pit = study.dataset["pit_by_age"].sel(case | {"measure": "population"})[0]
    np.testing.assert_allclose(pit, (draws < seen[:101]).mean(axis=0), atol=0.03)
    assert set(study.by_age()["measure"]) == {"population", "death_rate", "fertility_rate"}


def test_scores_are_those_of_the_forecast_from_that_origin(study, example):
    fit = bp.fit(example, "classical", last_year=2004, progress=False)
    draws = fit.forecast(2015, 100, progress=False).dataset
    scored = study.dataset.sel(origin=2004, model="classical", uncertainty="plug-in", lead=10)
    scored = scored.isel(data=0)
    people = example.tables["population"]
    by_age = people[people["year"] == 2015].groupby("age")["count"].sum()
    ahead = draws["population"].sel(year=2015).sum("sex").to_numpy()
    flows = example.tables["migration_totals"].set_index("year").loc[2014]
    start = people[people["year"] == 2005]["count"].sum()
    cases = {
        "ages_80_plus": (ahead[:, 80:].sum(1), by_age[80:].sum(), np.log),
        "ratio_65_plus": (
            ahead[:, 65:].sum(1) / ahead[:, 20:65].sum(1),
            by_age[65:].sum() / by_age[20:65].sum(),
            np.log,
        ),
        "net_migration": (
            draws["net_migration"].sel(year=2014).to_numpy(),
            flows["immigration"] - flows["emigration"],
            lambda migrants: 1000 * migrants / start,
        ),
    }
    for indicator, (values, outcome, scale) in cases.items():
        one, x = scored.sel(indicator=indicator), scale(values)
        crps = np.abs(x - scale(outcome)).mean() - np.abs(x[:, None] - x).sum() / (2 * 100 * 99)
        found = [one[name].item() for name in ("observed", "median", "crps", "pit")]
        assert found == pytest.approx([outcome, np.median(values), crps, (values < outcome).mean()])


def test_a_job_holds_nothing_later_than_its_origin(example):
    def key(year):
        deaths = example.tables["deaths"]
        changed = deaths.assign(count=deaths["count"] + (deaths["year"] == year))
        return Job.of(
            bp.load({**example.tables, "deaths": changed}),
            load_settings(),
            2004,
            5,
            nation_dataset,
        ).key

    assert key(None) == key(2005) != key(2004)
    tables = Job.of(example, load_settings(), 2004, 5, nation_dataset).data.tables
    assert all(t["year"].max() <= 2004 + (kind == "population") for kind, t in tables.items())


def test_a_failed_job_is_reported_and_spoils_no_other(study):
    assert study.jobs["status"].tolist() == ["failed"] * 2 + ["ok"] * 4
    assert study.jobs["message"][0].startswith("Too few years")
    assert f"FAILED: {HOSTILE}, 1987, classical. Too few years" in repr(study)
    # Both leads from 2004, and the first from 2016.
    assert set(study.table()["outcomes"]) == {3, 21}


def test_models_with_later_targets_are_marked(study):
    marked = study.jobs[study.jobs["later_targets"]]
    assert marked[["origin", "model"]].to_numpy().tolist() == [[1987, "aimed"], [2004, "aimed"]]
    assert "aimed*" in repr(study)
    assert "targets for gross migration are left out" in repr(study)
    keilman, undated = load_settings("keilman2001"), load_settings(AIMED | {"targets_set_in": None})
    assert [has_later_targets(keilman, year) for year in (1995, 2005)] == [True, False]
    assert has_later_targets(undated, 2020)
    assert not has_later_targets(load_settings(), 1950)


def test_ratios_compare_the_same_cases_and_pool_geometrically(study):
    dataset = study.dataset.copy(deep=True)
    factors = xr.DataArray([0.25, 4, 1, 1, 1, 1, 0.5, 9], [dataset["indicator"]])
    dataset["crps"].loc[{"model": "aimed"}] = dataset["crps"].sel(model="classical") * factors
    dataset["crps"].loc[{"model": "aimed", "origin": 2016}] = np.nan
    table = pooled(dataset, [5, 10]).query("model == 'aimed'")
    assert table["crps_ratio"].tolist() == pytest.approx([*factors.values, 0.5 ** (1 / 7)])


def test_the_files_hold_the_results_and_names_stay_text(study, out):
    xr.testing.assert_identical(xr.load_dataset(out / "backtest.nc"), study.dataset)
    assert pd.read_csv(out / "summary.csv")["simulated"].all()
    assert set(pd.read_csv(out / "scores.csv")["data"]) == {f"'{HOSTILE}"}
    page = (out / "backtest.html").read_text()
    assert (page.count("<img"), "<script>" in page, "SIMULATED DATA" in page) == (5, False, True)


@pytest.mark.slow
def test_a_study_resumes_with_the_same_results_on_fewer_workers(study, out, tmp_path, command):
    again = shutil.copytree(out, tmp_path / "again")
    kept = {path: path.stat().st_mtime_ns for path in (again / "backtest-jobs").iterdir()}
    settings = load_settings({"base": "classical", "name": "classical", "forecast": {"draws": 100}})
    damaged = (
        again
        / "backtest-jobs"
        / f"{Job.of(bp.example(), settings, 2016, 10, nation_dataset).key}.nc"
    )
    del kept[damaged]
    damaged.write_bytes(damaged.read_bytes()[:500])
    status, output, errors = command(
        *["backtest", "--origins", "1987,2004,2016", "--models", "classical", "--leads", "5,10"],
        *["--draws", 100, "--out", again, "--workers", 1, "--format", "csv", "--by", "lead"],
    )
    assert (status, "FAILED" in errors) == (1, True)
    assert all(path.stat().st_mtime_ns == time for path, time in kept.items())
    assert damaged.stat().st_size > 500
    expected = study.table("lead").query("model == 'classical'")
    pd.testing.assert_frame_equal(pd.read_csv(StringIO(output)), expected, check_dtype=False)


def test_one_sampled_fit_gives_both_uncertainties(example):
    """The TFR's ratio is about 0.976. Its Monte Carlo error is 0.25 over the root of the draws."""
    model = {"mortality": {"method": "lee-carter"}, "migration": {"method": "ar1"}}
    result = Job.of(
        example, load_settings(model | {"forecast": {"draws": 8000}}), 2024, 20, nation_dataset
    )()
    assert result.attrs["converged"]
    spread = np.log(result["draws"].sel(lead=20, indicator=["tfr", "e0_male"])).std("draw")
    tfr, e0 = spread.sel(uncertainty="plug-in") / spread.sel(uncertainty="posterior")
    assert tfr < 0.99
    assert e0 == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--origins", "2050"], "There is no origin '2050'"),
        (["--origins", "2024"], "no outcome in the years after 2024"),
        (["--origins", "2004", "--models", "clasical"], "Did you mean 'classical'"),
        (["--origins", "2004", "--models", "naive,naive"], "More than one model"),
        (["--origins", "2004", "--leads", "0"], "There is no lead '0'"),
        (["--origins", "2004", "--by", "laed"], "Did you mean 'lead'"),
        (["--origins", "2004", "--draws", "3"], "at least 20 draws"),
        (["--origins", "2004", "--workers", "0"], "whole number from 1"),
    ],
)
def test_mistakes_are_named(command, tmp_path, arguments, words):
    status, _, errors = command("backtest", "--out", tmp_path / "study", *arguments)
    assert (status, words in errors) == (2, True)


def test_another_folder_is_never_written_into(example, folder):
    with pytest.raises(bp.InputError, match="is not a back-test"):
        bp.backtest(example, 2004, out=folder)


def test_priors_that_have_seen_the_outcomes_are_marked():
    default, fixed, classical = map(load_settings, ("default", "fixed-priors", "classical"))
    assert [has_later_priors(default, year) for year in (2005, 2023)] == [True, False]
    assert has_later_priors(fixed, 2005)
    assert not has_later_priors(classical, 2005)


@pytest.mark.slow
def test_the_defaults_priors_can_be_learnt_anew_up_to_each_origin(example, true_parameters, out):
    world = {f"simulated {n}": simulate(true_parameters | {"seed": n}).data for n in range(3)}
    classical = {"mortality": {"method": "lee-carter"}, "migration": {"method": "ar1"}}
    models = [{"name": "mine", **classical}, {"name": "fixed", "base": "fixed-priors", **classical}]
    folder = out.with_name("pooled")
    study = bp.backtest(
        example, 2004, models, inference="laplace", pool=world, out=folder, **OPTIONS
    )
    assert study.jobs["later_priors"].tolist() == [False, True]
    assert "HINDSIGHT: fixed has priors that have seen the years after 2004" in repr(study)
    assert "learnt from simulated data" in study.jobs["message"][0]
    (kept,) = folder.rglob("pooled-*.toml")
    assert load_settings(kept).pooled.last_year == 2004
    jobs = set(kept.parent.iterdir())
    bp.backtest(example, 2004, models, inference="laplace", pool=world, out=folder, **OPTIONS)
    assert set(kept.parent.iterdir()) == jobs
