"""Net migration's long-run level goes by how far e0 is behind the leaders'."""

import numpy as np
import pytest

import bayespop as bp
from bayespop.demography.life_table import life_table
from bayespop.inference.compiling import component_density
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component


def migration(data, **net):
    settings = load_settings({"migration": {"flows": "net", "net": net}})
    return component("migration", data.observations, settings)


def test_the_level_is_read_at_the_years_behind_the_leaders_of_the_time(example):
    deaths = example.observations.deaths()
    e0, year = life_table(deaths.death_rates()[-10:]).e0.mean(), deaths.years[-10:].mean()
    line = {"leaders": e0 + 8, "year": int(year + 10.5), "gain": 2 / 10.5}
    standing = line | {"behind": {"at": [1, 11], "value": [5, -5]}}
    assert migration(example, standing=standing).priors["level"].mean == pytest.approx(0, abs=0.1)
    standing["leaders"] -= 3
    assert migration(example, standing=standing).priors["level"].mean == pytest.approx(3, abs=0.1)


def test_the_model_file_says_how_many_years_give_the_e0(example):
    e0 = life_table(example.observations.deaths().death_rates()[-1]).e0.mean()
    line = {"leaders": e0 + 6, "year": 2000, "gain": 0}
    standing = line | {"behind": {"at": [1, 11], "value": [5, -5]}}
    last, usual = (migration(example, standing=standing, standing_years=n) for n in (1, 10))
    assert last.priors["level"].mean == pytest.approx(0, abs=0.1)
    assert usual.priors["level"].mean < -0.3


def test_a_kept_graph_takes_each_populations_own_level(example):
    deaths = example.tables["deaths"]
    poorer = bp.load({**example.tables, "deaths": deaths.assign(count=3 * deaths["count"])})
    both = [migration(data) for data in (example, poorer)]
    assert both[0].priors["level"].mean > both[1].priors["level"].mean + 0.5
    for made in both:
        density = component_density(made)
        centre = density.variables(np.zeros((1, len(density.start))))["level"]
        np.testing.assert_allclose(centre[0], made.priors["level"].mean)


def test_a_users_level_is_the_whole_level(example):
    assert migration(example, level={"mean": -8, "sd": 1}).priors["level"].mean == [-8]
