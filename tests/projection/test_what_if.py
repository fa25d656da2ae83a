"""Beliefs, paths, developments and alignment, on the simulated examples."""

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

import bayespop as bp
from bayespop.model.registry import fitted_components
from bayespop.simulation.future import Future
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.paths import Simulator

BELIEF = {"median": 1.7, "lower_80": 1.5, "upper_80": 1.95}
Z80 = scipy.special.ndtri(0.9)


@pytest.fixture(scope="module")
def walk():
    """Its log TFR is a Gaussian random walk with a known variance."""
    return bp.fit(bp.example(), {"base": "classical", "forecast": {"chance": True}}, progress=False)


@pytest.fixture(scope="module")
def alone(walk):
    data = bp.example().alone("fertility")
    return bp.fit(data, {"base": "classical", "fertility": {"bounds": {"tfr": [0, 99]}}})


def log_tfr(fit, draws=20_000, **judgement):
    made = fit.forecast(2064, draws, model={"fertility": judgement}, progress=False)
    return np.log(made.dataset["tfr"].to_numpy())


def quantiles(draws):
    return np.quantile(draws, [0.1, 0.5, 0.9], axis=0).squeeze()


def assert_moments(draws, mean, covariance):
    sd = np.sqrt(covariance.diagonal()) + 1e-6
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.035
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 0.05


@pytest.fixture(scope="module")
def exact(alone):
    """The mean and the covariance of the log TFR in 2025 to 2064."""
    posterior, ahead = alone.fertility["posterior"], np.arange(1, 41)
    variance, last = posterior["innovation_cov"][0, 0, 0, 0], posterior["path"][0, 0, -1, 0]
    return np.full(40, last.item()), variance.item() * np.minimum.outer(ahead, ahead)


def test_under_a_fixed_path_the_forecast_is_the_exact_conditional_one(alone, exact):
    (mean, covariance), at = exact, np.arange(2040, 2046) - 2025
    gain = covariance[:, at] @ np.linalg.inv(covariance[np.ix_(at, at)])
    mean = mean + gain @ (np.log(np.linspace(1.3, 1.4, 6)) - mean[at])
    draws = log_tfr(alone, paths={"tfr": {2040: 1.3, 2045: 1.4}})
    free = np.setdiff1d(np.arange(40), at)
    np.testing.assert_allclose(draws[:, at], np.tile(mean[at], (len(draws), 1)), atol=1e-9)
    assert_moments(draws[:, free], mean[free], (covariance - gain @ covariance[at])[free][:, free])


@pytest.mark.parametrize("evidence", [False, True])
def test_under_beliefs_the_forecast_is_the_exact_one(alone, exact, evidence):
    """Imposed, by Jeffrey's rule. As evidence, two of them are two noisy observations."""
    (mean, covariance), sd, centre = exact, 0.06, np.log(1.9)
    belief = {"lower_80": np.exp(centre - Z80 * sd), "upper_80": np.exp(centre + Z80 * sd)}
    years = [2045, 2055] if evidence else [2045]
    at = np.array(years) - 2025
    gain = covariance[:, at] @ np.linalg.inv(
        covariance[np.ix_(at, at)] + evidence * sd**2 * np.eye(len(at))
    )
    after = covariance - gain @ covariance[at] + (not evidence) * sd**2 * gain @ gain.T
    targets = {"tfr": dict.fromkeys(years, belief | {"evidence": evidence})}
    assert_moments(log_tfr(alone, targets=targets), mean + gain @ (centre - mean[at]), after)


def test_pooled_experts_are_a_mixture(alone):
    low = {"median": 1.2, "lower_95": 1.1, "upper_95": 1.3, "weight": 3, "name": "A"}
    tfr = np.exp(log_tfr(alone, 2000, targets={"tfr": {2050: [low, BELIEF]}}))[:, 25]
    assert (tfr < 1.2).mean() == pytest.approx(0.75 / 2, abs=0.003)
    assert (tfr > 1.95).mean() == pytest.approx(0.25 / 10, abs=0.003)


