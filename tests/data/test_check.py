import numpy as np
import pytest

import bayespop as bp


def scaled(kind, factor, where="year > 0"):
    def spoil(tables):
        table = tables[kind].copy()
        values = [name for name in ("count", "immigration", "emigration") if name in table]
        table.loc[table.eval(where), values] *= factor
        return {kind: table}

    return spoil


def swapped(one, other):
    return lambda tables: {one: tables[other], other: tables[one]}


def renamed(kind, names):
    return lambda tables: {kind: tables[kind].rename(columns=names)}


def test_the_example_is_sound(command):
    status, output, errors = command("check")
    assert (status, errors) == (0, "")
    assert all(words in output for words in ("1985-2025", "0 to 100+", "No problems"))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (renamed("births", {"count": "rate"}), "not per 1,000"),
        (scaled("population", 0.001), "counts in thousands"),
        (scaled("deaths", 0.001), "deaths a year per 1,000"),
        (scaled("births", 0.001), "gives a TFR of 0.00"),
        (scaled("births_by_sex", 0.001), "births_by_sex.csv are 0.001 times"),
        (scaled("migration_totals", 0.001), "The immigration is 0.0"),
        (scaled("population", 0.001, "year == 2025"), "factor of 0.001"),
        (scaled("deaths", 40, "year == 2000 and age == 90"), "aged 90 in 2000"),
        (swapped("population", "deaths"), "are not swapped"),
        (scaled("deaths", 0.3, "sex == 'male'"), "sexes are not swapped"),
        (
            renamed("migration_totals", {"immigration": "emigration", "emigration": "immigration"}),
            "seem to be swapped",
        ),
    ],
)
def test_what_cannot_be_true_stops_a_fit(example, spoil, words):
    data = bp.load({**example.tables, **spoil(example.tables)})
    assert words in " ".join(bp.check(data).errors)
    with pytest.raises(bp.InputError):
        bp.fit(data, "naive", progress=False)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (scaled("population", 1.2, "year > 2010"), "do not add up in 2010"),
        (scaled("migration_totals", 2), 'migration.flows = "net"'),
        (scaled("births_by_sex", 0.5), "next year's children"),
        (scaled("births", 2, "year == 2024 and age == 30"), "mothers aged 30 in 2024"),
    ],
)
def test_what_is_doubtful_is_a_warning(example, spoil, words):
    data = bp.load({**example.tables, **spoil(example.tables)})
    with pytest.warns(bp.DataWarning) as caught:
        bp.fit(data, "naive", progress=False)
    assert words in " ".join(str(warning.message) for warning in caught)


def test_files_that_are_something_else(command, folder):
    births, deaths = ((folder / f"{kind}.csv").read_text() for kind in ("births", "deaths"))
    for text, words in ((births, "file of births"), ("<html><form>Log in</form>", "login page")):
        (folder / "deaths.csv").write_text(text)
        status, _, errors = command("check", folder)
        assert (status, words in errors) == (2, True)
    (folder / "deaths.csv").write_text(deaths)
    (folder / "births.csv").write_text(deaths)
    assert "file of deaths" in command("check", folder)[2]


def test_norway_is_sound(norway):
    report = bp.check(norway)
    assert report.errors == report.warnings == []
    assert np.all(report.coverage["years"].str.contains("20"))
