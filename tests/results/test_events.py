"""Births, deaths and net migration by age and sex."""

import numpy as np
import pytest
import xarray as xr

import bayespop as bp

SPLITS = {"births": "age", "deaths": "sex,age", "net_migration": "sex,age"}


@pytest.fixture(scope="module")
def smooth(example):
    """Without chance, and with the same schedules in every year."""
    return bp.fit(example, "classical", progress=False).forecast(2035, 30, progress=False)


@pytest.mark.parametrize("name", SPLITS)
def test_they_sum_to_their_totals_in_every_draw(forecast, smooth, name):
    for one in (forecast, smooth):
        cells = one.draws(name, by=SPLITS[name])
        np.testing.assert_allclose(cells.sum(cells.dims[2:]), one.dataset[name], atol=1e-6)
        assert name == "net_migration" or cells.min() >= 0


@pytest.mark.parametrize("name", SPLITS)
def test_a_stored_run_gives_the_whole_people_that_were_projected(stored, forecast, name):
    cells = bp.open(stored).draws(name, by=SPLITS[name], years="2025,2050,2075")
    np.testing.assert_array_equal(cells, cells.round())
    xr.testing.assert_equal(cells, forecast.draws(name, by=SPLITS[name], years=[2025, 2050, 2075]))


def test_they_follow_the_rates(forecast, smooth):
    for one in (forecast, smooth):
        exposure = one.dataset["population"].sel(year=[2030, 2031]).mean("year")
        rates = one.dataset.sel(year=2030)
        for ages in (slice(0, 0), slice(1, 59), slice(60, 79), slice(80, 94), slice(95, 100)):
            expected = (rates["death_rate"] * exposure).sel(sex="male", age=ages).sum("age").mean()
            found = one.draws("deaths", sex="male", ages=f"{ages.start}-{ages.stop}", years=2030)
            assert found.mean().item() == pytest.approx(expected.item(), rel=0.03, abs=0.7)
        women = exposure.sel(sex="female", age=slice(30, 34)).rename(age="mother_age")
        expected = (rates["fertility_rate"] * women).sum("mother_age").mean()
        assert one.draws("births", ages="30-34", years=2030).mean().item() == pytest.approx(
            expected.item(), rel=0.005
        )


def test_migrants_are_what_deaths_leave_of_a_cohorts_change(forecast, smooth):
    for one in (forecast, smooth):
        change = (
            one.draws("population", ages="21-40", years=2031)
            - one.draws("population", ages="20-39", years=2030).to_numpy()
        )
        died = one.draws("deaths", ages="20-39", years=2030).mean().item()
        moved = one.draws("net_migration", ages="21-40", years=2030).mean().item()
        assert moved == pytest.approx(change.mean().item() + died, abs=0.1 * died)
    assert np.abs(smooth.draws("net_migration", ages="92+")).max() < 0.01


def test_the_data_answer_the_same_question(forecast, example):
    deaths = example.tables["deaths"].query("year == 2020 and sex == 'female' and age >= 80")
    seen = forecast.observed("deaths", sex="female", ages="80+", years=2020)
    assert seen.item() == deaths["count"].sum()


def test_births_have_no_sex(forecast):
    with pytest.raises(bp.InputError, match="mother's age alone"):
        forecast.query("births", by="sex")
