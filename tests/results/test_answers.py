import numpy as np
import pandas as pd
import pytest

import bayespop as bp


@pytest.fixture(scope="module")
def quick():
    return bp.fit(bp.example(), "classical", progress=False)


@pytest.fixture(scope="module")
def run(quick):
    return quick.forecast(2045, 600, progress=False)


def test_bands_are_the_sums_of_their_ages(run):
    bands = run.draws("population", bands="0-5,6-15,16+", by="sex", years=2040)
    assert bands.dims == ("draw", "year", "sex", "age")
    np.testing.assert_allclose(bands.sum(["sex", "age"]), run.draws("population", years=2040))
    girls = run.draws("population", ages="6-15", sex="female", years=2040)
    np.testing.assert_allclose(bands.sel(sex="female", age="6-15"), girls)
    assert list(run.query("deaths", bands=["80+", "0-79"], years=2030)["age"]) == ["80+", "0-79"]


def test_one_indicator_is_divided_by_another(run):
    expected = run.draws("deaths", ages="80+") / run.draws("population", ages="80+")
    for found in (
        run.draws("deaths", ages="80+", per="population", per_ages="80+"),
        run.draws("deaths/population", ages="80+", per_ages="80+"),
    ):
        np.testing.assert_allclose(found, expected)


def test_a_condition_keeps_the_draws_that_meet_it(run):
    tfr, e0 = run.draws("tfr", years="2035-2040"), run.draws("e0", sex="male", years=2045)
    low, high = (round(float(one.quantile(p)), 3) for one, p in ((tfr, 0.8), (e0, 0.2)))
    met = ((tfr < low).all("year") & (e0[:, 0] >= high)).to_numpy()
    table = run.query(
        "population", years=2045, given=[f"tfr@2035-2040<{low}", f"e0_male@2045>={high}"]
    )
    assert table["draws"].item() == met.sum() < 500
    assert table["median"].item() == np.median(run.draws("population", years=2045)[met])
    assert f"{met.sum()} of the 600 draws" in table.attrs["remarks"]


def test_few_draws_are_warned_of(run):
    old = float(run.draws("population", ages="0-4,80+", years=2040).quantile(0.9))
    with pytest.warns(bp.FewDrawsWarning, match="Only 60 draws"):
        table = run.query("tfr", given=f"population[ages=0-4,80+]@2040>{old}")
    assert "few draws" in table.attrs["note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": "tfr<1.3"}, "is no condition"),
        ({"given": "tfr@2040<__import__"}, "is no condition"),
        ({"given": "tfr@2040>9"}, "None of the 600 draws"),
        ({"given": "e0@2040>80"}, "more than one sex"),
        ({"given": "tfr@1900>1"}, 'In the condition "tfr@1900>1": There is no year'),
        ({"given": "tfr[colour=red]@2040>1"}, "takes no 'colour'"),
        ({"bands": "0-5", "ages": "7"}, "Leave out --ages"),
        ({"per": "e0"}, "'e0' is by sex"),
        ({"group": "A"}, "no groups"),
        ({"minus": 3}, "Give a forecast"),
    ],
)
def test_what_cannot_be_asked_is_named(run, options, message):
    with pytest.raises(bp.InputError, match=message):
        run.query("population", **options)


def test_a_difference_is_narrow_only_where_random_numbers_are_shared(quick, run):
    model = {"fertility": {"targets": {"tfr": {2040: 2.0}}}}
    shared, apart = (
        quick.forecast(2050, 500, model=model, seed=seed, progress=False)
        .query("population", minus=run, levels=80)
        .iloc[[-1]]
        for seed in (None, 5)
    )
    widths = [(one["upper_80"] - one["lower_80"]).item() for one in (shared, apart)]
    assert shared["year"].item() == 2045
    assert 0 < 3 * widths[0] < widths[1]
    assert "share their random numbers, so this is the effect" in shared.attrs["remarks"]
    assert "NOT SHARED" in apart.attrs["remarks"]
    assert "Only the 500 draws" in apart.attrs["remarks"]


def test_observed_years_come_before_the_forecast(run):
    table = run.query("population", bands="0-19,20+", years="2023-2026", observed=True)
    assert list(table["year"]) == np.repeat([2023, 2024, 2025, 2026], 2).tolist()
    assert table["observed"][:2].sum() == run.observed("population", years=2023).item()
    assert (
        list(table["median"].isna()) == list(table["observed"].notna()) == [True] * 4 + [False] * 4
    )


def test_the_command_says_how_many_draws_it_used(run, command, tmp_path):
    stored = run.save(tmp_path / "run", report=False)
    asked = "query", stored, "births", "--given", "tfr@2040<1.3", "--minus", stored
    status, _, errors = command(*asked, "--out", tmp_path / "births.csv")
    table = pd.read_csv(tmp_path / "births.csv")
    assert (status, table["upper_95"].abs().max()) == (0, 0)
    assert f"{table['draws'][0]} of the 600 draws have tfr@2040<1.3" in errors
    assert "2010" in command("query", stored, "tfr", "--observed")[1]
