import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespop as bp
from bayespop.demography.life_table import life_table
from bayespop.results.question import INDICATORS


@pytest.fixture(scope="module")
def people(forecast):
    return forecast.dataset["population"]


def count(people, first=0, last=100):
    return people.sel(age=slice(first, last)).sum(["sex", "age"])


def test_ages_are_summed_draw_by_draw(forecast, people):
    table = forecast.query("population", ages="6-12", years=2035, levels=80)
    draws = count(people.sel(year=2035), 6, 12)
    assert list(table) == ["year", "median", "mean", "lower_80", "upper_80"]
    low, median, high = np.quantile(draws, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(table.iloc[0], [2035, median, draws.mean(), low, high])


@pytest.mark.parametrize(
    "years", ["2030,2031", "2030-2031", [2031, 2030], range(2030, 2032), np.array([2030, 2031])]
)
def test_ways_to_choose_years(forecast, years):
    assert forecast.query("tfr", years=years)["year"].tolist() == [2030, 2031]


def test_ratios_and_shares(forecast, people):
    women, men = people.sel(sex=["female"]), people.sel(sex=["male"])
    for options, expected in (
        ({"ages": "67+", "per_ages": "20-66"}, count(people, 67) / count(people, 20, 66)),
        ({"ages": "80+", "sex": "male", "per_ages": "0+"}, count(men, 80) / count(men)),
        ({"sex": "female", "per_sex": "both"}, count(women) / count(people)),
        ({"sex": "female", "per_sex": "male"}, count(women) / count(men)),
    ):
        np.testing.assert_allclose(forecast.draws("population", **options), expected)
    np.testing.assert_allclose(
        forecast.draws("dependency_ratio"), count(people) / count(people, 20, 66) - 1
    )
    np.testing.assert_allclose(
        forecast.draws("youth_ratio"), count(people, 0, 19) / count(people, 20, 66)
    )


def test_a_cohort_is_followed_until_it_reaches_the_open_age(forecast, people):
    draws = forecast.draws("population", cohorts="1950-1951")
    assert draws["year"][-1] == 2050
    np.testing.assert_allclose(draws.sel(year=2030), count(people.sel(year=2030), 78, 79))
    unborn = forecast.draws("population", cohorts=2030, years="2030,2031")
    assert (unborn[:, 0] == 0).all()
    np.testing.assert_allclose(unborn[:, 1], count(people.sel(year=2031), 0, 0))


def test_weights_multiply_the_numerator_alone(forecast, people):
    weights = pd.DataFrame(
        {"sex": ["female", "male", "male"], "age": ["67+", "67-79", "80+"], "weight": [2, -1, 5]}
    )
    women, men = people.sel(sex=["female"]), people.sel(sex=["male"])
    cost = 2 * count(women, 67) - count(men, 67, 79) + 5 * count(men, 80)
    draws = forecast.draws("population", ages="67+", weights=weights, per_ages="20-66")
    np.testing.assert_allclose(draws, cost / count(people, 20, 66))
    with pytest.raises(bp.InputError, match="no row for female, age 0-66"):
        forecast.draws("population", weights=weights)


def test_growth_is_the_change_of_the_population(forecast, people):
    total = count(people).to_numpy()
    np.testing.assert_allclose(forecast.draws("growth")[:, :-1], np.diff(total), atol=1e-6)
    np.testing.assert_allclose(
        forecast.draws("growth_rate")[:, :-1], 100 * np.diff(total) / total[:, :-1], atol=1e-9
    )


def test_half_of_the_people_are_below_the_median_age(forecast, people):
    age = forecast.draws("median_age", sex="male", years=2060)[7].item()
    men = people.sel(draw=7, year=2060, sex="male").to_numpy()
    assert np.interp(age, np.arange(1, 102), men.cumsum()) == pytest.approx(men.sum() / 2)


def test_life_expectancy_at_any_age(forecast):
    rates = forecast.dataset["death_rate"].sel(year=[2040]).to_numpy().astype(float)
    expected = life_table(rates).life_expectancy
    both = forecast.draws("life_expectancy", ages="0,1,65,100", years=2040)
    np.testing.assert_allclose(both, expected[..., [0, 1, 65, 100]], rtol=1e-5)
    men = forecast.draws("life_expectancy", ages=65, sex="male", years=2040)
    np.testing.assert_allclose(men, expected[:, :, 1, [65]], rtol=1e-5)
    assert forecast.query("e0", years=2040)["sex"].tolist() == ["female", "male"]


def test_timing_counts_the_years_that_are_not_shown(forecast, people):
    total, limit = count(people), 1.1 * count(people)[0, 0].item()
    row = forecast.query("population", years=2050, first_above=limit).iloc[0]
    assert 0 < row["p_first_above_by"] == (total.sel(year=slice(2050)) > limit).any("year").mean()


def test_a_range_by_year_chooses_the_years(forecast):
    official = pd.DataFrame({"year": [2020, 2030, 2040], "low": [0, 1.5, 1.4], "high": [9, 1.8, 2]})
    table, tfr = forecast.query("tfr", between=official), forecast.dataset["tfr"]
    assert table["year"].tolist() == [2030, 2040]
    assert table["p_between"][1] == (abs(tfr.sel(year=2040) - 1.7) <= 0.3).mean()


def test_the_observed_past_answers_the_same_questions(forecast, example):
    tables = example.tables
    children = tables["population"].query("6 <= age <= 12").groupby("year")["count"].sum()
    np.testing.assert_allclose(forecast.observed("population", ages="6-12"), children)
    totals = tables["population"].groupby("year")["count"].sum()
    np.testing.assert_allclose(forecast.observed("growth"), np.diff(totals))


@pytest.mark.parametrize("indicator", [name for name in INDICATORS if name != "share"])
def test_a_stored_run_answers_as_the_forecast_did(forecast, stored, indicator):
    options = {
        "cohort_life_expectancy": {"ages": 65},
        "survival": {"ages": "0-65"},
        "annuity": {"interest": 0.02},
    }.get(indicator, {})
    if indicator in ("population", "death_rate", "median_age", "life_table"):
        options = {"years": "2030,2050"}
    draws = bp.open(stored).draws(indicator, **options)
    xr.testing.assert_identical(draws, forecast.draws(indicator, **options))
    assert np.isfinite(draws).all()


@pytest.mark.parametrize(
    ("indicator", "options", "message"),
    [
        ("populaton", {}, "Did you mean 'population'"),
        ("population", {"ages": "90-120"}, "ages run from 0 to 100"),
        ("population", {"years": 1900}, "years run from 2025 to 2075"),
        ("population", {"years": 1900, "peak": True}, "years run from 2025 to 2075"),
        ("population", {"ages": "12-6"}, "the lower age first"),
        ("population", {"ages": 6.5}, "not a choice of ages"),
        ("population", {"levels": 0.8}, "not a percentage"),
        ("population", {"cohorts": 1900}, "cohorts run from 1925 to 2074"),
        ("population", {"cohorts": 1950, "years": 2060}, "cannot be counted after 2050"),
        ("population", {"by": "year"}, "Choose from age, sex"),
        ("population", {"above": float("nan")}, "must be a number"),
        ("population", {"between": (2, 1)}, "the lower first"),
        ("population", {"cost_too_few": 0}, "above zero"),
        ("population", {"sex": "f"}, "female, male, both"),
        ("tfr", {"sex": "male"}, "takes no 'sex'. It takes: years"),
    ],
)
def test_what_does_not_exist_is_refused(forecast, indicator, options, message):
    with pytest.raises(bp.InputError, match=message):
        forecast.query(indicator, **options)


def test_the_command_gives_the_same_in_every_format(command, stored, forecast):
    asked = ["query", stored, "population", "--ages", "67+", "--per-ages", "20-66"]
    asked += ["--years", "2030,2050", "--between", "0.3,0.4", "--cost-too-few", 3]
    expected = forecast.query(
        "old_age_ratio", years="2030,2050", between=(0.3, 0.4), cost_too_few=3
    )
    status, output, errors = command(*asked, "--format", "csv")
    assert status == 0
    assert "SIMULATED" in errors
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(output)), expected)
    rows = json.loads(command(*asked, "--format", "json")[1])
    pd.testing.assert_frame_equal(pd.DataFrame(rows), expected, check_dtype=False)
    assert f"{expected['plan'][1]:.4f}" in command(*asked)[1]
