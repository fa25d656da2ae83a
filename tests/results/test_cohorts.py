import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.demography.life_table import life_table
from bayespop.model.model_file import override


def test_cohort_fertility_joins_observed_rates_to_each_path(forecast, fit):
    tree, dataset = fit.fertility, forecast.dataset
    observed = tree["observed_data"]["births"] / tree["constant_data"]["exposure"]

    def rate(year, age):
        if year < 2025:
            return observed.sel(year=year, age=age).item()
        return dataset["fertility_rate"].sel(year=year, mother_age=age).to_numpy()

    table = forecast.query("cohort_fertility", levels=80).set_index("cohort")
    assert (table.index[0], table.index[-1]) == (1970, 2025)
    for born in (1970, 1995, 2020):
        children = sum(rate(born + x, x) + rate(born + x + 1, x) for x in range(15, 50)) / 2
        np.testing.assert_allclose(
            table.loc[born, ["lower_80", "median", "upper_80"]],
            np.quantile(children, [0.1, 0.5, 0.9]),
            rtol=1e-5,
        )
    widths = table["upper_80"] - table["lower_80"]
    assert 0 == widths[1970] < widths[1995] < widths[2020]


def test_cohort_life_expectancy_follows_the_diagonal(forecast):
    rates = forecast.dataset["death_rate"]
    along = np.zeros((400, 2, 101))
    for age in range(65, 101):
        along[..., age] = rates.sel(year=[1965 + age, 1966 + age], age=age).mean("year")
    expected = life_table(along).life_expectancy[:, 1, 65]
    table = forecast.query("cohort_life_expectancy", sex="male", ages=65, cohorts=1965)
    assert table["median"].item() == pytest.approx(np.median(expected), rel=1e-5)
    period = life_table(rates.sel(year=2030).to_numpy()).life_expectancy[:, 1, 65]
    assert table["median"].item() > np.median(period)


def test_years_between_the_data_and_the_jump_off_are_simulated(fit, example):
    """The same fit, under a population that is two years later than the births and deaths."""
    people = example.tables["population"]
    later = people.query("year == 2025").assign(year=2027)
    data = bp.load({**example.tables, "population": pd.concat([people, later])})
    model = override(fit.model, {"seed_by_data": False, "forecast": {"precision": "full"}})
    fit, moved = (bp.Fit(fit.trees, one, model, fit._diagnoses) for one in (fit.data, data))
    late = moved.forecast(to=2075, draws=50, progress=False).dataset
    usual = fit.forecast(to=2075, draws=50, progress=False).dataset
    for name in ("fertility_rate", "death_rate"):
        np.testing.assert_array_equal(late[f"earlier_{name}"], usual[name][:, :2])


def test_rates_by_age_have_intervals(forecast):
    table = forecast.query("death_rate", sex="female", ages="80-81", years=2040, levels=80)
    assert table[["year", "age"]].to_numpy().tolist() == [[2040, 80], [2040, 81]]
    draws = forecast.dataset["death_rate"].sel(year=2040, sex="female", age=81)
    assert table["upper_80"][1] == pytest.approx(np.quantile(draws, 0.9))
    tfr = forecast.query("fertility_rate", years=2040)["mean"].sum()
    assert tfr == pytest.approx(forecast.query("tfr", years=2040)["mean"].item())


@pytest.mark.parametrize(
    ("indicator", "options", "message"),
    [
        ("cohort_life_expectancy", {"sex": "male"}, "Forecast further ahead"),
        ("cohort_life_expectancy", {"sex": "male", "ages": "60-65"}, "at one age"),
        ("cohort_fertility", {"cohorts": 2060}, "from 1970 to 2025"),
        ("cohort_fertility", {"years": 2030}, "It takes: cohorts"),
        ("tfr", {"cohorts": 2000}, "takes no .cohorts"),
    ],
)
def test_cohorts_that_cannot_be_given(forecast, indicator, options, message):
    with pytest.raises(bp.InputError, match=message):
        forecast.query(indicator, **options)
