from io import StringIO

import numpy as np
import pandas as pd
import pytest

import bayespop as bp


def protocol_table(m):
    """Men's, step by step as in version 6 of the Human Mortality Database's Methods Protocol."""
    assert m[0] < 0.023
    rows, alive = [], 100_000.0
    for age, rate in enumerate(m):
        a = 0.14929 - 1.99545 * rate if age == 0 else 1 / rate if age == 100 else 0.5
        q = 1.0 if age == 100 else rate / (1 + (1 - a) * rate)
        rows.append({"mx": rate, "qx": q, "lx": alive, "Lx": alive - (1 - a) * alive * q})
        alive *= 1 - q
    table = pd.DataFrame(rows)
    return table.assign(ex=table["Lx"][::-1].cumsum() / table["lx"])


@pytest.fixture
def men(forecast):
    rates = forecast.dataset["death_rate"].sel(year=2040, sex="male", draw=3)
    return protocol_table(rates.to_numpy().astype(float))


def test_a_years_table_follows_the_protocol(forecast, men):
    found = forecast.draws("life_table", years=2040, sex="male")[3, 0]
    np.testing.assert_allclose(found, men, rtol=1e-9)
    assert found.sel(age=0, column="ex") == pytest.approx(forecast.dataset["e0"][3, 15, 1])


def test_an_abridged_table_is_the_single_one_in_groups(forecast, men):
    found = forecast.draws("life_table", years=2040, sex="male", abridged=True)[3, 0].to_pandas()
    assert list(found.index) == [0, 1, *range(5, 101, 5)]
    np.testing.assert_allclose(found[["lx", "ex"]], men.loc[found.index, ["lx", "ex"]])
    lived, died = men["Lx"][70:75].sum(), men["lx"][70] - men["lx"][75]
    expected = [died / lived, died / men["lx"][70], lived]
    np.testing.assert_allclose(found.loc[70, ["mx", "qx", "Lx"]], expected)


def test_survival_and_annuities(forecast, men):
    asked = {"years": 2040, "sex": "male"}
    survival = forecast.draws("survival", ages="65-90", **asked)[3].item()
    assert survival == pytest.approx(men["lx"][90] / men["lx"][65])
    alive = np.r_[men["lx"], men["lx"][100] * np.exp(-men["mx"][100] * np.arange(1, 200))]
    worth = sum(share / 1.03**k for k, share in enumerate(alive[67:] / alive[67]))
    for interest in (0.03, "3%"):
        found = forecast.draws("annuity", ages=67, interest=interest, **asked)[3].item()
        assert found == pytest.approx(worth)


def test_a_cohorts_table_follows_its_diagonal(forecast):
    rates = forecast.dataset["death_rate"].sel(sex="male", draw=3)
    along = [rates.sel(year=[1965 + x, 1966 + x], age=x).mean().item() for x in range(65, 101)]
    asked = {"cohorts": 1965, "sex": "male"}
    np.testing.assert_allclose(forecast.draws("death_rate", ages="65+", **asked)[3, 0], along)
    expected = protocol_table([0.0] * 65 + along)[65:]
    found = forecast.draws("life_table", ages="65+", **asked)[3, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    survival = forecast.draws("survival", ages="65-80", **asked)[3].item()
    assert survival == pytest.approx(expected["lx"][80] / 1e5)


def test_the_command_gives_a_row_for_each_age(command, stored, forecast):
    question = ["query", stored, "life_table", "--years", "2030,2040", "--sex", "female"]
    status, output, _ = command(*question, "--format", "csv")
    table = pd.read_csv(StringIO(output)).set_index(["year", "age"])
    assert (status, len(table)) == (0, 202)
    e65 = forecast.query("life_expectancy", ages=65, years=2040, sex="female").iloc[0]
    np.testing.assert_allclose(
        table.loc[(2040, 65), ["ex", "ex_upper_80"]].astype(float),
        e65[["median", "upper_80"]].astype(float),
        rtol=1e-5,
    )
    assert "100,000" in command(*question, "--abridged")[1]


@pytest.mark.parametrize(
    ("indicator", "options", "message"),
    [
        ("annuity", {}, "needs a yearly interest rate"),
        ("annuity", {"interest": 3}, "3% or 0.03, not 3"),
        ("survival", {"ages": 65}, "from one age to another"),
        ("life_table", {"cohorts": 1965, "years": 2030}, "one of the two"),
        ("life_table", {"cohorts": 2000, "ages": "65+"}, "need the rates of 2065 to 2101"),
        ("tfr", {"abridged": True}, "takes no 'abridged'"),
    ],
)
def test_what_cannot_be_given(forecast, indicator, options, message):
    with pytest.raises(bp.InputError, match=message):
        forecast.query(indicator, **options)
