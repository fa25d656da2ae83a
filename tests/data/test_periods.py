"""Five-year periods, populations every five years, July dates, and rates with no counts."""

import numpy as np
import pandas as pd
import pytest
from simulator import simulate

import bayespop as bp
from bayespop.data.dataset import write_data
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component


def in_periods(data, shared_ends=True, rates=False):
    tables = {"population": data.tables["population"].query("year % 5 == 0")}
    for kind in ("births", "deaths"):
        count, exposure = data.observations.count_and_exposure(kind)
        table = count.to_dataframe("count").join(exposure.to_dataframe("lived")).reset_index()
        first = table["year"] // 5 * 5
        table["year"] = first.astype(str) + "-" + (first + 4 + shared_ends).astype(str)
        table = table.groupby([key for key in ("year", "sex", "age") if key in table]).sum()
        values = (table["count"] / table["lived"]).rename("rate") if rates else table["count"]
        tables[kind] = values.dropna().reset_index()
    return tables


def test_both_ways_to_write_a_period_mean_the_same_and_read_back(example, tmp_path):
    shared, whole = (bp.load(in_periods(example, ends)) for ends in (True, False))
    write_data(shared, tmp_path / "copy")
    assert shared.digest == whole.digest == bp.load(tmp_path / "copy").digest
    births = shared.observations.births()
    assert (births.years[0], births.years[-1]) == (1985, 2024)
    count, exposure = births.as_given()
    assert (exposure.sum(axis=1) > 0).sum() == 8
    true = example.observations.births()
    assert count.sum() == pytest.approx(true.count.sum())
    assert exposure.sum() == pytest.approx(true.exposure.sum(), rel=0.002)


def test_a_period_that_ends_after_the_last_year_is_left_out(example):
    known = bp.load(in_periods(example)).through(2012)
    assert (known.jump_off, known.observations.deaths().years[-1]) == (2010, 2009)


@pytest.mark.parametrize(
    ("label", "message"), [("1987-1993", "overlap"), ("1985-2005", "period of 1 to 10 years")]
)
def test_periods_that_cannot_be_are_named(example, label, message):
    tables = in_periods(example, shared_ends=False)
    tables["births"] = tables["births"].replace("1985-1989", label)
    with pytest.raises(bp.InputError, match=message):
        bp.load(tables)


def test_calendar_years_beside_july_populations_are_shared_between_two(example):
    july = bp.load(example.tables, population_date="1-july", event_year="calendar")
    given, model = (one.observations.births() for one in (example, july))
    assert model.years[-1] == given.years[-1] - 1
    np.testing.assert_allclose(model.count, (given.count[:-1] + given.count[1:]) / 2)


def test_results_name_the_july_date(example, tmp_path):
    july = bp.load(example.tables, population_date="1-july")
    run = bp.fit(july, "classical", progress=False).forecast(2030, 20).save(tmp_path / "run")
    assert bp.open(run).fit.data.population_date == "1-july"
    assert bp.open(run).dataset["population"].attrs["long_name"].endswith("1 July")
    assert "1 January" not in (run / "report.html").read_text().partition("<script")[0]


@pytest.mark.slow
def test_rates_of_periods_give_back_a_poor_countrys_truth_and_allow_for_yearly_shocks(
    true_parameters,
):
    fertility = true_parameters["fertility"] | {"start": [6.5, 29, 55], "level": [3.0, 28, 45]}
    mortality = true_parameters["mortality"] | {"start": [*true_parameters["mortality"]["start"]]}
    mortality["start"][0] = 0.04
    made = simulate(true_parameters | {"fertility": fertility, "mortality": mortality, "size": 5e6})
    data = bp.load(in_periods(made.data, rates=True))
    # The simulated shocks are a rich country's, which only this model's wide priors allow here.
    fit = bp.fit(data, "pooled-0.2", inference="laplace", progress=False)
    tfr, e0 = fit.fertility["posterior"]["tfr"], fit.mortality["posterior"]["e0"].sel(sex="male")
    for draws, truth, error in ((tfr, made.truth["tfr"], 0.05), (e0, made.truth["e0 male"], 0.5)):
        draws = draws.to_numpy().reshape(-1, 8, 5)
        truth = truth.to_numpy().reshape(8, 5)
        assert np.abs(draws.mean(axis=(0, 2)) - truth.mean(axis=1)).max() < error
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        assert ((low < truth) & (truth < high)).mean() >= 0.8
    spread = tfr.to_numpy().reshape(-1, 8, 5)
    assert spread[:, -1, -1].std() > 2 * spread[:, -1].mean(axis=1).std()
    assert fit.forecast(2100, 300, progress=False).dataset["rejected_share"].max() < 0.05


def test_spreading_age_groups_is_uncertain_within_each_group_alone(fit, example):
    people = example.tables["population"]
    first = (people["age"] // 5 * 5).astype(str)
    ages = (first + "-" + (people["age"] // 5 * 5 + 4).astype(str)).replace("100-104", "100+")
    people = people.assign(age=ages).groupby(["year", "sex", "age"], as_index=False).sum()
    data = bp.load({**example.tables, "population": pd.DataFrame(people)})
    forecast = bp.Fit(fit.trees, data, fit.model).forecast(2026, 300, progress=False)
    one, group = (forecast.draws("population", ages=a, years=2025) for a in (6, "5-9"))
    assert 0.02 < one.std() / one.mean() < 0.05
    assert group.std() / group.mean() < 1e-6


def test_a_change_between_two_periods_lies_in_one_spell(example):
    periods = bp.load(in_periods(example, rates=True)).observations

    def first_years(observations, model):
        made = component("mortality", observations, load_settings(model))
        return (made.coords["spell"] - made.labels["year"][0]).tolist()

    assert first_years(periods, "default") == [0, 8, 13, 18, 23, 28, 33]
    assert first_years(periods, "pooled-0.2") == list(range(0, 40, 5))
    assert first_years(example.observations, "default") == list(range(0, 40, 5))
