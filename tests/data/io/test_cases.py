"""The invented files of cases/, each in the layout of a real office's download."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.demography.life_table import infant_years_lived

CASES = Path(__file__).parent / "cases"
MID_YEARS = {2021: 1230, 2022: 1290}


@pytest.mark.parametrize(
    ("file", "options", "totals", "words"),
    [
        ("abs-time-series/pop.xlsx", {}, {2021: 603, 2022: 609}, "30 June, from its labels"),
        ("coded-ages/pop.csv", {}, {2020: 14000, 2021: 14000}, "1 January, assumed"),
        ("eurostat-xlsx/pop.xlsx", {}, {2021: 600, 2022: 640, 2023: 680}, "1 January, from"),
        ("genesis-ages/pop.csv", {}, {2021: 1866, 2022: 1866}, "31 December, from its labels"),
        ("june-population/annual_jun.csv", {}, MID_YEARS, "30 June, from 'annual-jun'"),
        ("june-population/average.csv", {}, MID_YEARS, "the mean of the year"),
        ("june-population/dates.csv", {}, MID_YEARS, "30 June, from its labels"),
        ("june-population/june30.csv", {}, MID_YEARS, "'30 june' in its title"),
        (
            "june-population/june30.csv",
            {"date": "1-january"},
            {2020: 1200, 2021: 1260, 2022: 1320},
            "1 January, as you said",
        ),
        ("june-population/mid.csv", {}, {2022: 1200}, "Warning: The population is that of 1 July"),
        ("mean-year-ended/pop.csv", {}, MID_YEARS, "the mean of the year"),
        ("px-german-date/pop.px", {}, {2021: 1200, 2022: 1240}, "31 December"),
        ("quarter-end/pop.csv", {}, {2021: 1380, 2022: 1620}, "31 December"),
        ("sheet-per-sex/pop.xlsx", {"select": {"Code": "X01"}}, {2022: 2000}, "from 'mid-2022'"),
        ("stacked-blocks/pop.xlsx", {"select": {"region": "North"}}, {2020: 200}, "assumed"),
        ("wonder-totals/births.csv", {"kind": "births"}, {2021: 1000, 2022: 1000}, "total of all"),
        ("xml-spreadsheet/pop.xls", {}, {2021: 1200}, "a spreadsheet"),
        ("year-dot-month/pop.csv", {"date": "30-june"}, {2024: 1200}, "30 June"),
        ("year-dot-month/pop.csv", {"date": "31-july"}, {2025: 1220}, "5 months off"),
    ],
)
def test_each_case_gives_its_totals(read, file, options, totals, words):
    table = read((CASES / file).read_bytes(), **options)
    assert table.groupby("year")["count"].sum().to_dict() == totals
    assert words in repr(read.report)
    if "sex" in table:
        assert table.groupby("sex")["count"].sum().tolist() == [sum(totals.values()) / 2] * 2


def test_the_command_that_is_printed_for_coded_sexes_takes_the_estimates_alone(command, tmp_path):
    file = CASES / "census-agesex" / "agesex.csv"
    status, _, errors = command("import", file, "--as", "population", "--out", tmp_path)
    assert (status, "--sum" in errors) == (2, False)
    printed = shlex.split(errors.partition("is then:")[2])
    status, output, _ = command(*printed[1:])
    assert (status, "that of 1 July" in output) == (0, True)
    totals = pd.read_csv(tmp_path / "population.csv").groupby("year")["count"].sum()
    assert totals.to_dict() == {2021: (1206 + 1260) / 2, 2022: (1260 + 1320) / 2}


def test_months_are_never_taken_for_a_year(read):
    with pytest.raises(bp.InputError, match=r"is by month.*--date"):
        read((CASES / "year-dot-month/pop.csv").read_bytes())


def test_per_one_thousand_in_words(read):
    rates = read((CASES / "per-one-thousand/table.csv").read_bytes(), "births")
    np.testing.assert_allclose(5 * rates.groupby("year")["rate"].sum(), [1.52] * 3)


def test_probabilities_of_dying_become_rates(read):
    table = read((CASES / "qx-as-rate/table.csv").read_bytes(), "deaths")
    rates = table.query("year == 2021 and sex == 'male'").set_index("age")["rate"]
    assert rates[99] == pytest.approx(0.422922 / (1 - 0.422922 / 2))
    assert np.isnan(rates[100])
    lived = infant_years_lived(np.full(2, rates[0]))[1]
    assert rates[0] / (1 + (1 - lived) * rates[0]) == pytest.approx(0.0001, rel=1e-8)
