"""Slips planted in the simulated examples, and real events that only look like slips."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.data.check import doubts, findings
from bayespop.data.check.years import future_years
from bayespop.data.dataset import write_data

SEXES = {"female": "male", "male": "female"}


def times(tables, kind, factor, where, column="count"):
    table = tables[kind].copy()
    table[column] = table[column].mask(table.eval(where), table[column] * factor)
    return {**tables, kind: table}


def sexes_swapped(tables, kind, where):
    table = tables[kind]
    sex = table["sex"].astype(str)
    return {**tables, kind: table.assign(sex=sex.mask(table.eval(where), sex.map(SEXES)))}


def errors(tables, **options):
    return " ".join(bp.check(bp.load(tables, **options)).errors)


@pytest.fixture(scope="module")
def tables(example):
    return dict(example.tables)


@pytest.fixture(scope="module")
def five_years(tables):
    """As the UN's: rates in five-year groups and periods, and a population every five years."""

    def summed(table):
        age = np.minimum(table["age"] // 5 * 5, 95)
        keys = [table["year"] // 5 * 5, *([table["sex"]] if "sex" in table else []), age]
        return table.groupby(keys, observed=True)["count"].sum()

    def labelled(values, name):
        table = values.dropna().rename(name).reset_index()
        ages = [f"{age}-{age + 4}" if age < 95 else "95+" for age in table["age"]]
        years = [f"{year}-{year + 4}" for year in table["year"]]
        return table.assign(age=ages, year=years if name == "rate" else table["year"])

    people = tables["population"]
    lived = summed(people.query("year < 2025"))
    women = lived.xs("female", level="sex")
    return bp.load(
        {
            "population": labelled(summed(people.query("year % 5 == 0")), "count"),
            "deaths": labelled(summed(tables["deaths"]) / lived, "rate"),
            "births": labelled(summed(tables["births"]) / women, "rate"),
        }
    )


@pytest.fixture(scope="module")
def regions():
    return bp.example(regions=True)


def test_a_finding_names_the_cell_the_expected_value_and_the_cause(tables):
    cell = "year == 2025 and sex == 'female' and age == 30"
    text = errors(times(tables, "population", 10, cell))
    assert re.match(r"population.csv has [\d,]+ for women aged 30 in 2025", text)
    expected = float(re.search(r"predict about ([\d,]+)", text)[1].replace(",", ""))
    assert expected == pytest.approx(tables["population"].query(cell)["count"].item(), rel=0.05)
    assert "a digit too many" in text
    assert 'confirmed = ["population 2025"]' in text


@pytest.mark.parametrize(
    ("kind", "factor", "where", "words"),
    [
        ("population", 0.1, "year == 2010 and sex == 'male' and age == 5", "men aged 5 in 2010"),
        ("population", 2, "year == 2025", "of all ages in 2025"),
        ("population", 0, "age > 80", "The oldest seem to be left out"),
        ("births", 2, "year == 2024", "counted twice"),
        ("births", 0.5, "year == 2024", "only part of the year"),
        ("births", 10, "year == 2020 and age == 28", "mothers aged 28 in 2020"),
        ("deaths", 2, "year == 2024 and sex == 'male'", "men of all ages in 2024"),
        ("deaths", 0, "year == 2024 and sex == 'female'", "written as 0"),
        ("deaths", 0, "year == 2024", "written as 0"),
        ("deaths", 10, "year == 2010", "factor of 10"),
        ("deaths", 0, "age > 80", "The oldest seem to be left out"),
    ],
)
def test_a_wrong_figure_stops_a_fit(tables, kind, factor, where, words):
    text = errors(times(tables, kind, factor, where))
    assert text.startswith(f"{kind}.csv")
    assert words in text


def test_immigration_times_ten_stops_a_fit(tables):
    text = errors(times(tables, "migration_totals", 10, "year == 2024", "immigration"))
    assert all(words in text for words in ("immigration in 2024", "the population's growth"))


@pytest.mark.parametrize("where", ["year == 2024", "year == 2010", "year > 0"])
@pytest.mark.parametrize("kind", ["population", "deaths"])
def test_swapped_sexes_stop_a_fit(tables, kind, where):
    found = findings(bp.load(sexes_swapped(tables, kind, where)))
    assert any(one.fatal and one.kind == kind and "swapped" in one.text for one in found)


def test_heaping_and_a_copied_year_are_doubtful(tables):
    heaped = bp.load(times(tables, "population", 1.6, "age % 5 == 0 and 20 < age < 80"))
    assert "age heaping in 1985-2025" in " ".join(doubts(heaped))
    deaths = tables["deaths"]
    copy = pd.concat([deaths.query("year < 2024"), deaths.query("year == 2023").assign(year=2024)])
    copied = bp.load({**tables, "deaths": copy})
    assert "a copy of the other" in " ".join(doubts(copied))
    assert bp.check(heaped).errors == bp.check(copied).errors == []


@pytest.mark.parametrize(("year", "stops"), [(2025, []), (2024, [False]), (2020, [False])])
def test_years_after_today(tables, year, stops):
    found = list(future_years(tables, "1-january", date(year, 3, 1)))
    assert [one.fatal for one in found] == stops
    assert all(f"--last-year {year - 1}" in one.text for one in found)


def test_a_projection_is_doubtful_until_it_is_cut_off(tables):
    ahead = date.today().year + 10 - 2025
    data = bp.load({kind: t.assign(year=t["year"] + ahead) for kind, t in tables.items()})
    assert "someone's projection" in bp.check(data).warnings[0]
    assert bp.check(data).errors == []
    assert doubts(data.through(date.today().year - 1)) == []


def test_chance_explains_a_tiny_population(tables):
    rng = np.random.default_rng(1)
    tiny = {
        kind: tables[kind].assign(count=rng.poisson(tables[kind]["count"] / 100))
        for kind in ("population", "deaths", "births")
    }
    assert [one.text for one in findings(bp.load(tiny)) if one.year] == []


@pytest.mark.parametrize(
    ("factor", "where"), [(30, "sex == 'male' and 18 <= age < 45"), (1.8, "age >= 50")]
)
def test_a_war_or_a_pandemic_is_only_flagged(tables, factor, where):
    report = bp.check(times(tables, "deaths", factor, f"year == 2024 and {where}"))
    assert report.errors == []
    assert "war, epidemic or disaster" in " ".join(report.warnings)


def test_newborn_who_are_lost_with_the_older_children_do_not_belie_the_births(tables):
    for kind in ("births", "births_by_sex"):
        tables = times(tables, kind, 1.5, "year == 2020")
    assert "births" in errors(tables)
    small_children = "year > 2020 and 2016 <= year - age <= 2020"
    assert errors(times(tables, "population", 0.85, small_children)) == ""


def test_a_baby_boom_that_the_population_shows_is_real(tables):
    for kind in ("births", "births_by_sex"):
        tables = times(tables, kind, 2, "year == 2020")
    assert "births" in errors(tables)
    assert errors(times(tables, "population", 2, "year - age == 2021")) == ""


@pytest.mark.parametrize(
    ("kind", "factor", "where", "words"),
    [
        ("population", 10, "year == 2025 and sex == 'male' and age == 20", "aged 20-24 in 2025"),
        ("population", 0.3, "year == 2025", "of all ages in 2025"),
        ("births", 2, "year == 2020", "in 2020-2024"),
        ("deaths", 2, "year == 2020", "in 2020-2024"),
        ("deaths", 0, "age >= 80", "leave them empty"),
    ],
)
def test_five_year_data(five_years, kind, factor, where, words):
    assert bp.check(five_years).errors == []
    column = "count" if kind == "population" else "rate"
    spoilt = replace(five_years, tables=times(five_years.tables, kind, factor, where, column))
    assert words in " ".join(bp.check(spoilt).errors)


@pytest.mark.parametrize(
    ("kind", "where"), [("population", "sex == 'male' and age == 40"), ("births", "age > 0")]
)
def test_a_slip_in_one_region_names_it(regions, kind, where):
    given = {key: regions.regional.tables[key] for key in ("population", "deaths", "births")}
    name, year = given[kind]["region"].iloc[0], given[kind]["year"].max()
    assert errors(given) == ""
    spoilt = times(given, kind, 10, f"region == '{name}' and year == {year} and {where}")
    assert f"in {name} in {year}" in errors(spoilt)


def test_a_leap_in_moves_is_doubtful(regions):
    given = {kind: regions.regional.tables[kind] for kind in ("population", "deaths", "births")}
    name, other = given["population"]["region"].unique()[:2]
    moves = {"origin": name, "destination": other, "year": range(2015, 2025)}
    report = bp.check({**given, "moves": pd.DataFrame(moves).assign(count=[500] * 9 + [5000])})
    assert report.errors == []
    assert any(text.startswith("moves.csv") and name in text for text in report.warnings)


@pytest.mark.parametrize("column", ["count", "rate"])
def test_deaths_alone_of_one_sex_from_age_55(example, tables, column):
    lived = tables["population"].rename(columns={"count": "exposure"})
    deaths = tables["deaths"].merge(lived).query("sex == 'female' and 55 <= age < 100")
    if column == "rate":
        deaths = deaths.assign(rate=deaths["count"] / deaths["exposure"])
        deaths = deaths.drop(columns=["count", "exposure"])
    assert doubts(replace(example, tables={"deaths": deaths})) == []
    spoilt = times({"deaths": deaths}, "deaths", 2, "year == 2024", column)
    (found,) = findings(replace(example, tables=spoilt))
    assert (found.fatal, found.kind, found.year) == (True, "deaths", 2024)


def test_births_alone(example, tables):
    births = {"births": tables["births"]}
    assert doubts(replace(example, tables=births)) == []
    (found,) = findings(replace(example, tables=times(births, "births", 0.5, "year == 2024")))
    assert (found.fatal, found.kind, found.year) == (True, "births", 2024)


def test_what_is_confirmed_is_flagged_and_stops_no_fit(command, tables, tmp_path):
    spoilt, folder = times(tables, "births", 2, "year == 2024"), tmp_path / "data"
    write_data(bp.load(spoilt), folder)
    status, _, said = command("check", folder)
    assert status == 2
    line = re.search(r"confirmed = \[.*?\]", said)[0]
    (folder / "about.toml").write_text(line)
    assert command("check", folder)[0] == 0
    assert doubts(bp.load(folder))[0].startswith("Confirmed as real: births.csv")
    write_data(bp.load(folder), tmp_path / "copy")
    assert bp.load(tmp_path / "copy").confirmed == ("births 2024",)


@pytest.mark.parametrize(
    ("entry", "stops"),
    [("births", False), ("births 2020-2024", False), ("births 2023", True), ("deaths 2024", True)],
)
def test_a_confirmation_covers_only_its_table_and_years(tables, entry, stops):
    assert bool(errors(times(tables, "births", 2, "year == 2024"), confirmed=entry)) == stops


@pytest.mark.parametrize(
    ("about", "words"),
    [
        ('confirmed = ["birth 2024"]', "not a table"),
        ('confirmed = ["births 2024-2020"]', "not a table and its years"),
        ("confirmed = true", "must be a list"),
        ('[import.births]\nconfirmed = ["births 2024"]', "to the top"),
    ],
)
def test_a_wrong_confirmation_is_refused(folder, about, words):
    (folder / "about.toml").write_text(about)
    with pytest.raises(bp.InputError, match=words):
        bp.load(folder)


def ending_in_a_total(tables, kind, factor):
    """The last year of `kind` is left out, and its total is given apart."""
    total = factor * tables[kind].query("year == 2024")["count"].sum()
    kept = {name: table for name, table in tables.items() if name != "births_by_sex"}
    return kept | {kind: tables[kind].query("year < 2024")}, total


@pytest.mark.parametrize("factor", [0.5, 1, 2])
@pytest.mark.parametrize("kind", ["births", "deaths"])
def test_a_later_total_is_listed_and_held_against_the_years_before(tables, kind, factor):
    given, total = ending_in_a_total(tables, kind, factor)
    given["vital_totals"] = pd.DataFrame({"year": [2024], kind: total})
    report = bp.check(given)
    assert report.coverage.loc["vital_totals", "last year"] == f"{total:,.0f} {kind}"
    assert report.warnings == []
    assert [f"for {kind} in 2024" in text for text in report.errors] == [True] * (factor != 1)
    assert errors(given, confirmed="vital_totals 2024") == ""


def test_a_lone_year_of_births_by_sex_is_held_against_births_by_age(tables):
    given, total = ending_in_a_total(tables, "births", 2)
    given["births_by_sex"] = pd.DataFrame({"year": 2024, "sex": list(SEXES), "count": total / 2})
    assert 'confirmed = ["births_by_sex 2024"]' in errors(given)


@pytest.mark.parametrize(
    "text", ["Year,Live births,Deaths\n2025,5100,4200\n", "Year,Deaths\n2024,4100\n2025,4200\n"]
)
def test_totals_are_imported(folder, tmp_path, text):
    (tmp_path / "download.csv").write_text(text)
    bp.import_files(tmp_path / "download.csv", folder, "vital_totals")
    assert bp.check(folder).coverage.loc["vital_totals", "last year"].endswith("4,200 deaths")
