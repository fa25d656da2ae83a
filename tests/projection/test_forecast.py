import numpy as np
import pytest
import xarray as xr

import bayespop as bp
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component
from bayespop.simulation.innovations import Innovations, Sources
from bayespop.simulation.judgement import Judgement, Projected
from bayespop.simulation.paths import Simulator, draw_paths


def refit(fit, model=None, data=None, **trees):
    """The same draws under other settings or data."""
    return bp.Fit(fit.trees | trees, data or fit.data, load_settings(model or {}), fit._diagnoses)


def fertility_of(tree, data, model):
    return component("fertility", data.observations, load_settings(model)).fitted(tree)


def test_the_layout(forecast, example):
    dataset = forecast.dataset
    assert dataset["population"].dims == ("draw", "year", "sex", "age")
    assert dataset["population"].shape == (400, 51, 2, 101)
    assert dataset["year"][0] == example.jump_off
    assert (dataset["population"][:, 0] == example.observations.jump_off_population).all()
    for array in dataset.values():
        assert array.attrs["units"]
        assert np.isfinite(array).all()


def test_accounts_balance_in_every_draw(forecast):
    dataset = forecast.dataset
    change = dataset["births"] - dataset["deaths"] + dataset["net_migration"]
    total = dataset["population"].sum(["sex", "age"])
    np.testing.assert_allclose(total.diff("year"), change[:, :-1], atol=1e-6)
    assert dataset["population"].min() >= 0


def test_the_first_year_continues_the_last_observed(forecast, fit):
    first = forecast.dataset.isel(year=0).median("draw")
    deaths, births = (
        fit.mortality["observed_data"]["deaths"],
        fit.fertility["observed_data"]["births"],
    )
    assert first["deaths"] == pytest.approx(deaths[-1].sum().item(), rel=0.06)
    assert first["births"] == pytest.approx(births[-1].sum().item(), rel=0.06)
    for rate, count, tree in (
        ("death_rate", deaths, fit.mortality),
        ("fertility_rate", births, fit.fertility),
    ):
        expected = first[rate].to_numpy() * tree["constant_data"]["exposure"][-1]
        assert (abs(count[-1] - expected) < 4 * np.sqrt(expected + 1)).all()


def test_the_residual_reshapes_fertility_and_keeps_the_tfr(fit, forecast):
    tree = fit.fertility.copy(deep=True)
    tree["constant_data"]["residual"].loc[{"age": 19}] += np.log(2)
    other = refit(fit, fertility=tree).forecast(draws=400, progress=False).dataset
    ratio = (other["fertility_rate"] / forecast.dataset["fertility_rate"]).sel(mother_age=19)
    np.testing.assert_allclose(ratio[:, 0], 1.94, atol=0.05)
    np.testing.assert_allclose(other["tfr"], forecast.dataset["tfr"])


