"""The default keeps its paths credible by its dynamics, and no cap."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayespop as bp
from bayespop.demography.flows import AgePattern, Flow
from bayespop.model.dynamics.recursion import spectral_radius
from bayespop.model.model_file import load_settings, override
from bayespop.model.priors import Phi
from bayespop.model.registry import component
from bayespop.model.settings import Normal


def test_the_default_has_no_cap(forecast):
    model = load_settings()
    assert not model.fertility.most_rise
    assert not model.mortality.transitory_shocks.limits
    assert not any(
        getattr(model.migration, k) for k in ("highest_rate", "most_growth", "most_leaving")
    )
    assert "cap" not in forecast.dataset.attrs["judgement"]


def test_a_run_says_in_what_share_of_paths_each_cap_binds(fit, forecast):
    caps = {
        "fertility": {"most_rise": 0.2},
        "mortality": {"transitory_shocks": {"limits": [-50, 50]}},
        "migration": {"most_growth": 1.0, "most_leaving": 1e-4, "highest_rate": 1.0},
    }
    made = bp.Fit(fit.trees, fit.data, override(fit.model, caps)).forecast(
        draws=400, progress=False
    )
    said, share = (
        made.dataset.attrs["judgement"],
        (made.draws("tfr") < forecast.draws("tfr") - 1e-6),
    )
    assert 0.05 < share.any("year").mean() < 0.95
    assert f"most_rise binds in {share.any('year').mean():.1%} of the paths" in said
    assert "transitory_shocks.limits binds in none" in said
    people = made.draws("population")
    assert f"most_growth binds in {(people > people[:, 0] + 0.5).any('year').mean():.1%}" in said
    for cap in ("most_leaving", "highest_rate"):
        assert f"{cap} binds in 100.0%" in said


@pytest.mark.parametrize("diagonal", [True, False])
def test_a_contracting_phi_is_stationary_and_has_no_mass_on_its_edge(diagonal):
    coupling = load_settings().fertility.coupling.model_copy(update={"diagonal": diagonal})
    phi = Phi(list("abc"), "series", [Normal(mean=0.8, sd=0.2)] * 3, coupling)
    prior, rng = phi.priors["phi_scaled"], np.random.default_rng(0)

    def matrices(width):
        scaled = rng.normal(prior.mean, width * prior.sd, (5000, *prior.mean.shape))
        return phi.matrix({"phi_scaled": scaled, "shock_sd": np.ones((5000, 3))})

    np.testing.assert_allclose(matrices(0)[0], 0.8 * np.eye(3))
    assert spectral_radius(matrices(100)).max() < 1
    assert np.mean(spectral_radius(matrices(1)) > 0.985) < 0.001


def test_a_boom_adds_people_and_an_exodus_slows(example):
    made = component(
        "migration", example.observations, load_settings({"migration": {"flows": "net"}})
    )
    made.fitted_years, state = np.array([2024]), np.zeros((2, 101, 2))
    state[..., 0] = [[30], [-30]]
    rates = made.indices(np.arange(2024, 2125), np.zeros(2, int), state)[..., 0]
    np.testing.assert_allclose(rates[:, :2], [[30, 30], [-30, -30]])
    np.testing.assert_allclose(np.exp(rates[:, 1:].sum(axis=1) / 1000), [4, 1 / 4], rtol=0.01)


def test_emigration_is_a_rate_on_each_cohort():
    usual, shares = np.full((2, 101), 1e4), np.tile(np.eye(101)[25], (2, 1))
    flow = Flow(np.zeros(1), np.full(1, 1e-4), np.full(1, 0.5), shares, by_cohort=True)
    assert flow.migrants(0, usual, usual).sum() == pytest.approx(1e-4 * usual.sum(), rel=0.01)
    fewer = usual * np.where(np.arange(101) == 24, 0.1, 1)
    assert flow.migrants(0, fewer, usual).sum() == pytest.approx(1e-5 * usual.sum(), rel=0.01)
    flight = Flow(np.zeros(1), np.full(1, 0.5), np.full(1, 0.5), shares, by_cohort=True)
    assert flight.migrants(0, usual, usual).max() == pytest.approx(1e4)


def test_departures_take_from_no_cohort_more_than_its_own_rate():
    rate = np.zeros((1, 2, 101))
    rate[..., 70:], rate[..., 30] = 0.2, -0.01
    moved = AgePattern(rate, np.ones((2, 101)), exchange=True).migrants(0, np.full((2, 101), 1e3))
    assert moved.sum() == pytest.approx(0, abs=1e-9)
    assert moved[moved < 0].tolist() == [-10, -10]


def test_a_pace_far_from_the_worlds_is_found_and_fades():
    """Simulated: senescence stalls for 25 years, and then falls by 4% a year."""
    years, ages = np.arange(1985, 2025), np.arange(55, 101)
    pace = lfilter([0.4], [1, -0.6], np.where(years < 2010, 0, -0.04))
    rates = 0.04 * np.exp(pace.cumsum()[:, None] + 0.1 * (ages - 75))
    table = {"year": years.repeat(len(ages)), "sex": "female", "age": np.tile(ages, len(years))}
    counts = np.random.default_rng(0).poisson(5e4 * rates / (1 + rates / 2)).ravel()
    deaths = pd.DataFrame(table | {"count": counts, "exposure": 5e4})
    fit = bp.fit(bp.load({"deaths": deaths}), only="mortality", inference="laplace", progress=False)
    posterior = (
        fit.mortality["posterior"].to_dataset().sel(state="pace of G both", pace="pace of G both")
    )
    found = posterior["path_and_pace"] * posterior["pace_sd"]
    assert found.sel(year=slice(1990, 2005)).mean() > 0.005
    assert found.sel(year=slice(2014, 2022)).mean() < -0.01
    future = np.log(fit.forecast(2075, 1000, progress=False).draws("death_rate", ages=75))
    yearly = future.diff("year").mean("draw").to_numpy().ravel()
    world = fit.model.mortality.G.both.drift.mean
    assert yearly[:3].mean() < world - 0.005
    assert yearly[-10:].mean() == pytest.approx(world, abs=0.005)


def test_a_boom_does_not_undo_the_transition(example):
    dynamics = component("fertility", example.observations, load_settings()).dynamics
    parameters = {"phi": np.zeros((3, 3)), "level": np.log([1.6, 30, 30]), "pace_sd": np.ones(3)}
    history, shocks = np.log([[1.6, 30, 30, 1, 1, 1]] * 2), np.zeros((30, 6))
    shocks[0, 0] = np.log(7 / 1.6)
    run = dynamics.recursion(parameters, np).run
    assert np.exp(run(history, shocks, dynamics.by_level)[-1, 0]) > 4
    assert np.exp(run(history, shocks, dynamics.by_level, irreversible=True)[-1, 0]) < 2.8
