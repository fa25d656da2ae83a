import re

import numpy as np
import pytest
import xarray as xr

import bayespop as bp
from bayespop.model.model_file import override

EXPECTED = {"forecast": {"chance": False}}
"""Judgement acts on the expected numbers of migrants."""


@pytest.fixture
def judged(fit):
    return lambda model, **options: fit.forecast(draws=400, model=model, progress=False, **options)


def width(draws):
    return draws.quantile(0.9, "draw") - draws.quantile(0.1, "draw")


def test_a_target_is_met_by_one_shift_common_to_all_draws(judged, forecast):
    dataset = judged({"fertility": {"targets": {"tfr": {2050: 1.4}}}}).dataset
    assert dataset["tfr"].sel(year=2050).median() == pytest.approx(1.4, abs=1e-6)
    name = {"component": "fertility"}
    same = dataset["posterior_sample"].sel(name) == forecast.dataset["posterior_sample"].sel(name)
    assert same.mean() > 0.95
    shift = np.log(dataset["tfr"] / forecast.dataset["tfr"]).to_numpy()[same]
    np.testing.assert_allclose(shift.std(axis=0), 0, atol=1e-9)
    # It builds up evenly over the 26 years from the last data, and then stays.
    np.testing.assert_allclose(shift[0], shift[0, -1] * np.minimum(np.arange(1, 52) / 26, 1))
    assert "moves the median tfr in 2050 from" in dataset.attrs["judgement"]


def test_a_path_of_targets_is_met_in_every_year(judged):
    dataset = judged({"fertility": {"targets": {"tfr": {2030: 1.5, 2040: 2.0}}}}).dataset
    median = dataset["tfr"].sel(year=slice(2030, 2040)).median("draw")
    np.testing.assert_allclose(median, np.linspace(1.5, 2.0, 11), atol=1e-6)


def test_targets_of_life_expectancy_reach_the_death_rates(judged, forecast):
    targets = {"e0_female": {2060: 86.0}, "e0_male": {2060: 83.0}}
    dataset = judged({"mortality": {"targets": targets}}).dataset
    np.testing.assert_allclose(dataset["e0"].sel(year=2060).median("draw"), [86, 83], atol=1e-3)
    deaths, free = (d["deaths"].sel(year=2035).median() for d in (dataset, forecast.dataset))
    assert deaths > 1.03 * free


@pytest.mark.parametrize(("flow", "people"), [("immigration", 8000), ("net_migration", -500)])
def test_targets_of_flows_are_in_people(judged, flow, people):
    dataset = judged({"migration": {"targets": {flow: {2050: people}}}, **EXPECTED}).dataset
    assert dataset[flow].sel(year=2050).median() == pytest.approx(people, abs=10)


def test_a_target_past_the_horizon_acts_on_the_years_before(judged):
    model = {"fertility": {"targets": {"tfr": {2060: 1.2}}}}
    short, long = (judged(model, to=to).dataset["tfr"].sel(year=2040) for to in (2040, 2060))
    xr.testing.assert_allclose(short, long)


def test_a_target_for_a_year_with_data_is_reported_as_unused(judged, forecast):
    dataset = judged({"fertility": {"targets": {"tfr": {2010: 3.0}}}}).dataset
    xr.testing.assert_equal(dataset["tfr"], forecast.dataset["tfr"])
    assert "2010 is not used" in dataset.attrs["judgement"]


def test_targets_and_bounds_hold_together(judged):
    result = judged({"fertility": {"targets": {"tfr": {2050: 1.4}}, "bounds": {"tfr": [1.1, 2.2]}}})
    tfr = result.dataset["tfr"]
    assert tfr.sel(year=2050).median() == pytest.approx(1.4, abs=1e-6)
    assert 1.1 <= tfr.min() < tfr.max() <= 2.2
    assert "left tfr 1.1 to 2.2" in result.dataset.attrs["judgement"]