def test_each_path_continues_one_posterior_sample(fit):
    future = fertility_of(fit.fertility, fit.data, {})
    simulator = Simulator(future, np.arange(2025, 2030))
    sample = np.array([7, 3000])
    states = simulator.states(sample, Innovations.of(1, 2, Sources(shocks=False)))
    posterior = fit.fertility["posterior"].to_dataset()
    for path, at in zip(states, sample, strict=True):
        one = posterior.isel(chain=at // posterior.sizes["draw"], draw=at % posterior.sizes["draw"])
        before, last = one["path"].to_numpy()[-2:]
        phi, level = one["phi"].to_numpy(), one["level"].to_numpy()
        # The example's TFR is below the levels of the transition, whose drift is then zero.
        pull = np.array(
            [getattr(fit.model.fertility, str(name)).pull for name in one["series"].data]
        )
        earlier, pace = one["path_and_pace"].to_numpy()[-2:, 3:] * one["pace_sd"].to_numpy()
        carried = phi @ (last - before + pull * (before - level) - earlier)
        expected = last + pace + carried - pull * (last - level)
        np.testing.assert_allclose(path[0, :3], expected, rtol=1e-5)


def test_the_seed_decides_the_numbers(fit, forecast):
    xr.testing.assert_identical(fit.forecast(draws=400, progress=False).dataset, forecast.dataset)
    other = fit.forecast(draws=400, seed=5, progress=False).dataset
    # Paths from one posterior sample share the ceiling of the TFR, whatever the seed.
    below = other["tfr"].where(other["tfr"] < other["tfr"].max("year") - 1e-4)
    assert not np.isin(below, forecast.dataset["tfr"]).any()


def test_paths_stay_sane_for_three_centuries(fit):
    dataset = fit.forecast(to=2325, draws=30, progress=False).dataset
    assert np.isfinite(dataset["population"]).all()
    assert 0.5 < dataset["tfr"][:, -1].median() < 4
    assert dataset["e0"].max() <= 130.001


def test_bounds_reject_whole_paths(fit):
    tight = refit(fit, {"fertility": {"bounds": {"tfr": [1.3, 2.0]}}})
    dataset = tight.forecast(draws=200, progress=False).dataset
    assert 1.3 < dataset["tfr"].min() < dataset["tfr"].max() < 2.0
    assert dataset["rejected_share"].sel(component="fertility") > 0.2


def test_bounds_that_cannot_be_met_are_named(fit):
    with pytest.raises(bp.InputError, match=r"fertility\.bounds\.tfr \(100%\)"):
        refit(fit, {"fertility": {"bounds": {"tfr": [3, 4]}}}).forecast(progress=False)


def test_explosive_phi_is_never_used(fit):
    tree = fit.fertility.copy(deep=True)
    tree["posterior"]["phi"][0] = 1.001 * np.eye(3)
    simulator = Simulator(fertility_of(tree, fit.data, {}), np.arange(2025, 2027))
    judgement = Judgement(simulator.component, simulator.years, Projected(np.nan))
    drawn = draw_paths(simulator, judgement, Innovations.of(1, 500))
    assert drawn.paths.sample.min() >= tree["posterior"].sizes["draw"]
    assert drawn.rejections.share == pytest.approx(0.25, abs=0.06)


def test_plug_in_intervals_are_narrower(fit):
    """Where migration's own parameters last, and are not damped."""
    fit = refit(fit, {"migration": {"compounding": True, "coupling": {"shock_half_life": False}}})
    forecast = fit.forecast(draws=400, progress=False)
    plug_in = fit.forecast(draws=400, uncertainty="plug-in", progress=False).dataset
    known, full = (one.isel(year=-1) for one in (plug_in, forecast.dataset))
    assert (known["e0"].std("draw") < full["e0"].std("draw")).all()
    assert known["net_migration"].std() < 0.9 * full["net_migration"].std()


def test_years_past_the_jump_off_that_have_data_use_them(fit, example):
    earlier = bp.load(
        {**example.tables, "population": example.tables["population"].query("year <= 2022")}
    )
    dataset = refit(fit, data=earlier).forecast(to=2026, draws=100, progress=False).dataset
    counted = example.tables["migration_totals"].set_index("year").loc[2022:]
    np.testing.assert_allclose(
        dataset["immigration"][:, :3], np.tile(counted["immigration"], (100, 1))
    )
    fitted = fit.fertility["posterior"]["tfr"].sel(year=2023).to_numpy().ravel()
    sample = dataset["posterior_sample"].sel(component="fertility")
    np.testing.assert_allclose(dataset["tfr"].sel(year=2023), fitted[sample])


def test_the_tfr_rises_no_further_than_the_model_allows(fit):
    dataset = (
        refit(fit, {"fertility": {"most_rise": 0.1}}).forecast(draws=200, progress=False).dataset
    )
    last = fit.fertility["posterior"]["tfr"][..., -1].to_numpy().ravel()
    rise = dataset["tfr"].max("year") - last[dataset["posterior_sample"].sel(component="fertility")]
    assert rise.max() == pytest.approx(0.1, abs=1e-4)
