"""Passing shocks to mortality."""

import numpy as np
import pytest

import bayespop as bp
from bayespop.model.dynamics.crisis import future_crises
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component
from bayespop.simulation.innovations import Innovations, Sources
from bayespop.simulation.paths import Simulator


def test_future_shocks_pass_and_keep_to_any_limits(fit):
    years = np.arange(2025, 2055)

    def states(transitory, shocks=True):
        settings = load_settings({"mortality": {"transitory_shocks": transitory, "crises": False}})
        made = component("mortality", fit.data.observations, settings)
        innovations = Innovations.of(1, 2000, Sources(shocks=shocks))
        return Simulator(made.fitted(fit.mortality), years).paths(innovations).state

    given = {"size": {"G": 0.015}, "degrees": 4}
    added = states(given | {"limits": [-5, 20]}) - states(False)
    assert np.flatnonzero(added.any(axis=(0, 1))).tolist() == [4, 6]
    sizes = added[..., 4] / 0.015
    assert -5.001 < sizes.min() < -4.999 < 8 < sizes.max() < 20.001
    assert abs(np.corrcoef(sizes[:, :-1].ravel(), sizes[:, 1:].ravel())[0, 1]) < 0.02
    assert (states(given) - states(False))[..., 4].min() < -8 * 0.015
    np.testing.assert_array_equal(states(given, False), states(False, False))


def test_a_war_that_has_passed_is_left_out_of_the_path(example):
    deaths = example.tables["deaths"]
    worse = deaths["count"] * np.where(deaths["year"].between(2003, 2005), 1.6, 1)
    struck = bp.load({**example.tables, "deaths": deaths.assign(count=worse.round())})
    calm, war = (component("mortality", d.observations, load_settings()) for d in (example, struck))
    assert not len(calm.passed_crises)
    assert war.passed_crises.tolist() == [2003, 2004, 2005]
    np.testing.assert_allclose(war.quadratic.mode[:, 4], calm.quadratic.mode[:, 4], atol=0.03)


def test_new_crises_come_as_often_as_the_level_says_and_pass():
    curves = {"chance": [0.02, 0.2], "size": [0.1, 0.5]}
    keys = {name: {"at": [0.001, 0.1], "value": value} for name, value in curves.items()}
    settings = load_settings({"mortality": {"crises": keys}}).mortality.crises
    normal, errors = np.random.default_rng(0).standard_normal((2, 100_000, 2))
    for level, chance, size in ((0.0001, 0.02, 0.1), (0.1, 0.2, 0.5)):
        states = np.full((len(normal), 10, 3), np.log(level))
        added = future_crises(settings, ["A both", "G both", "H both"], states, normal, errors)
        assert not added[..., [0, 2]].any()
        first, later = added[:, 0, 1], added[:, 5, 1]
        assert np.mean(first > 0) == pytest.approx(chance, rel=0.1)
        assert np.sqrt(np.mean(first[first > 0] ** 2)) == pytest.approx(size, rel=0.1)
        assert np.mean(later[first > 0] > 0) == pytest.approx(chance, abs=0.015)


def test_each_path_has_its_own_chance_of_crises():
    chance, size = ({"at": [0.001, 0.1], "value": [v, v]} for v in (0.1, 0.5))
    keys = {"chance": chance | {"sd": [0.1, 0.1]}, "size": size}
    settings = load_settings({"mortality": {"crises": keys}}).mortality.crises
    normal, errors = np.random.default_rng(0).standard_normal((2, 100_000, 2))
    states = np.full((len(normal), 10, 2), np.log(0.01))
    struck = future_crises(settings, ["A both", "G both"], states, normal, errors)[:, ::5, 1] > 0
    assert struck.mean() == pytest.approx(0.1, rel=0.05)
    assert struck.all(axis=1).mean() == pytest.approx(0.1**2 + 0.1**2, rel=0.1)


@pytest.mark.parametrize("first", [2024, 2023])
@pytest.mark.slow
def test_a_pandemic_at_the_end_is_not_carried_on(example, fit, first):
    deaths = example.tables["deaths"]
    worse = deaths.assign(count=deaths["count"] * np.where(deaths["year"] >= first, 1.2, 1))
    model = {
        "sampler": {"chains": 2, "tune": 200, "draws": 200, "retries": 0},
        "convergence": {"max_rhat": 2, "min_ess_bulk": 1, "min_ess_tail": 1, "max_divergences": 9},
        "fertility": {"method": "random-walk"},
        "migration": {"method": "ar1"},
    }
    struck = bp.fit(bp.load({**example.tables, "deaths": worse}), model, progress=False)
    assert list(struck.diagnostics().index) == ["mortality"]

    def e0(one):
        fitted = one.mortality["posterior"]["e0"].sel(year=2024).mean().item()
        return np.array([fitted, one.forecast(2030, 400, progress=False).dataset["e0"].mean()])

    in_2024, afterwards = e0(fit) - e0(struck)
    assert in_2024 > 1.2
    assert afterwards < in_2024 / 3


def test_a_model_file_says_what_a_crisis_raises():
    settings = load_settings({"mortality": {"crises": {"struck": ["A"]}}}).mortality.crises
    states, normal = np.full((1, 5, 3), np.log(0.01)), np.full((1, 1), 4.0)
    names = ["A both", "D both", "G both"]
    added = future_crises(settings, names, states, normal, np.zeros((1, 2)))
    assert (added > 0).all(axis=1).tolist() == [[True, False, False]]


def test_a_crisis_can_strike_only_what_moves():
    assert load_settings({"mortality": {"moving": ["A", "G"]}}).mortality.crises
    with pytest.raises(bp.InputError, match="struck has E, which is not"):
        load_settings({"mortality": {"crises": {"struck": ["E"]}}})
