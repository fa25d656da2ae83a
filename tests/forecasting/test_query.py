import numpy as np
import pytest

import bayespop as bp


def test_ages_are_summed_draw_by_draw(forecast):
    table = forecast.query("population", ages="6-12", years=2035, levels=80)
    draws = forecast.dataset["population"].sel(year=2035, age=slice(6, 12)).sum(["sex", "age"])
    assert list(table) == ["year", "median", "mean", "lower_80", "upper_80"]
    low, median, high = np.quantile(draws, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(table.iloc[0], [2035, median, draws.mean(), low, high])


@pytest.mark.parametrize(
    "years", ["2030,2031", "2030-2031", [2031, 2030], range(2030, 2032), np.array([2030, 2031])]
)
def test_ways_to_choose_years(forecast, years):
    assert forecast.query("tfr", years=years)["year"].tolist() == [2030, 2031]


@pytest.mark.parametrize(
    ("indicator", "options", "message"),
    [
        ("populaton", {}, "Did you mean 'population'"),
        ("population", {"ages": "90-120"}, "ages run from 0 to 100"),
        ("population", {"years": 1900}, "years run from 2025 to 2075"),
        ("population", {"ages": 6.5}, "not a choice of ages"),
        ("population", {"levels": 0.8}, "not a percentage"),
        ("tfr", {"sex": "male"}, "not given by sex"),
        ("e0", {}, "female, male"),
    ],
)
def test_what_does_not_exist_is_refused(forecast, indicator, options, message):
    with pytest.raises(bp.InputError, match=message):
        forecast.query(indicator, **options)
