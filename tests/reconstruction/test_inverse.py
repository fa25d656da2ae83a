import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespop as bp
from bayespop.demography.grid import AGES
from bayespop.reconstruction.inputs.patterns import family_of
from bayespop.reconstruction.methods.stable import describe, stable_pyramid


def test_the_default_family_is_ordered_and_sensible_from_30_to_85(family):
    levels = np.array([family.level_of(e0) for e0 in range(30, 86)])
    rates = family.death_rates(levels)
    assert (np.diff(levels) > 0).all()
    assert (np.diff(rates[..., :90], axis=0) < 0).all()
    assert (np.diff(rates[..., 45:], axis=-1) > 0).all()
    assert (rates[:, 0, 45:85] < rates[:, 1, 45:85]).all()
    assert 0.2 < rates[0, :, 0].mean() < 0.4
    assert 0.001 < rates[-1, :, 0].mean() < 0.004


def test_a_century_within_the_family_is_recovered_exactly(century):
    result = bp.reconstruct.inverse(century.first, century.totals)
    assert list(result.table) == ["year", "e0", "tfr"]
    np.testing.assert_allclose(result.table["e0"], century.e0, atol=1e-7)
    np.testing.assert_allclose(result.table["tfr"], century.tfr, atol=1e-8)
    np.testing.assert_allclose(result.dataset["population"], century.people, rtol=1e-6)


def test_without_populations_nobody_moves_and_censuses_are_met(century):
    closed = bp.reconstruct.inverse(century.first, century.totals[:40].drop(columns="population"))
    np.testing.assert_allclose(closed.dataset["net_migration"][:-1], 0, atol=1e-4)
    censuses = century.totals[:41].copy()
    censuses["population"] = censuses["population"].where(censuses["year"] % 10 == 0)
    people = bp.reconstruct.inverse(century.first, censuses).dataset["population"]
    np.testing.assert_allclose(people.sum(["sex", "age"])[::10], censuses["population"][::10])


def test_a_users_own_family_is_recovered_exactly_and_the_default_misses_it(simulate):
    tables = pd.concat(
        pd.DataFrame({"table": name, "age": AGES, "rate": flat + 4e-5 * np.exp(0.09 * AGES)})
        for name, flat in (("good", 0.002), ("bad", 0.02))
    )
    own = {"life_tables": tables, "mean_age": 32.0, "sex_ratio": 1.1}
    run = simulate(np.linspace(45, 65, 20), 4, family=family_of(**own))
    found = bp.reconstruct.inverse(run.first, run.totals, **own).table
    np.testing.assert_allclose(found[["e0", "tfr"]].T, [run.e0, run.tfr], atol=1e-7)
    assert abs(bp.reconstruct.inverse(run.first, run.totals).table["e0"] - run.e0).max() > 1


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("deaths", 3, "No life table gives 3 deaths in 1812.*too few"),
        ("deaths", 0, "No life table gives 0 deaths in 1812.*too few"),
        ("deaths", 700_000, "No life table gives 700,000 deaths in 1812.*too many"),
        ("births", 150_000, "No TFR up to 15 gives 150,000 births in 1812"),
        ("births", np.nan, "empty"),
        ("year", 1811, "given twice"),
        ("year", 1799, "no row for 1812"),
    ],
)
def test_impossible_totals_name_their_year(century, column, value, message):
    totals = century.totals[:20].drop(columns="population")
    totals.loc[12, column] = value
    with pytest.raises(bp.InputError, match=message):
        bp.reconstruct.inverse(century.first, totals)


def test_a_pyramid_in_thousands_or_of_another_year_is_refused(century):
    with pytest.raises(bp.InputError, match="both count single people"):
        bp.reconstruct.inverse(century.first.eval("count = count / 1000"), century.totals)
    with pytest.raises(bp.InputError, match="no pyramid for 1 January 1800"):
        bp.reconstruct.inverse(century.first.assign(year=1790), century.totals)


def test_a_pyramid_in_age_groups_serves(century):
    lowest = century.first["age"].clip(upper=85) // 5 * 5
    groups = lowest.map(lambda age: f"{age}-{age + 4}" if age < 85 else "85+")
    pyramid = century.first.groupby(["sex", groups])["count"].sum().reset_index()
    found = bp.reconstruct.inverse(pyramid, century.totals[:80]).table
    np.testing.assert_allclose(found["e0"][5:], century.e0[5:80], atol=0.5)
    np.testing.assert_allclose(found["tfr"], century.tfr[:80], atol=0.05)


def back_from_a_stable_start(simulate, family, net):
    """Thirty years of constant rates, and then a transition."""
    level = family.level_of(40)
    e0 = np.append(np.full(30, 40), np.linspace(40, 70, 30))
    tfr = np.append(np.full(30, describe(family, 0.005, level)["tfr"]), np.linspace(4.5, 2.5, 30))
    run = simulate(e0, tfr, net, 30_000 * stable_pyramid(family, 0.005, level))
    with pytest.warns(bp.DataWarning, match="first decades are not reliable: until about 1850"):
        return run, bp.reconstruct.back(run.final, run.totals.drop(columns="population"))


def test_back_projection_recovers_a_history_that_starts_stable_exactly(simulate, family):
    run, found = back_from_a_stable_start(simulate, family, 0)
    np.testing.assert_allclose(found.table[["e0", "tfr"]].T, [run.e0, run.tfr], atol=1e-3)
    np.testing.assert_allclose(found.dataset["population"], run.people, rtol=1e-3)


def test_back_projection_finds_emigration_and_errs_most_in_the_first_years(simulate, family):
    """Emigration makes the start unstable, and the data do not fix it: this is not exact."""
    run, found = back_from_a_stable_start(simulate, family, -0.002)
    rate = found.table["net_migration"] / found.table["population"]
    assert rate.mean() == pytest.approx(-0.002, rel=0.25)
    error = abs(found.table["e0"] - run.e0)
    assert error[-10:].max() < error[:10].min() / 2


def test_back_projection_needs_a_decade(century):
    with pytest.raises(bp.InputError, match="needs 10 years"):
        bp.reconstruct.back(century.final, century.totals[-6:])


def test_the_command_prints_and_stores_the_same_result(century, command, tmp_path):
    files = tmp_path / "pyramid.csv", tmp_path / "totals.csv"
    century.first.to_csv(files[0], index=False)
    century.totals.to_csv(files[1], index=False)
    call = ["reconstruct", "inverse", *files, "--format", "csv", "--out", tmp_path / "out"]
    status, output, _ = command(*call)
    assert status == 0
    printed = pd.read_csv(io.StringIO(output))
    assert list(printed) == ["year", "e0", "tfr"]
    np.testing.assert_allclose(printed["e0"], century.e0, rtol=1e-5)
    stored = xr.load_dataset(tmp_path / "out" / "reconstruction.nc")
    np.testing.assert_allclose(stored["tfr"][:-1], century.tfr, rtol=1e-6)
    status, _, errors = command(*call)
    assert status == 2
    assert "--overwrite" in errors

    pyramids = tmp_path / "out" / "pyramids.csv"
    status, output, _ = command(
        "reconstruct", "stable", pyramids, "--year", 1800, "--format", "csv"
    )
    assert pd.read_csv(io.StringIO(output))["r"][0] == pytest.approx(0.005, abs=1e-6)
    status, output, _ = command("reconstruct", "variable-r", pyramids, "--first-age", 85)
    assert status == 0
    assert "life_expectancy" in output
