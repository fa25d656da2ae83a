"""Invented files of kinds that are easily misread, and the commands that their errors print."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import bayespop as bp

CASES = Path(__file__).parent / "cases"
BOTH = {2021: 1375, 2022: 1375}
CODE = "Area code"


def totals(table):
    return table.groupby("year")["count"].sum().to_dict()


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("two-geographies/areas.csv", {"select": {CODE: "Z9200"}}, {2021: 27500, 2022: 27500}),
        ("unspecified-age/census.csv", {"select": {"year": 2020}}, {2020: 13790}),
        ("age-minus-one/deaths.csv", {"kind": "deaths"}, {2021: 10000, 2022: 10000}),
        ("sheet-loop/book.xlsx", {"select": {CODE: "Z1"}}, {2020: 4125}),
        ("sheet-loop/book.xlsx", {"sum": CODE}, {2020: 4125}),
        ("first-sheet-suggested/book.xlsx", {"kind": "births"}, {2020: 21, 2021: 21}),
        ("summary-rows/table.csv", {}, BOTH),
        ("age-in-column-name/counties.csv", {"select": {"CTYNAME": "Vale"}}, {2021: 1375}),
        ("age-in-column-name/counties.csv", {"sum": "CTYNAME"}, {2021: 15125}),
        ("other-code-page/sjis.csv", {}, {2015: 1375, 2020: 1375}),
        ("other-code-page/sjis.csv", {"rename": {"年": "year"}}, {2015: 1375, 2020: 1375}),
        ("other-code-page/declared.px", {"select": {"area": "Долина"}}, BOTH),
        ("ages-as-dates/table.xlsx", {}, BOTH),
        ("split-years/deaths.csv", {"kind": "deaths"}, {2020: 136, 2021: 136}),
        ("px-split-note/table.px", {"select": {"area": "Vale"}}, BOTH),
        ("jsonstat-text-index/table.json", {}, {2021: 1375}),
        ("bad-first-cell/empty.csv", {}, {2023: 1360, 2024: 1460}),
    ],
)
def test_each_kind_gives_its_totals(read, file, options, expected):
    assert totals(read((CASES / file).read_bytes(), **options)) == pytest.approx(expected)


@pytest.mark.parametrize("file", ["age-in-column-name/rates.csv", "age-in-measure/rates.csv"])
def test_ages_inside_the_labels_of_rates(read, file):
    rates = read((CASES / file).read_bytes(), "births")
    assert (5 * rates.groupby("year")["rate"].sum()).tolist() == pytest.approx([1.5, 1.5])


@pytest.mark.parametrize(
    ("file", "options", "words"),
    [
        ("two-geographies/areas.csv", {"sum": CODE}, "come to 2 times 'Z9200'"),
        ("two-geographies/areas.csv", {"regions": CODE}, "come to 2 times 'Z9200'"),
        ("percent-fertility/percentASFR.txt", {"kind": "births"}, "each age's share"),
        ("both-sexes-only/table.csv", {}, "both sexes together only"),
        ("bad-first-cell/error.csv", {}, "line 2: value '#DIV/0!'"),
    ],
)
def test_what_cannot_be_read_is_named(read, file, options, words):
    with pytest.raises(bp.InputError, match=re.escape(words)):
        read((CASES / file).read_bytes(), **options)


def test_two_divisions_are_seen_without_their_whole(read):
    lines = (CASES / "two-geographies/areas.csv").read_text().splitlines()
    with pytest.raises(bp.InputError, match="some count the same people"):
        read("\n".join(line for line in lines if "Z9200" not in line), sum=CODE)


def test_regions_are_held_against_a_total_row(read):
    text = (CASES / "two-geographies/areas.csv").read_text().replace("Zedland", "Total")
    kept = [x for x in text.splitlines() if "Z0802" not in x]
    with pytest.raises(bp.InputError, match=r"come to 1\.3 times 'Total'"):
        read("\n".join(kept), regions="Area name")
    read("\n".join(x for x in kept if "Z1203" not in x), regions="Area name")
    assert "come to 0.75 times 'Total'" in read.report.warnings[0]


@pytest.mark.parametrize("whole", [100, 1])
def test_shares_of_fertility_are_refused_under_any_name(read, whole):
    rows = [f"{age},{f'{x * whole:g},' * 3}" for age, x in ((20, 0.255), (21, 0.745), ("Total", 1))]
    with pytest.raises(bp.InputError, match="each age's share"):
        read("\n".join(["Age,2020,2021,2022,", *rows]), "births")


@pytest.mark.parametrize(
    "text",
    [
        "count,age,sex,year\n1,0-64,male,2020\n2,65+,male,2020\n3,0-64,female,2020\n4,65+,female,2020",
        "2020,Age\n,Men\n1,0-64\n2,65+\n,Women\n3,0-64\n4,65+",
        "Age,2020,Remarks\nMen,,x\n0-64,1,x\n65+,2,x\n,,x\nWomen,,x\n0-64,3,x\n65+,4,x",
    ],
)
def test_figures_before_the_labels_and_remarks_after_them(read, text):
    assert read(text)["count"].tolist() == [3, 4, 1, 2]


@pytest.mark.parametrize(
    "label", ["Fertility Rate {} {}", "<b>Rate, {} to {} years</b>", "asfr.{}.{}"]
)
def test_ages_are_found_however_a_label_joins_them(read, label):
    head = ",".join(f'"{label.format(age, age + 4)}"' for age in range(15, 50, 5))
    rates = read(f"year,{head}\n2020{',0.05' * 7}", "births")
    assert rates["age"].tolist() == [f"{age}-{age + 4}" for age in range(15, 50, 5)]


def test_the_newborn_join_the_youngest(read):
    table = read((CASES / "age-minus-one/deaths.csv").read_bytes(), "deaths")
    assert set(table.query("age == '0-4'")["count"]) == {40}


def test_a_label_that_makes_up_the_total_is_the_unknown_age(read):
    text = (CASES / "unspecified-age/census.csv").read_text(encoding="utf-8")
    table = read(text.replace("No especificado", "Nezjištěno"), select={"year": 2020})
    assert totals(table) == pytest.approx({2020: 13790})


def test_the_total_of_the_columns_checks_the_ages_inside_their_names(read):
    text = (CASES / "age-in-column-name/counties.csv").read_text()
    with pytest.raises(bp.InputError, match="do not add up"):
        read(text.replace("790,390,400", "690,340,350"), select={"CTYNAME": "Vale"})


@pytest.mark.parametrize(
    ("file", "more", "expected"),
    [
        ("two-geographies/areas.csv", [], {2021: 27500, 2022: 27500}),
        ("two-geographies/areas.csv", ["--sum", CODE], {2021: 27500, 2022: 27500}),
        ("two-geographies/areas.csv", ["--regions", CODE], {2021: 27500, 2022: 27500}),
        ("sheet-loop/book.xlsx", [], {2020: 4125}),
        ("age-in-column-name/counties.csv", [], {2021: 1375}),
    ],
)
def test_the_command_that_is_printed_works(command, tmp_path, file, more, expected):
    errors = command("import", CASES / file, "--as", "population", "--out", tmp_path, *more)[2]
    assert command(*shlex.split(errors.partition("is then:")[2])[1:])[0] == 0
    assert totals(pd.read_csv(tmp_path / "population.csv")) == expected


def test_no_command_is_printed_that_would_fail(read):
    text = "region,year,sex,age,count\nA,2020,male,60-69,1\nA,2020,male,65-74,2\n"
    with pytest.raises(bp.InputError, match="partly overlap") as error:
        read(text + text.partition("\n")[2].replace("A", "B"))
    assert "bayespop import" not in str(error.value)
    assert "--sum" not in str(error.value)


def test_the_sex_may_stand_in_the_name_of_any_file(tmp_path):
    files = [tmp_path / "people_women.csv", tmp_path / "people_men.csv"]
    for n, file in enumerate(files):
        file.write_text(f"Age,2020\n0-64,{10 + n}\n65+,{20 + n}\n")
    bp.import_files(files, tmp_path / "out", "population")
    assert pd.read_csv(tmp_path / "out/population.csv")["count"].tolist() == [10, 20, 11, 21]


def test_split_years_start_a_folder_in_july_and_its_population_stays_there(read, tmp_path):
    read((CASES / "split-years/deaths.csv").read_bytes(), "deaths")
    assert (tmp_path / "out/about.toml").read_text() == 'population_date = "1-july"\n'
    people = read((CASES / "june-population/june30.csv").read_bytes())
    assert totals(people) == {2020: 1200, 2021: 1260, 2022: 1320}


def test_split_years_become_calendar_years_in_a_folder_of_january(read, tmp_path):
    read((CASES / "summary-rows/table.csv").read_bytes())
    text = "Sex,Age,2010-11,2011-12,2012-13\nmale,0+,10,20,40\nfemale,0+,10,20,40\n"
    assert totals(read(text, "deaths")) == {2011: 30, 2012: 60}
    assert not (tmp_path / "out/about.toml").exists()


def test_a_label_that_could_be_read_is_still_renamed(read):
    rename = {"2020/2021": "2021", 1: "15-29", 2: "30-49", "Typo": "50+"}
    table = read("Year,Age,Births\n2020/2021,1,5\n2020/2021,2,6\n", "births", rename=rename)
    assert table.to_numpy().tolist() == [[2021, "15-29", 5], [2021, "30-49", 6]]
    assert read.report.warnings == ["--rename found no 'Typo' in the files of births."]


def test_periods_of_years_stay_periods(read):
    table = read("Age,2010-2015,2015-2020\n15-29,40,50\n30-49,60,70\n", "births")
    assert table["year"].tolist() == ["2010-2014"] * 2 + ["2015-2019"] * 2


def test_a_population_of_july_is_not_moved_if_the_folder_is_to_have_that_date(read, tmp_path):
    shutil.copy(CASES / "june-population/june30.csv", tmp_path / "table.csv")
    assert totals(read(None, population_date="1-july")) == {2020: 1200, 2021: 1260, 2022: 1320}
    assert "1-july" in (tmp_path / "out/about.toml").read_text()