def test_stated_quantiles_are_met_in_the_projected_draws(forecast):
    old = {"median": 25.0, "lower_80": 24.0, "upper_80": 26.5}
    net = {"median": 1000, "lower_80": -500, "upper_80": 3000}
    made = forecast.what_if(
        {
            "fertility": {"targets": {"tfr": {2050: BELIEF}}},
            "mortality": {"targets": {"e65_female": {2060: old}, "e0_female": {2060: 88.5}}},
            "migration": {"targets": {"net_migration": {2040: net}}},
        },
        progress=False,
    )
    for draws, belief, near in (
        (made.draws("tfr", years=2050), BELIEF, 0.003),
        (made.draws("e65", sex="female", years=2060), old, 0.02),
        (made.draws("net_migration", years=2040), net, 15),
    ):
        np.testing.assert_allclose(quantiles(draws), sorted(belief.values()), atol=near)
    assert made.draws("e0", sex="female", years=2060).median() == pytest.approx(88.5, abs=0.01)
    assert not any("MISSED" in flag for flag in made.flags)
    assert "by a belief, tfr in 2050 is 1.70 (1.50 to 1.95). The model" in made.dataset.judgement

    # No kink is left where the stated values are met, and the years still vary.
    for name, options, year in (("tfr", {}, 2050), ("e65", {"sex": "female"}, 2060)):
        new, old = (
            np.abs(np.diff(one.draws(name, **options).squeeze(), 2)).mean(axis=0)
            for one in (made, forecast)
        )
        assert 0.7 < new[year - 2026] / old[year - 2026] < 1.4
    np.testing.assert_allclose(
        *(quantiles(x.draws("tfr", years=2025)) for x in (made, forecast)), 0.02
    )


def test_every_draw_follows_a_path_and_the_rest_stays_uncertain(forecast):
    paths = {
        "fertility": {"tfr": {2030: 1.4, 2075: 1.4}},
        "migration": {"emigration": {2030: 900, 2040: 1900}},
    }
    paths["mortality"] = {"e0_male": {2035: 82.0, 2045: 83.0}}
    made = forecast.what_if({k: {"paths": v} for k, v in paths.items()}, progress=False)
    np.testing.assert_allclose(made.draws("tfr", years="2030+"), 1.4, atol=1e-6)
    np.testing.assert_allclose(made.draws("emigration", years=2035), 1400, atol=1)
    np.testing.assert_allclose(made.draws("e0", sex="male", years=2040), 82.5, atol=0.002)
    for name in ("immigration", "mean_age"):
        assert made.draws(name, years=2060).std() > 0.7 * forecast.draws(name, years=2060).std()
    # Women's mortality has the same causes as men's.
    women = [one.draws("e0", sex="female", years=2040).std() for one in (made, forecast)]
    assert 0.1 * women[1] < women[0] < 0.8 * women[1]


def test_a_value_far_from_the_model_is_met_and_moves_the_rest_only_so_far(alone, exact):
    mean, covariance = exact
    made = alone.forecast(2064, 5000, model={"fertility": {"paths": {"tfr": {2026: 9.0}}}})
    draws = np.log(made.dataset["tfr"].to_numpy())
    np.testing.assert_allclose(draws[:, 1], np.log(9))
    assert (draws[:, 2].mean() - mean[2]) / covariance[1, 1] ** 0.5 == pytest.approx(6, abs=0.3)
    assert "FAR FROM THE MODEL: fertility.paths.tfr is over 6 sds" in " ".join(made.flags)


def test_immigration_can_stop_and_a_development_comes_on_top(forecast):
    model = {"migration": {"paths": {"immigration": {2030: 0, 2035: 0}}}}
    model["developments"] = [{"years": 2032, "people": 700, "from": "abroad"}]
    made = forecast.fit.forecast(2040, 100, model=model, progress=False)
    arrived = made.draws("immigration", years="2030-2035")
    np.testing.assert_allclose(arrived, np.tile([0, 0, 700, 0, 0, 0], (100, 1)), atol=1e-3)
    assert made.draws("immigration", years=2040).min() > 0
    assert not any("MISSED" in flag for flag in made.flags)
    usual = forecast.draws("immigration", years=2035)[:100].median().item()
    assert f"immigration in 2035 is 0. The model alone has {usual:,.0f} (" in made.dataset.judgement


