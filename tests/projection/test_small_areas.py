"""Whole people, events by age, and the hierarchy's likelihood, on the simulated regions."""

import numpy as np
import pandas as pd
import pytest
import scipy

import bayespop as bp
from bayespop.demography.allotting import Lots, in_whole_people
from bayespop.demography.chance import Chance
from bayespop.model.model_file import load_settings
from bayespop.model.regions.hierarchy import RegionalHierarchy

pytestmark = pytest.mark.xdist_group("small areas")
MODEL = {
    "base": "classical",
    "inference": "laplace",
    "forecast": {"chance": True, "uncertainty": "posterior"},
}


@pytest.fixture(scope="module")
def data():
    """With counted moves, of which only the net gain of the capital is not zero."""
    tables = dict(bp.example(regions=True).regional.tables)
    moves = {"origin": "Coast", "destination": "Capital", "year": range(2010, 2025), "count": 300}
    return bp.load(tables | {"moves": pd.DataFrame(moves)})


@pytest.fixture(scope="module")
def made(data):
    return bp.fit(data, MODEL, progress=False).forecast(2032, 100, progress=False)


def test_lots_are_whole_and_have_the_hypergeometrics_moments():
    people = np.broadcast_to(np.array([5.0, 400, 60, 0])[:, None], (4000, 4, 1))
    found = Lots(Chance(1, np.arange(4000)), 1).allotted(
        "x", np.full((4000, 1), 20), people, people
    )
    true = scipy.stats.multivariate_hypergeom([5, 400, 60, 0], 20)
    assert (found.sum(axis=1) == 20).all()
    assert ((found >= 0) & (found <= people) & (found % 1 == 0)).all()
    np.testing.assert_allclose(found.mean(axis=0)[:, 0], true.mean(), atol=0.06)
    np.testing.assert_allclose(found.var(axis=0)[:, 0], true.var(), rtol=0.12)


@pytest.mark.parametrize("outflow", [0.0, 0.02, 0.2])
def test_chance_brings_a_village_no_more_people_than_it_takes(outflow):
    """Where the rest of the nation only loses people, the village alone has arrivals."""
    people = np.broadcast_to(np.array([3.0, 40_000])[:, None], (4000, 2, 1))
    net = people * np.array([0, -outflow])[:, None]
    whole = (people + net).sum(axis=1)
    found = Lots(Chance(1, np.arange(4000)), 1).migrated(
        people, people, net, np.array([0.1, 0])[:, None], whole
    )
    np.testing.assert_array_equal(found.sum(axis=1), whole)
    assert found[:, 0].mean() == pytest.approx(3, abs=0.04)
    assert found[:, 0].var() == pytest.approx(0.3, rel=0.2)


def test_rounding_keeps_each_cell_of_the_whole_and_nearly_each_regions_total():
    rng = np.random.default_rng(0)
    whole = rng.integers(0, 200, (1, 2, 101)).astype(float)
    people = np.moveaxis(rng.dirichlet([1, 1, 30, 5], whole.shape), -1, 1) * whole[:, None]
    found = in_whole_people(people, whole, 2)
    np.testing.assert_array_equal(found.sum(axis=1), whole)
    assert np.abs(found - people).max() < 1
    assert np.abs((found - people).sum(axis=(2, 3))).max() < 1.5


@pytest.mark.parametrize("name", ["population", "births", "deaths", "net_migration"])
def test_cells_are_whole_and_sum_to_each_region_and_to_the_nations_cells(made, name):
    by = "age" if name == "births" else "sex,age"
    cells = made.draws(name, by=f"region,{by}", years="2026,2032")
    assert not (cells % 1).any()
    assert name == "net_migration" or cells.min() >= 0
    totals = made.draws(name, by="region", years="2026,2032")
    np.testing.assert_array_equal(cells.sum(by.split(",")), totals)
    whole = made.draws(name, by=by, years="2026,2032")
    np.testing.assert_allclose(cells.sum("region"), whole, atol=1e-6)


def test_a_regions_life_table_and_rates_agree_with_its_indices(made):
    asked = {"region": "Islands", "years": 2030}
    e0 = made.draws("e0", sex="male", **asked)
    table = made.draws("life_expectancy", sex="male", ages=0, **asked)
    np.testing.assert_allclose(table.squeeze(), e0.squeeze(), atol=1e-3)
    assert abs(e0.median() - made.draws("e0", sex="male", years=2030).median()) > 0.3
    rates = made.draws("fertility_rate", **asked)
    np.testing.assert_allclose(rates.sum(rates.dims[-1]), made.draws("tfr", **asked), rtol=1e-5)


def test_migration_is_split_as_the_counted_moves_show(made):
    within, across = (
        made.draws(f"{k}_migration", by="region") for k in ("internal", "international")
    )
    np.testing.assert_array_equal(within + across, made.draws("net_migration", by="region"))
    assert not within.sum("region").any()
    first = within.sel(year=2025).median("draw").to_series()
    expected = pd.Series({"Capital": 300, "Coast": -300}).reindex(first.index, fill_value=0)
    assert (first - expected).abs().max() < 60


