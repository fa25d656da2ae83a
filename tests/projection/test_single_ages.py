"""The uncertainty that shows at single ages: chance, departures and the curves' misfit."""

import numpy as np
import pytest
from simulator import simulate

import bayespop as bp
from bayespop.demography.survival import life_expectancy
from bayespop.model.registry import fitted_components
from bayespop.projection.forecast import innovations_of, simulated
from bayespop.projection.nation import Start

QUICK = {
    "fertility": {"method": "random-walk"},
    "mortality": {"method": "lee-carter"},
    "migration": {"method": "ar1"},
}
NEEDED = ("population", "births", "deaths")
EXPECTED = {"forecast": {"chance": False}}


@pytest.mark.parametrize("size", [3_000, 3_000_000])
def test_chance_adds_the_variance_of_the_events_and_keeps_the_accounts(true_parameters, size):
    data = simulate(true_parameters | {"size": size}).data
    fit = bp.fit(data, QUICK, progress=False)
    on, off = (fit.forecast(2035, 2000, model=m, progress=False).dataset for m in ({}, EXPECTED))
    people = on["population"]
    assert people.min() >= 0
    np.testing.assert_array_equal(people, people.round())
    change = on["births"] - on["deaths"] + on["net_migration"]
    np.testing.assert_array_equal(people.sum(["sex", "age"]).diff("year"), change[:, :-1])
    extra = (on["births"] - off["births"])[:, 0]
    assert extra.var().item() == pytest.approx(off["births"][:, 0].mean().item(), rel=0.12)
    assert abs(extra.mean()) < 0.1 * extra.std()


def test_a_lasting_gain_of_students_goes_on_and_leaves_the_total_alone(example):
    """Every cohort gains a tenth on reaching 19, and loses it again at 25."""
    people = example.tables["population"]
    students = people.assign(
        count=people["count"] * np.where(people["age"].between(19, 24), 1.1, 1)
    )
    data = bp.load({kind: example.tables[kind] for kind in NEEDED} | {"population": students})
    learnt, plain = (
        bp.fit(data, QUICK | EXPECTED | changes, progress=False).forecast(2027, 300, progress=False)
        for changes in ({}, {"migration": {"method": "ar1", "departures": False}})
    )
    first = [
        one.draws("net_migration", years=2025, by="age").median("draw") for one in (learnt, plain)
    ]
    gained, cohort = (
        (first[0] - first[1])[0],
        students.query("year == 2025 and age == 18")["count"].sum(),
    )
    assert gained.sel(age=slice(15, 21)).sum() > 0.03 * cohort
    assert gained.sel(age=slice(23, 29)).sum() < -0.03 * cohort
    np.testing.assert_allclose(*(one.dataset["net_migration"][:, 0] for one in (learnt, plain)))


def test_corrections_of_the_old_in_the_past_widen_their_future(example):
    people = example.tables["population"]
    error = np.where((people["year"] // 5 % 2 == 1) & (people["age"] >= 70), 1.05, 1)
    widths = []
    for table in (people, people.assign(count=people["count"] * error)):
        data = bp.load({kind: example.tables[kind] for kind in NEEDED} | {"population": table})
        made = bp.fit(data, QUICK, progress=False).forecast(2030, 500, progress=False)
        widths.append(np.log(made.draws("population", ages="75-79", years=2030)).std())
    assert widths[1] > 2 * widths[0]


def test_each_path_has_its_own_misfit_which_keeps_its_tfr_and_e0(fit, forecast):
    given = fit.data.observations, forecast.fit.model
    components = fitted_components(fit.trees, *given)
    births, deaths = (
        simulated(name, components, Start.of(*given), innovations_of(*given)).drawn.paths
        for name in ("fertility", "mortality")
    )
    plain = {
        "fertility": components["fertility"].curve({"states": births.indices}),
        "mortality": components["mortality"].schedule(deaths.years, deaths.sample, deaths.state),
    }
    found = forecast.dataset
    np.testing.assert_allclose(found["tfr"], plain["fertility"].sum(axis=-1), rtol=1e-5)
    assert np.abs(found["e0"] - life_expectancy(plain["mortality"]))[:, :20].std() < 0.05
    at_60 = np.log(found["death_rate"][..., 1, 60] / plain["mortality"][..., 1, 60]).std("draw")
    own, data = fit.model.mortality.jump_off, fit.mortality["constant_data"]
    kept = 0.25 ** (np.array([1, 21]) / own.half_life)
    new = own.yearly_change**2 * (1 - kept) / (1 - 0.25 ** (1 / own.half_life))
    expected = np.sqrt(kept * data["residual_cov"][1, 60, 60].item() + new)
    np.testing.assert_allclose(at_60[[0, 20]], expected, rtol=0.15)