@pytest.mark.parametrize(
    ("migration", "message"),
    [
        (
            {"paths": {"immigration": {2030: 100}}, "targets": {"net_migration": {2030: 900}}},
            "migration.paths.immigration and migration.targets.net_migration cannot both hold",
        ),
        (
            {"paths": {"emigration": {2027: 2e6}}},
            "paths.emigration has 2,000,000 .* too few people",
        ),
        ({"targets": {"immigration": {2030: 0}}}, "belongs in `paths`"),
    ],
)
def test_flows_that_cannot_be_are_named(fit, migration, message):
    with pytest.raises(bp.InputError, match=message):
        fit.forecast(2031, 20, model={"migration": migration}, progress=False)


@pytest.mark.parametrize("name", ["fertility", "mortality", "migration"])
def test_the_responses_are_the_derivatives_of_the_states(fit, name):
    component = fitted_components(fit.trees, fit.data.observations, fit.model)[name]
    simulator, sample = Simulator(component, years := np.arange(2025, 2050)), np.arange(5)
    given = {key: values[sample] for key, values in simulator.parameters.items()}
    future = Future(component, years, sample, given, simulator.factor[sample], Innovations.of(1, 5))
    before, rng = future.states(), np.random.default_rng(0)
    weights = rng.standard_normal((5, 1, before.shape[-1]))
    responses = future.responses(np.array([2049]), weights)[:, 0]
    change = 1e-4 * rng.standard_normal(responses.shape)
    moved = np.vecdot(future.states(change)[:, -1] - before[:, -1], weights[:, 0])
    scale = 1e-4 * np.sqrt((responses**2).sum(axis=(1, 2)))
    assert np.abs((moved - (responses * change).sum(axis=(1, 2))) / scale).max() < 0.3


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {
                "fertility": {
                    "targets": {"tfr": {2040: 1.5}},
                    "paths": {"tfr": {2030: 1.4, 2050: 1.4}},
                }
            },
            "targets.tfr and paths.tfr both say what it is in 2040",
        ),
        (
            {"fertility": {"paths": {"tfr": {2040: 1.4}}, "bounds": {"tfr": [1.5, 3]}}},
            r"fertility.paths.tfr has 1.4 in 2040, and fertility.bounds.tfr",
        ),
        (
            {"fertility": {"targets": {"tfr": {2050: BELIEF}}, "hold_width": {"from_year": 2030}}},
            "fertility.hold_width holds the widths from 2030, and fertility.targets.tfr",
        ),
        (
            {"mortality": {"paths": {"e0_male": {2040: 88.0}, "e65_male": {2040: 20.0}}}},
            "mortality.paths.e0_male and mortality.paths.e65_male cannot both hold",
        ),
        (
            {
                "migration": {"paths": {"net_migration": {2030: 0}}},
                "align": {"population": {2040: 6e5}},
            },
            "align.population books .* migration.paths.net_migration",
        ),
        (
            {"fertility": {"targets": {"tfr": {2050: BELIEF | {"median": 2}}}}},
            "must be below upper_80",
        ),
        ({"fertility": {"targets": {"tfr": {2050: {"mean": 2}}}}}, "Did you mean 'median'"),
        ({"fertility": {"targets": {"tfr": {2050: BELIEF | {"upper_80": 195}}}}}, "plausible"),
        ({"fertility": {"paths": {"tfr": {2050: BELIEF}}}}, "move it to `targets`"),
        ({"developments": [{"region": "A", "years": 2030, "people": 5}]}, "has no regions"),
        ({"developments": [{"years": 2030, "people": 5}]}, "needs its region"),
        ({"developments": [{"years": 2030, "dwellings": 5}]}, "people_per_dwelling"),
        ({"align": {"population": {2000: 5e5}}}, "none of the years"),
        ({"align": {"population": {2040: 550}}}, "has 550 people in 2040.* in thousands"),
        ({"mortality": {"targets": {"e65_male": {2040: 86}}}}, "e65_male .* mortality.bounds.e0"),
        ({"developments": [{"years": 2030, "people": -1e6, "from": "abroad"}]}, "too few of their"),
    ],
)
def test_judgement_that_cannot_hold_is_named(walk, model, message):
    with pytest.raises(bp.InputError, match=message):
        walk.forecast(2050, 20, model=model, progress=False)