def test_a_stored_run_keeps_whole_people_and_their_events(made, tmp_path):
    stored = bp.open(made.save(tmp_path / "run", report=False))
    for name in ("population", "deaths"):
        own, again = (one.draws(name, by="region,age", years=2030) for one in (made, stored))
        np.testing.assert_array_equal(own, again)


def test_a_place_of_200_beside_its_nation_gets_the_variance_of_its_events(data, made):
    people = data.regional.tables["population"].query("region == 'Islands'")
    people = people.groupby(["region", "year", "age"], as_index=False)["count"].sum()
    share = 200 / people.query("year == 2025")["count"].sum()
    # The same members of each cohort in every year, without sex.
    kept = np.random.default_rng(0).random(400)[people["year"] - people["age"] - 1800]
    hamlet = bp.load({"population": people.assign(count=np.floor(people["count"] * share + kept))})
    fit = made.fit.with_regions(hamlet, progress=False)
    forecasts = [
        fit.forecast(2030, 2000, uncertainty=u, progress=False)
        for u in ("posterior", "without chance")
    ]
    full, without = (one.draws("population", region="Islands", years=2030) for one in forecasts)
    assert not (full % 1).any()
    asked = {"region": "Islands", "years": "2025-2029"}
    events = sum(forecasts[0].draws(k, **asked).sum("year").mean() for k in ("births", "deaths"))
    noise = fit.trees["regions"]["posterior"]["noise_factor"].sel(component="migration")
    moves = 5 * 200 * fit.model.regions.moves.movers * np.minimum(noise**2, 1).mean()
    assert (full.var() - without.var()).item() == pytest.approx((events + moves).item(), rel=0.2)
    assert abs(full.mean() - without.mean()) < 0.3 * full.std()
    late = fit.forecast(2060, progress=False).draws("population", region="Islands", years=2060)
    assert late.max() < 5 * late.median()


def test_a_users_shock_leaves_the_other_components_their_small_size(data):
    own = {"regions": {"migration": {"shock": {"median": 2, "log_sd": 0.5}}}}
    usual, changed = (
        RegionalHierarchy(data.regions, load_settings(one).regions) for one in ({}, own)
    )
    np.testing.assert_array_equal(changed.log_scale[:2], usual.log_scale[:2])
    np.testing.assert_allclose(changed.log_scale[2], changed.log_size, atol=1e-12)


def test_the_sampled_likelihood_is_near_the_exact_one(data, made):
    """Importance weights to the exact posterior keep most of the draws, and move no mean far."""
    hierarchy = RegionalHierarchy(data.regions, made.fit.model.regions)
    ess, shifts = hierarchy.against_exact(made.fit.trees["regions"]["posterior"])
    assert 0.6 < ess < 1
    assert shifts.max() < 0.3


def test_the_filter_gives_the_normal_density_of_the_series(data):
    hierarchy = RegionalHierarchy(data.regions, load_settings().regions)
    values = {name: prior.median for name, prior in hierarchy.priors.items()}
    values["volatility"] = np.linspace(-1, 1, 18).reshape(3, 6)
    (phi, shock), (mean, spread) = hierarchy._dynamics(values, np), hierarchy.levels(values)
    lag, total = np.abs(np.subtract.outer(hierarchy.years, hierarchy.years)), 0
    for i, j in np.ndindex(3, 6):
        covariance = spread[i, j] ** 2 * hierarchy.fade(values)[i] ** lag
        covariance += shock[i, j] ** 2 * phi[i] ** lag / (1 - phi[i] ** 2)
        covariance += np.diag(values["noise_factor"][i] ** 2 * hierarchy.noise[i, j])
        total += scipy.stats.multivariate_normal(cov=covariance).logpdf(
            hierarchy.series[i, j] - mean[i, j]
        )
    constant = hierarchy.series.size * np.log(2 * np.pi) / 2
    assert hierarchy.exact_log_likelihood(values).sum() == pytest.approx(total + constant)


def test_a_users_keys_keep_their_meaning_over_the_learnt_priors():
    given = {"half_life": 20, "migration": {"shock": {"median": 2.0, "log_sd": 0.5}}}
    found = load_settings({"regions": given}).regions
    assert (found.migration.reference_size, found.fertility.level_half_life) == (False, False)
    assert found.fertility.reference_size


def test_a_group_that_is_half_of_the_whole_is_not_taken_for_it(data):
    people = data.regional.tables["population"]
    people = people[people["year"] > 2020]
    sizes = people.groupby(["year", people["region"] == "Campus"])["count"].sum().unstack()
    factor = people["year"].map(sizes[False] / sizes[True]).where(people["region"] == "Campus", 1)
    assert (
        "Campus"
        in bp.load({"population": people.assign(count=people["count"] * factor)}).regions.labels
    )
