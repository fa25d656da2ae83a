"""Passing shocks to mortality."""

import numpy as np
import pytest

import bayespop as bp
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component
from bayespop.simulation.innovations import Innovations, Sources
from bayespop.simulation.paths import Simulator


def test_future_shocks_pass_and_keep_to_their_limits(fit):
    years = np.arange(2025, 2055)

    def states(model, shocks=True):
        made = component("mortality", fit.data.observations, load_settings(model))
        innovations = Innovations.of(1, 2000, Sources(shocks=shocks))
        return Simulator(made.fitted(fit.mortality), years).paths(innovations).state

    without = {"mortality": {"transitory_shocks": False}}
    added = states({}) - states(without)
    assert np.flatnonzero(added.any(axis=(0, 1))).tolist() == [4, 6]
    sizes = added[..., 4] / 0.015
    assert -5.001 < sizes.min() < -4.999 < 8 < sizes.max() < 20.001
    assert abs(np.corrcoef(sizes[:, :-1].ravel(), sizes[:, 1:].ravel())[0, 1]) < 0.02
    np.testing.assert_array_equal(states({}, False), states(without, False))


@pytest.mark.parametrize("first", [2024, 2023])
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