@pytest.mark.parametrize("by_age", [False, True])
def test_an_official_projection_gets_our_uncertainty(walk, by_age):
    targets = {
        "fertility": {"targets": {"tfr": {2040: 1.8}}},
        "migration": {"targets": {"net_migration": {2030: 4000}}},
    }
    own, other = (walk.forecast(2045, 200, model=m, progress=False) for m in ({}, targets))
    asked = {"years": "2030,2037,2045", **({"by": "sex,age"} if by_age else {})}
    table = other.query("population", **asked).rename(columns={"median": "count"})
    made = own.what_if({"align": {"population": table.loc[:, :"count"]}}, progress=False)
    found, before = made.query("population", **asked), own.query("population", **asked)
    width = found["upper_80"] - found["lower_80"]
    assert ((before["median"] - table["count"]).abs() / width).max() > 0.3
    assert ((found["median"] - table["count"]).abs() <= 0.05 * width + 1.5).all()
    assert width.sum() == pytest.approx((table["upper_80"] - table["lower_80"]).sum(), rel=0.25)
    assert made.draws("tfr", years=2040).median() > own.draws("tfr", years=2040).median()
    assert made.flags == own.flags


def test_yearly_official_totals_bring_no_waves_of_migrants(walk):
    own = walk.forecast(2050, 200, progress=False)
    years = np.arange(2026, 2051)
    first, last = own.draws("population", years=[2025, 2050]).mean("draw").to_numpy()
    official = dict(zip(years.tolist(), np.linspace(first, last, 26)[1:].tolist(), strict=True))
    made = own.what_if({"align": {"population": official}}, progress=False)
    net = made.draws("net_migration", years="2030-2049")
    assert np.diff(net.mean("draw")).std() < 0.15 * net.std("draw").mean()
    assert made.flags == own.flags


def test_a_what_if_of_a_stored_run_has_its_name_and_its_baseline(walk, command, tmp_path):
    run = walk.forecast(2040, 50, progress=False).save(tmp_path / "run", report=False)
    (model := tmp_path / "low.toml").write_text("fertility.paths.tfr = { 2030 = 1.2, 2040 = 1.2 }")
    for source, out, more in ((run, "low", ["--model", model]), (tmp_path / "low", "again", [])):
        assert command("forecast", source, "--out", tmp_path / out, "--no-report", *more)[0] == 0
        made = bp.open(tmp_path / out).dataset
        summary = pd.read_csv(run / "summary.csv").set_index(["indicator", "year"])
        baseline = made["baseline"].sel(headline="tfr", year=2040, statistic="upper_80")
        assert (made.attrs["what_if"], baseline) == (
            "low",
            pytest.approx(summary["upper_80"]["tfr", 2040]),
        )
    difference = bp.open(tmp_path / "low").draws("e0", minus=run)
    assert not difference.any()


@pytest.fixture(scope="module")
def regional():
    model = {
        "base": "classical",
        "inference": "laplace",
        "forecast": {"chance": True, "uncertainty": "posterior"},
    }
    return bp.fit(bp.example(regions=True), model, progress=False).forecast(
        2045, 100, progress=False
    )


def developed(regional, **keys):
    development = {"region": "Coast", "years": "2027-2031"} | keys
    return regional.what_if({"developments": [development]}, progress=False)


def assert_sound(made):
    people = made.dataset["regional_population"]
    assert people.min() >= 0
    np.testing.assert_allclose(
        people.sum("region"), made.dataset["population"], rtol=1e-5, atol=1e-3
    )


