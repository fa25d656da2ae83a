"""Groups, regions without sex, and one region with its nation, on the simulated example."""

import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.data.dataset import tied, write_data


@pytest.fixture(scope="module")
def data():
    return bp.example(regions=True).through(2012)


@pytest.fixture(scope="module")
def tables(data):
    return {kind: data.regional.tables[kind] for kind in ("population", "deaths", "births")}


def as_groups(table):
    return table.rename(columns={"region": "group"})


def test_a_column_group_divides_as_region_does_and_is_written_back(data, tables, tmp_path):
    groups = bp.load({kind: as_groups(table) for kind, table in tables.items()})
    np.testing.assert_array_equal(groups.regions.population, data.regions.population)
    assert "in 6 groups" in repr(groups)
    assert groups.digest != bp.load(tables).digest
    write_data(groups, tmp_path / "data")
    assert (tmp_path / "data" / "deaths.csv").read_text().startswith("group,")
    assert bp.load(tmp_path / "data").digest == groups.digest


def test_regions_and_groups_together_are_refused(tables):
    people = tables["population"]
    crossed = pd.concat([people.assign(group=name) for name in ("native", "foreign")])
    for given in ({"population": crossed}, tables | {"births": as_groups(tables["births"])}):
        with pytest.raises(bp.InputError, match="the columns `region` and `group`"):
            bp.load(given)
    moves = pd.DataFrame({"origin": ["Coast"], "destination": "Campus", "year": 2000, "count": 1})
    with pytest.raises(bp.InputError, match=r"moves\.csv is not for groups"):
        bp.load({"population": as_groups(people), "moves": moves})


def test_a_column_that_only_describes_its_rows_divides_nothing(data, tables):
    whole = data.tables["population"]
    noted = whole.assign(group=np.where(whole["age"] < 18, "child", "adult"), region="Utopia")
    assert bp.load({**data.tables, "population": noted}).digest == bp.load(data.tables).digest
    people = tables["population"]
    noted = people.assign(group=np.where(people["region"] == "Capital", "urban", "rural"))
    assert bp.load(tables | {"population": noted}).digest == bp.load(tables).digest


def test_regions_without_sex_take_the_nations_share_at_each_age(data, tables):
    both = tables["population"].groupby(["region", "year", "age"], as_index=False)["count"].sum()
    true, alone = data.regions.population, bp.load(tables | {"population": both})
    found = tied(alone, bp.load(data.tables)).regions.population
    for axis in (1, 2):
        np.testing.assert_allclose(found.sum(axis=axis), true.sum(axis=axis), atol=1e-5)
    np.testing.assert_allclose(alone.regions.population.sum(axis=2), true.sum(axis=2), atol=1e-5)
    women = [one[-1, :, 0, 80:].sum() for one in (alone.regions.population, true)]
    assert women[0] == pytest.approx(women[1], rel=0.1)
    checked = bp.check(alone)
    assert not checked.errors
    assert "has no `sex`" in " ".join(checked.warnings)
    assert bp.load({**tables, "population": both.assign(sex="Total")}).digest == alone.digest


@pytest.mark.parametrize("kinds", [("population",), ("population", "deaths", "births")])
def test_one_region_and_the_rest_make_up_their_nation(data, tables, kinds, tmp_path):
    write_data(bp.load(data.tables), tmp_path / "nation")
    for kind in kinds:
        tables[kind].query("region == 'Islands'").to_csv(tmp_path / f"{kind}.csv", index=False)
    regions = (both := bp.load(tmp_path)).regions
    assert regions.labels == ["Islands", "rest"]
    np.testing.assert_allclose(regions.population.sum(axis=1), data.regions.population.sum(axis=1))
    if "deaths" in kinds:
        whole = data.regions.accounts.deaths.sum(axis=1)
        np.testing.assert_allclose(regions.accounts.deaths.sum(axis=1), whole, rtol=1e-3)
    assert not bp.check(both).errors
    write_data(both, tmp_path / "again")
    assert bp.load(tmp_path / "again").digest == both.digest


def test_one_region_may_stand_beside_its_nations_rows_but_not_alone(data, tables):
    own = tables["population"].query("region == 'Islands'")
    people = pd.concat([own, data.tables["population"].assign(region="Total")])
    both = bp.load({**data.tables, "population": people})
    assert both.regions.labels == ["Islands", "rest"]
    np.testing.assert_allclose(both.observations.population, data.observations.population)
    assert "holds 'Islands' alone" in " ".join(bp.check(bp.load({"population": own})).errors)