def test_rejections_name_only_the_medians_that_they_move(judged):
    bounds = {"bounds": {"tfr": [1.2, 4]}}
    free = judged({"fertility": bounds}).dataset.attrs["judgement"]
    before, after = re.search(r"rejected .* of tfr from (\S+) to ([\d.]*\d)", free).groups()
    assert float(before) < float(after)
    lowest = float(judged({}).dataset["tfr"].min())
    said = judged({"fertility": {"bounds": {"tfr": [lowest + 1e-3, 9]}}}).dataset.attrs["judgement"]
    assert "left tfr" in said
    assert not re.search(r"from (\d\.\d+) to \1\b", said)


def test_a_width_is_held(judged):
    dataset = judged(
        {"migration": {"hold_width": {"from_year": 2026}}, **EXPECTED}, to=2070
    ).dataset
    held, free = (
        width(np.log(d["immigration"] / d["population"].sum(["sex", "age"])))
        for d in (dataset, judged(EXPECTED, to=2070).dataset)
    )
    np.testing.assert_allclose(held[:2], free[:2])
    assert (free[-1] > 1.2 * free[1]).all()
    np.testing.assert_allclose(held[10:], held[1].item(), rtol=1e-6)
    assert "widths are held from 2026" in dataset.attrs["judgement"]


@pytest.mark.slow
def test_judgement_is_stored_with_the_run(judged, tmp_path):
    result = judged({"fertility": {"targets": {"tfr": {2030: 1.3}}}}, to=2030)
    run = result.save(tmp_path / "run")
    assert "a target moves the median tfr" in (run / "report.html").read_text()
    xr.testing.assert_identical(bp.open(run).fit.forecast(progress=False).dataset, result.dataset)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {"fertility": {"targets": {"tfr": {2050: 9.0}}, "bounds": {"tfr": [1, 3]}}},
            r"fertility\.bounds\.tfr",
        ),
        ({"fertility": {"targets": {"tfr": 1.8}}}, "Give years and values"),
        ({"fertility": {"targets": {"tfr": {"soon": 1.8}}}}, "'soon' is not a year"),
        ({"fertility": {"targets": {"tfr": {2950: 1.8}}}}, "over 300 years ahead"),
        ({"mortality": {"targets": {"e0": {2050: 85.0}}}}, "Did you mean|Choose from"),
        ({"migration": {"hold_width": {}}}, "from_year or after_years"),
        ({"fertility": {"minimum_age": 10}}, "needs a new fit"),
    ],
)
def test_judgement_that_cannot_be_used_is_named(judged, model, message):
    with pytest.raises(bp.InputError, match=message):
        judged(model)


def with_limits(fit, targets, **limits):
    limited = bp.Fit(fit.trees, fit.data, override(fit.model, {"migration": limits}))
    model = {"migration": {"targets": {"net_migration": targets}}}
    return limited.forecast(draws=400, model=model, progress=False)


def test_a_target_is_met_in_the_projected_draws_where_growth_damps_the_flows(fit):
    made = with_limits(fit, {2070: 3000}, most_growth=1.0)
    assert made.draws("population", years=2070).median() > 1.1 * made.draws("population")[0, 0]
    assert made.draws("net_migration", years=2070).median() == pytest.approx(3000, rel=0.02)
    assert not any("TARGET" in flag for flag in made.flags)


def test_a_target_that_the_projection_cannot_reach_is_refused(fit):
    with pytest.raises(bp.InputError, match="no shift gives a median of -8000 in 2030"):
        with_limits(fit, {2030: -8000}, most_leaving=0.002)


def test_a_target_that_the_projected_draws_miss_is_flagged(fit, monkeypatch):
    monkeypatch.setattr("bayespop.projection.forecast._MOST_ROUNDS", 1)
    made = with_limits(fit, {2070: 3000}, most_growth=1.0)
    assert any(flag.startswith("TARGET MISSED: the median net_migration") for flag in made.flags)