@pytest.mark.xdist_group("what-if")
def test_a_development_of_nobody_changes_no_number(regional):
    for origin in ("regions", "abroad"):
        made = developed(regional, people=0, **{"from": origin}).dataset
        xr.testing.assert_equal(made.drop_dims("headline").drop_vars("statistic"), regional.dataset)


@pytest.mark.xdist_group("what-if")
@pytest.mark.parametrize("origin", ["regions", "abroad"])
def test_a_development_adds_its_people_and_then_their_children(regional, origin):
    made = developed(regional, dwellings=400, people_per_dwelling=2.5, **{"from": origin})
    assert_sound(made)
    more = made.draws("population", region="Coast", minus=regional).median("draw")
    assert (more.sel(year=2027), more.sel(year=2028)) == (0, pytest.approx(1000, abs=20))
    assert more.sel(year=2032) == pytest.approx(5000, rel=0.1)
    assert made.draws("births", region="Coast", years="2032+", minus=regional).median() > 40
    nation = made.draws("population", years=2032, minus=regional)
    assert nation.median() == (pytest.approx(5000, rel=0.1) if origin == "abroad" else 0)


@pytest.mark.xdist_group("what-if")
def test_a_closure_takes_no_more_people_than_there_are(regional):
    made = developed(regional, people=-50_000, years=2027, ages="male 20-24")
    assert_sound(made)
    left, usual = (
        one.draws("population", region="Coast", sex="male", ages="20-24", years=2028)
        for one in (made, regional)
    )
    # The year's immigrants still come.
    assert (left < 0.05 * usual).all()
    assert any(flag.startswith("DEVELOPMENT NOT MET") for flag in made.flags)


@pytest.mark.xdist_group("what-if")
def test_a_region_takes_its_own_targets_and_paths(regional):
    paths = {"net_migration": {2030: 500, 2045: 500}, "e0_male": {2035: 79.0, 2040: 80.0}}
    model = {"targets": {"Coast": {"tfr": {2040: BELIEF}}}, "paths": {"Coast": paths}}
    made = regional.what_if({"regions": model}, progress=False)
    assert_sound(made)
    xr.testing.assert_equal(made.dataset["population"], regional.dataset["population"])
    tfr = made.draws("tfr", region="Coast")
    np.testing.assert_allclose(quantiles(tfr.sel(year=2040)), [1.5, 1.7, 1.95], atol=0.01)
    assert np.abs(tfr.sel(year=2040) - tfr.sel(year=[2039, 2041]).mean("year")).mean() < 0.06
    np.testing.assert_allclose(
        made.draws("net_migration", region="Coast", years="2030+"), 500, atol=1
    )
    np.testing.assert_allclose(
        made.draws("e0", region="Coast", sex="male", years=2040), 80, atol=0.01
    )
    assert made.flags == regional.flags
    both = {"paths": {"Coast": {"e0_male": {2040: 80.0}, "e0_female": {2040: 85.0}}}}
    with pytest.raises(bp.InputError, match=r"Coast.e0_female and regions.paths.Coast.e0_male"):
        regional.what_if({"regions": both}, progress=False)


@pytest.mark.xdist_group("what-if")
def test_a_development_comes_on_top_of_a_regions_path(regional):
    model = {"regions": {"paths": {"Coast": {"net_migration": {2027: 0, 2029: 0}}}}}
    model["developments"] = [{"region": "Coast", "years": 2028, "people": 300}]
    made = regional.fit.forecast(2030, 20, model=model, progress=False)
    net = made.draws("net_migration", region="Coast", years="2027-2029")
    np.testing.assert_allclose(net, np.tile([0, 300, 0], (20, 1)), atol=1)
    model = {"regions": {"paths": {"Coast": {"net_migration": {2027: -5e6}}}}}
    with pytest.raises(bp.InputError, match=r"Coast.net_migration and .* the nation .* in 2027"):
        regional.fit.forecast(2030, 20, model=model, progress=False)
