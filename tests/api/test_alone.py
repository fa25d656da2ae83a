"""Mortality or fertility alone. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespop as bp
from bayespop.model.model_file import load_settings

YEARS, AGES = np.arange(1985, 2020), np.arange(55, 101)
PACE, SLOPE = -0.03, 0.125
"""Of the log odds, by year and by age. The priors expect about -0.015 and 0.09."""


def true_rates(years, ages=AGES):
    ages = np.where(ages == 100, 101.5, ages)
    odds = 0.05 * np.exp(PACE * (np.asarray(years)[:, None] - 1985) + SLOPE * (ages - 75))
    return odds / (1 + odds / 2)


def true_e65(year):
    rates = true_rates([year])[0, 10:]
    alive = np.r_[1, np.cumprod(1 - rates / (1 + rates / 2))[:-1]]
    return (alive[:-1] + alive[1:]).sum() / 2 + alive[-1] / rates[-1]


@pytest.fixture(scope="module")
def men():
    exposure = np.tile(np.rint(60_000 * np.exp(-(((AGES - 55) / 22) ** 2.3))), (len(YEARS), 1))
    deaths = np.random.default_rng(0).poisson(true_rates(YEARS) * exposure)
    index = pd.MultiIndex.from_product([YEARS, ["male"], AGES], names=["year", "sex", "age"])
    return pd.DataFrame(
        {"count": deaths.ravel(), "exposure": exposure.ravel()}, index
    ).reset_index()


def as_rates(table):
    return table.assign(rate=table["count"] / table["exposure"]).drop(columns=["count", "exposure"])


def written(folder, **tables):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def classical(data, **options):
    model = {"base": "classical", "seed_by_data": False}
    return bp.fit(data, model, progress=False, **options).forecast(2040, 50, progress=False)


@pytest.fixture(scope="module")
def run(men, tmp_path_factory):
    folder = written(tmp_path_factory.mktemp("alone") / "men", deaths=men)
    options = {"only": "mortality", "inference": "laplace", "draws": 400, "progress": False}
    bp.write_run(folder, folder.parent / "run", **options)
    return folder.parent / "run"


def test_it_recovers_what_the_priors_would_miss(run):
    forecast = bp.open(run)
    posterior = forecast.fit.mortality["posterior"]
    assert forecast.fit.converged
    assert float(posterior["H"].sel(year=2019).median()) == pytest.approx(SLOPE, rel=0.02)
    pace = np.log(posterior["G"].sel(year=2019) / posterior["G"].sel(year=1985)) / 34
    assert float(pace.median()) == pytest.approx(PACE, abs=0.002)
    row = forecast.query("e65", years=2022).iloc[0]
    assert row["lower_95"] < true_e65(2022) < row["upper_95"] < row["lower_95"] + 1.5

    prior = bp.prior_predictive(forecast.fit.data, "mortality", draws=200)["prior"]
    assert abs(prior["H"].sel(year=2019).median() / SLOPE - 1) > 0.1
    assert abs(np.log(prior["G"][:, :, -1] / prior["G"][:, :, 0]).median() / 34 - PACE) > 0.005


def test_nothing_is_stored_of_other_people_or_terms(run):
    forecast = bp.open(run)
    posterior = forecast.fit.mortality["posterior"]
    assert list(posterior["series"]) == ["G both", "H both"]
    assert not {"e0", *"ABCDEF"} & set(posterior)
    assert list(forecast.dataset["sex"]) == list(posterior["sex"]) == ["male"]
    assert list(forecast.dataset["age"]) == list(AGES)
    assert set(forecast.dataset) == {"death_rate", "posterior_sample", "rejected_share"}
    assert [path.name for path in (run / "fits").iterdir()] == ["mortality.nc"]
    assert list(forecast.summary()["indicator"].unique()) == ["e55_male", "e65_male", "e80_male"]
    assert "life expectancy at 65 will be between" in (run / "report.html").read_text()


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ("population", "of mortality alone"),
        ("tfr", "of mortality alone"),
        ("deaths", "of mortality alone"),
        ("e0", "men from age 55"),
        ("cohort_life_expectancy", "from age 0"),
        ("survival --ages 40-70", "from age 40"),
        ("life_table --sex female", "nothing for 'female'"),
    ],
)
def test_what_it_cannot_answer_is_refused(run, command, question, cause):
    status, _, errors = command("query", run, *question.split())
    assert status == 2
    assert cause in " ".join(errors.split())


def test_its_measures_follow_from_its_rates(run):
    forecast = bp.open(run)
    rates = forecast.dataset["death_rate"].sel(year=2030, sex="male").to_numpy().astype(float)
    alive = np.cumprod(1 - rates / (1 + rates / 2), axis=1)
    survival = forecast.draws("survival", ages="55-90", years=2030)
    np.testing.assert_allclose(survival.data.ravel(), alive[:, 34])
    table = forecast.draws("life_table", years=2030)
    assert (table.sel(age=55, column="lx") == 100_000).all()
    e65 = forecast.draws("e65", years=2030).data.ravel()
    np.testing.assert_allclose(table.sel(age=65, column="ex").data.ravel(), e65, rtol=1e-6)
    # Those born in 1930 were 60 in the second half of 1990, and the first of 1991.
    past = forecast.observed("death_rate", ages=60, years="1990-1991").mean()
    np.testing.assert_allclose(forecast.draws("death_rate", ages=60, cohorts=1930), past, rtol=1e-6)


@pytest.mark.slow
def test_the_commands_work_on_it(run, command, tmp_path):
    assert "as expected" in command("diagnose", run, "--no-plots")[1]
    status, output, errors = command("compare", run, "--draws", 100, "--quiet")
    assert (status, "Life expectancy at 65, men" in output) == (0, True)
    assert "two-stage arms are left out" in errors
    assert command("plot", run, "age-curve", "mortality", "--out", tmp_path / "a.png")[0] == 0
    again = tmp_path / "again"
    assert command("forecast", run, "--out", again, "--to", 2030, "--no-report")[0] == 0
    first, second = (bp.open(one).draws("e65", years=2030) for one in (run, again))
    xr.testing.assert_equal(first, second)
    assert "not made with" in command("forecast", run, "--only", "fertility", "--out", run / "x")[2]


def test_judgement_reaches_the_first_age_alone(run):
    fit = bp.open_fit(run)
    with pytest.raises(bp.InputError, match="no e0_male"):
        fit.forecast(model={"mortality": {"targets": {"e0_male": {2050: 85}}}}, progress=False)
    held = fit.forecast(model={"mortality": {"hold_width": {"from_year": 2030}}}, progress=False)
    widths = held.query("e55", years=[2030, 2060]).eval("upper_80 - lower_80")
    ages = held.query("e55", years=[2030, 2060])["median"] + 55
    assert widths[1] / ages[1] == pytest.approx(widths[0] / ages[0], rel=0.05)


@pytest.mark.parametrize(("first", "letters"), [(0, "ABCDEFGH"), (20, "DEFGH"), (55, "GH")])
def test_the_curve_has_the_terms_that_the_ages_inform(example, first, letters):
    tables = {
        kind: example.tables[kind].query("age >= @first") for kind in ("deaths", "population")
    }
    prior = bp.prior_predictive(bp.load(tables, only="mortality"), "mortality", draws=2)["prior"]
    assert set(prior) & set("ABCDEFGH") == set(letters)
    assert prior[f"e{first}"].sizes["sex"] == 2


def test_exposures_may_come_in_a_file_of_their_own(men, tmp_path):
    apart = {"deaths": men.drop(columns="exposure"), "exposures": men.drop(columns="count")}
    together = bp.load({"deaths": men})
    assert bp.load(written(tmp_path / "a", **apart)).digest == together.digest
    assert bp.load(apart).digest == together.digest
    for spoilt, cause in (
        (apart | {"exposures": apart["exposures"][1:]}, "no row for year 1985, sex male, age 55"),
        (apart | {"deaths": men}, "Keep one"),
        ({"deaths": apart["deaths"]}, "nothing to divide them by"),
    ):
        with pytest.raises(bp.InputError, match=cause):
            bp.load(spoilt)


def test_rates_alone_say_what_they_weigh(men):
    data = bp.load({"deaths": as_rates(men)})
    for model, events in (
        ("classical", load_settings().mortality.effective_events),
        ({"base": "classical", "mortality": {"effective_events": 500}}, 500),
    ):
        fit = bp.fit(data, model)
        np.testing.assert_allclose(fit.mortality["observed_data"]["deaths"].sum("age"), events)
        (flag,) = fit.forecast(draws=5, progress=False).flags
        assert f"{events:,.0f} deaths" in flag
        assert "mortality.effective_events" in flag
    with pytest.raises(bp.InputError, match="per 1,000"):
        bp.fit(bp.load({"deaths": as_rates(men).eval("rate = 1000 * rate")}), "classical")


def test_a_top_age_is_open_only_where_it_says_so(men, tmp_path):
    exact = men.assign(count=true_rates(YEARS).ravel() * men["exposure"]).query("age <= 89")
    closed = bp.open(classical(bp.load({"deaths": exact})).save(tmp_path / "run", report=False))
    assert "the data end at age 89" in closed.flags[0]
    assert closed.observed("e65", years=2000).item() == pytest.approx(true_e65(2000), abs=0.02)
    opened = classical(bp.load({"deaths": exact.replace({"age": {89: "89+"}})}))
    assert not opened.flags
    assert "open group 89+" in opened.dataset.attrs["judgement"]


def test_no_sex_gets_ages_that_only_the_other_has(men):
    women = men.assign(sex="female", count=men["count"] // 2).query("age >= 60")
    with pytest.raises(bp.InputError, match="no rate for 'female'"):
        classical(bp.load({"deaths": pd.concat([men, women])}))


@pytest.mark.parametrize(("only", "name"), [("mortality", "e0"), ("fertility", "tfr")])
def test_a_whole_folder_gives_the_component_that_it_gives_with_the_others(example, only, name):
    whole, alone = classical(example), classical(example, only=only)
    xr.testing.assert_allclose(alone.draws(name), whole.draws(name))
    assert "population" not in alone.dataset
    with pytest.raises(bp.InputError, match=f"{only} alone"):
        _ = alone.fit.migration


@pytest.mark.parametrize(
    ("lacking", "options"),
    [
        ("births", ["mortality"]),
        ("deaths", ["fertility"]),
        ("population", ["mortality", "fertility"]),
    ],
)
def test_a_missing_table_names_the_option(folder, command, tmp_path, lacking, options):
    (folder / f"{lacking}.csv").unlink()
    errors = " ".join(command("forecast", folder, "--out", tmp_path / "run")[2].split())
    assert [name for name in ("mortality", "fertility") if f"--only {name}" in errors] == options


def test_deaths_alone_are_no_population_forecast(run, command, tmp_path):
    status, _, errors = command("forecast", run.parent / "men", "--out", tmp_path / "run")
    assert (status, "--only mortality" in " ".join(errors.split())) == (2, True)


def test_fertility_needs_only_its_rates(example, tmp_path):
    births = example.observations.births()
    index = pd.MultiIndex.from_product([births.years, births.ages], names=["year", "age"])
    rates = pd.DataFrame({"rate": births.fertility_rates().ravel()}, index).reset_index()
    folder = written(tmp_path / "data", births=rates)
    bp.write_run(folder, tmp_path / "run", "classical", only="fertility", draws=100, progress=False)
    forecast = bp.open(tmp_path / "run")
    np.testing.assert_allclose(forecast.observed("tfr"), births.fertility_rates().sum(axis=1))
    assert forecast.draws("cohort_fertility", cohorts=2000).std() > 0
    with pytest.raises(bp.InputError, match="fertility alone"):
        forecast.query("births")


def test_a_back_test_scores_it_beside_lee_carter(men):
    data, models = bp.load({"deaths": men}), ["naive", "classical"]
    study = bp.backtest(data, 2009, models, leads=10, draws=100, workers=1, progress=False)
    table = study.table().set_index(["model", "indicator"])
    assert list(table.loc["naive"].index) == ["e55_male", "e65_male", "e80_male", "overall"]
    assert table.loc[("naive", "overall"), "crps_ratio"] > 3
    outcome = study.dataset["observed"].sel(indicator="e65_male", lead=10).item()
    assert outcome == pytest.approx(true_e65(2019), abs=0.2)
    by_age = study.by_age().query("model == 'classical' and ages == 'all'")
    assert by_age[["measure", "outcomes"]].to_numpy().tolist() == [["death_rate", len(AGES)]]


def test_an_annuity_is_the_sum_of_its_discounted_payments(run):
    forecast = bp.open(run)
    rates = forecast.dataset["death_rate"].sel(year=2030)[0, 0].to_numpy().astype(float)
    curve, k = pd.DataFrame({"term": [60, 1, 10], "rate": ["4%", "-0.5%", 0.02]}), np.arange(400)
    discount = (1 + np.interp(k, [1, 10, 60], [-0.005, 0.02, 0.04])) ** -k
    yearly = np.r_[1 - rates[:-1] / (1 + rates[:-1] / 2), np.full(400, np.exp(-rates[-1]))]
    for age, deferred in ((55, 0), (57, 10), (95, 8), (100, 0)):
        alive = np.r_[1, np.cumprod(yearly[age - 55 :])][:400]
        asked = {"ages": age, "years": 2030, "deferred": deferred}
        value = forecast.draws("annuity", yield_curve=curve, **asked)[0].item()
        assert value == pytest.approx((alive * discount)[deferred:].sum())
        value = forecast.draws("annuity", interest="3%", **asked)[0].item()
        assert value == pytest.approx((alive / 1.03**k)[deferred:].sum())


@pytest.mark.parametrize(
    ("text", "more", "cause"),
    [
        ("term,rate\n1,3\n", [], "line 2"),
        ("term,rate\n1,2%\n1,3%\n", [], "given twice"),
        ("term,rate\n1,2%\n", ["--interest", "3%"], "not both"),
        ("term,rate\n1,2%\n", ["--deferred", "-1"], "0 to 100 whole years"),
    ],
)
def test_a_wrong_annuity_is_refused(run, command, tmp_path, text, more, cause):
    (file := tmp_path / "curve.csv").write_text(text)
    status, _, errors = command("query", run, "annuity", "--yield-curve", file, *more)
    assert (status, cause in " ".join(errors.split())) == (2, True)
