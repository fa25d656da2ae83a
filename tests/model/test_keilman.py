"""Real sampling of the 2001 model, with the logit and a year left out, on simulated data."""

import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.demography.curves import death_rate_from_odds, heligman_pollard
from bayespop.demography.survival import with_e0

pytestmark = pytest.mark.xdist_group("keilman")

YEARS = np.arange(1985, 2025)
MIGRATION_YEARS = np.arange(1885, 2025)
"""Forty years can hardly tell phi from theta."""
E0 = {"e0_growth": 0.0006, "e0_phi2": 0.3, "e0_shock_sd": 0.003}
PHI, THETA, IMMIGRATION_SD, DRIFT, EMIGRATION_SD = 0.8, 0.3, 0.15, 0.01, 0.04
MODEL = {
    "base": "keilman2001",
    "sampler": {"chains": 2, "tune": 300, "draws": 400, "retries": 0, "target_accept": 0.9},
    "convergence": {"max_rhat": 1.05, "min_ess_bulk": 50, "min_ess_tail": 50, "max_divergences": 8},
    "fertility": {"logit": [1.0, 2.5], "window": {"skip_years": [2005]}},
    "mortality": {"moving": ["G"], "spline": {"knots": 3}},
    "window": {"first_year": 1885},
    "migration": {
        "window": {"first_year": 1885},
        "targets": {"immigration": {2050: 5000}, "emigration": {2050: 3000}},
    },
}


def simulated_deaths(rng):
    log_e0 = [np.log([77.0, 71.0])] * 2
    for shock in E0["e0_shock_sd"] * rng.standard_normal((len(YEARS) - 2, 2)):
        phi1 = 1 + E0["e0_growth"] - E0["e0_phi2"]
        log_e0.append(phi1 * log_e0[-1] + E0["e0_phi2"] * log_e0[-2] + shock)
    curve = {"A": 5e-4, "B": 0.01, "C": 0.11, "D": 4e-4, "E": 9, "F": 22, "G": 0.04, "H": 0.105}
    schedule = death_rate_from_odds(heligman_pollard(np.r_[:100, 101.5], **curve))
    rates = with_e0(np.tile(schedule, (len(YEARS), 2, 1)), np.exp(log_e0))
    cells = [YEARS, ["female", "male"], range(101)]
    table = pd.MultiIndex.from_product(cells, names=["year", "sex", "age"]).to_frame(index=False)
    return table.assign(count=rng.poisson(rates * 1e5).ravel(), exposure=1e5), np.exp(log_e0)


def simulated_migrants(rng):
    shocks, arriving = IMMIGRATION_SD * rng.standard_normal(len(MIGRATION_YEARS)), [0.0]
    for year in range(1, len(MIGRATION_YEARS)):
        arriving.append(PHI * arriving[-1] + shocks[year] - THETA * shocks[year - 1])
    leaving = rng.normal(DRIFT, EMIGRATION_SD, len(MIGRATION_YEARS)).cumsum()
    flows = {"immigration": 4000 * np.exp(arriving), "emigration": 2500 * np.exp(leaving)}
    return pd.DataFrame(
        {"year": MIGRATION_YEARS} | {name: rng.poisson(v) for name, v in flows.items()}
    )


@pytest.fixture(scope="module")
def simulated(example):
    rng, births = np.random.default_rng(0), example.tables["births"]
    deaths, e0 = simulated_deaths(rng)
    people = example.tables["population"]
    first = people[people["year"] == YEARS[0]]
    earlier = [first.assign(year=year) for year in np.setdiff1d(MIGRATION_YEARS, YEARS)]
    tables = {
        "population": pd.concat([*earlier, people]),
        "births": births.assign(count=births["count"] * np.where(births["year"] == 2005, 3, 1)),
        "deaths": deaths,
        "migration_totals": simulated_migrants(rng),
    }
    return bp.load(example.tables | tables, confirmed="births 2005"), e0


@pytest.fixture(scope="module")
def keilman(simulated):
    """The tables are simulated apart, so their accounts do not add up."""
    with pytest.warns(bp.DataWarning):
        return bp.fit(simulated[0], MODEL, progress=False)


def assert_recovered(draws, truth, widest):
    mean, sd = draws.mean(["chain", "draw"]), draws.std(["chain", "draw"])
    assert (abs(mean - truth) < 3 * sd).all()
    assert (sd < widest).all()


def test_the_model_of_life_expectancy(keilman, simulated):
    posterior = keilman.mortality["posterior"]
    # Each limit is under half of the prior's sd.
    for name, widest in (("e0_growth", 3e-4), ("e0_phi2", 0.25), ("e0_shock_sd", 1e-3)):
        assert_recovered(posterior[name], E0[name], widest)
    np.testing.assert_allclose(posterior["e0"].mean(["chain", "draw"]), simulated[1], atol=0.3)


def test_the_models_of_migration(keilman):
    posterior = keilman.migration["posterior"]
    assert_recovered(posterior["phi"], PHI, 0.15)
    assert_recovered(posterior["theta"], THETA, 0.15)
    assert_recovered(posterior["drift"], DRIFT, 0.01)
    assert_recovered(posterior["shock_sd"].sel(series="emigration"), EMIGRATION_SD, 0.015)


def test_the_logit_model_finds_the_tfr_through_a_year_left_out(keilman, true_paths):
    tfr = keilman.fertility["posterior"]["tfr"]
    np.testing.assert_allclose(tfr.mean(["chain", "draw"]), true_paths["tfr"], atol=0.08)
    # The first year has data, and is about as uncertain, as it has one neighbour and a high TFR.
    sd = tfr.std(["chain", "draw"])
    assert sd.sel(year=slice(1986, None)).idxmax() == 2005
    assert sd.sel(year=2005) > 1.2 * sd.sel(year=[2004, 2006]).max()


def test_zeros_of_phi(keilman):
    free = (keilman.fertility["posterior"]["phi"] != 0).any(["chain", "draw"])
    assert free.to_numpy().tolist() == [[1, 0, 0], [0, 1, 0], [1, 0, 1]]


def test_the_forecast_keeps_to_its_judgement(keilman, tmp_path):
    forecast = keilman.forecast(to=2060, draws=300, progress=False)
    dataset = forecast.dataset
    median = dataset[["e0", "immigration", "emigration"]].sel(year=2050).median("draw")
    np.testing.assert_allclose(median["e0"], [84.5, 80], atol=0.01)
    np.testing.assert_allclose([median["immigration"], median["emigration"]], [5e3, 3e3], atol=1)
    assert 1 < dataset["tfr"].min() < dataset["tfr"].max() < 2.5
    for words in ("the logit keeps", "2005 is left out", "5 of the 9", "held from 2029"):
        assert words in dataset.attrs["judgement"]
    again = bp.open(forecast.save(tmp_path / "run")).fit.forecast(progress=False)
    assert again.dataset.identical(dataset)


@pytest.mark.parametrize(
    ("fertility", "message"),
    [
        ({"logit": [1.7, 1.8]}, "Widen the limits"),
        ({"coupling": {"zeros": [["tfr", "mean"]]}}, "names 'mean'"),
    ],
)
def test_a_model_that_cannot_be_fitted(example, fertility, message):
    with pytest.raises(bp.InputError, match=message):
        bp.fit(example, {"fertility": fertility}, progress=False)
