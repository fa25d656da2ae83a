"""Stating a layout that cannot be guessed, and importing next year's file alike."""

import re
import tomllib

import pytest

import bayespop as bp

LAYOUT = {"cells": "B3:E", "header": "year,sex", "columns": "age,omit"}


def sheet(year=2020, men=10):
    return {
        "Data": [
            ["Run", 17, 4, 9, 1],
            [],
            [1, None, None, f"J{year}", None, None, "Check"],
            [2, "Kl.", "Nr", "M", "F", None, 5],
            [3, "0-64", 1, men, 11, None, 6],
            [4, "65+", 2, 20, 21, None, 7],
        ]
    }


def about(tmp_path):
    return tomllib.loads((tmp_path / "out/about.toml").read_text(encoding="utf-8"))


def test_a_stated_layout_is_recorded_and_serves_next_year(read, tmp_path):
    assert read(sheet(), **LAYOUT)["count"].tolist() == [11, 21, 10, 20]
    assert about(tmp_path)["import"]["population"].items() >= LAYOUT.items()
    table = read(sheet(2021, 12))
    assert (set(table["year"]), table["count"].tolist()) == ({2021}, [11, 21, 12, 20])
    assert "--columns age,omit" in read.report.notes[0]


def test_the_recipe_of_another_folder(read, command, tmp_path):
    read(sheet(), name="book.xlsx", **LAYOUT)
    start = ["import", tmp_path / "book.xlsx", "--out", tmp_path / "new", "--recipe"]
    assert command(*start, tmp_path / "out", "--as", "population", "--scale", "10")[0] == 0
    assert "2020,male,65+,200" in (tmp_path / "new/population.csv").read_text()
    assert "records no options for deaths" in command(*start, tmp_path / "out", "--as", "deaths")[2]


def test_a_recipe_is_not_used_for_another_kind_of_file_or_against_the_user(read, tmp_path):
    text = "Year,Age,Births\n2020,20,5\n2020,21,6\n"
    assert read(text, "births", scale=1000)["count"].sum() == 11000
    assert read(text.replace("Age", "Age of mother"), "births")["count"].sum() == 11
    assert "did not use" in read.report.warnings[0].lower()
    read(text, "births", scale=1000)
    assert read(text, "births", recipe="none")["count"].sum() == 11
    assert about(tmp_path) == {}


def test_a_year_and_a_waived_total_are_not_recorded_and_comments_stay(read, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/about.toml").write_text('# Mine\nname = "Utopia"\n')
    options = {"select": {"year": 2020}, "ignore_totals": True}
    for scale in (2, 3):
        read("Age,Births\n20,5\n21,6\n", "births", scale=scale, rename={"x": "y"}, **options)
    assert (tmp_path / "out/about.toml").read_text().startswith('# Mine\nname = "Utopia"\n')
    assert set(about(tmp_path)["import"]["births"]) == {"scale", "rename", "dimensions"}
    table = read(None, "births", select={"year": 2021})
    assert table.to_numpy().tolist() == [[2021, 20, 15], [2021, 21, 18]]


@pytest.mark.parametrize(
    ("line", "words"), [("colums = 'age'", "unknown key 'colums'"), ("scale = 'x'", "cannot be")]
)
def test_a_slip_in_a_recipe_is_named(read, tmp_path, line, words):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/about.toml").write_text(f"[import.births]\n{line}\n")
    with pytest.raises(bp.InputError, match=words):
        read("Age,2020\n20,5\n", "births")


def test_a_file_without_a_header_in_a_stated_encoding(read):
    rows = [
        "Łódź;2020;0-64;10;11",
        "Łódź;2020;65+;20;21",
        "Inne;2020;0-64;1;1",
        "Inne;2020;65+;1;1",
    ]
    options = {"header": "none", "columns": ["town", "year", "age", "male", "female"]}
    content = "\n".join(rows).encode("iso-8859-2")
    table = read(content, encoding="iso-8859-2", select={"town": "Łódź"}, **options)
    assert table["count"].tolist() == [11, 21, 10, 20]


def test_the_totals_check_a_stated_layout(read):
    text = "a,b,c,d,e\n2020,0-64,10,11,21\n2020,65+,20,21,41\n"
    assert read(text, header="omit", columns="year,age,male,female,total")["count"].sum() == 62
    with pytest.raises(bp.InputError, match="the sexes do not add up"):
        read(text, header="omit", columns="year,age,total,male,female")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cells": "5B"}, "as in B5:K120"),
        ({"columns": "age,a,b,c,d"}, "names 5 columns"),
        ({"header": "year,sex,a"}, "no figures under the 3 rows"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"date": "DAY"}, "Write a day"),
    ],
)
def test_a_slip_in_the_options_is_named(read, options, words):
    with pytest.raises(bp.InputError, match=re.escape(words)):
        read("Age,2020\n20,5\n", "births", **options)
