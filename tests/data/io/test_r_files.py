"""Invented figures in the layouts of the files of R's bayesPop."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayespop as bp

YEARS = [str(year) for year in range(1990, 2021, 5)]
PERIODS = [f"{year}-{year + 5}" for year in range(1990, 2040, 5)]
GROUPS = [*(f"{age}-{age + 4}" for age in range(0, 100, 5)), "100+"]
SHARES = dict(zip(GROUPS[3:10], (5, 20, 30, 25, 15, 4, 1), strict=True))
PLACES = {4: "Utopia", 8: "Erewhon", 12: "Arcadia"}


def write(folder, code="country_code", years=YEARS, periods=PERIODS, observed=6, ending=""):
    """Place n has n + 0.5 thousand women of each group, death rates of n / 1000, a TFR of n / 4."""

    def file(name, ages, columns, value, called="name", **more):
        rows = [
            {code: n, called: place, "age": age, **dict.fromkeys(columns, value(n, age)), **more}
            for n, place in PLACES.items()
            for age in ages
        ]
        table = pd.DataFrame(rows).dropna(axis="columns")
        table.to_csv(folder / f"{name}{ending}.txt", sep="\t", index=False)

    folder.mkdir()
    for more, sex in enumerate("FM"):
        file(f"pop{sex}", GROUPS, years, lambda n, _, more=more: n + 0.5 + more)
        file(f"mx{sex}", [0, 1, *range(5, 101, 5)], periods, lambda n, _: n / 1000)
    file("percentASFR", SHARES, periods, lambda _, age: SHARES[age], "country")
    file("tfr", [None], periods[:observed], lambda n, _: n / 4, **{"last.observed": 2018})
    return folder


@pytest.mark.parametrize("select", [{"country_code": 8}, {"name": "Erewhon"}])
def test_a_country_in_steps_of_five_years(tmp_path, select):
    report = bp.import_files(write(tmp_path / "r"), tmp_path / "out", select=select)
    data = bp.load(tmp_path / "out")
    people, deaths, births = (data.tables[kind] for kind in ("population", "deaths", "births"))
    assert (data.population_date, data.jump_off, report.warnings) == ("1-july", 2020, [])
    assert people.groupby("sex")["count"].mean().tolist() == [8500, 9500]
    assert (set(deaths["rate"]), deaths["last_year"].max()) == ({0.008}, 2019)
    assert deaths["last_age"][:3].tolist() == [0, 4, 9]
    np.testing.assert_allclose(5 * births.groupby("year")["rate"].sum(), [2] * 6)


def test_yearly_populations_are_those_of_the_end_of_the_year(tmp_path):
    years = [str(year) for year in range(2015, 2030)]
    folder = write(tmp_path / "r", years=years[:8], periods=years, observed=8, ending="1")
    bp.import_files(folder, tmp_path / "out", select={"country_code": 4})
    data = bp.load(tmp_path / "out")
    assert (data.population_date, data.jump_off) == ("1-january", 2023)
    assert data.tables["deaths"]["year"].max() == data.tables["births"]["year"].max() == 2022


def test_regions_get_counts_from_their_rates(tmp_path):
    folder = write(tmp_path / "r", "reg_code")
    bp.import_files(folder, tmp_path / "out")
    data = bp.load(tmp_path / "out")
    assert sorted(data.regions.labels) == ["12", "4", "8"]
    deaths, births = (data.regional.tables[x].query("region == '8'") for x in ("deaths", "births"))
    np.testing.assert_allclose(deaths.query("sex == 'male'")["count"], 5 * 9500 * 0.008)
    np.testing.assert_allclose(births.groupby("year")["count"].sum(), [5 * 8500 * 2 / 5] * 6)


def test_regions_may_come_with_the_rates_of_their_country(tmp_path):
    regions, nation = write(tmp_path / "regions", "reg_code"), write(tmp_path / "nation")
    files = [*regions.glob("pop*"), *nation.glob("[mt]*"), nation / "percentASFR.txt"]
    bp.import_files(files, tmp_path / "out", select={"country_code": 8})
    data = bp.load(tmp_path / "out")
    assert (len(data.regions.labels), set(data.tables["deaths"]["rate"])) == (3, {0.008})


def test_the_sex_is_in_the_name_and_whole_numbers_are_persons(tmp_path):
    files = sorted((Path(__file__).parent / "cases" / "file-per-sex").iterdir())
    bp.import_files(files, tmp_path, "population")
    table = pd.read_csv(tmp_path / "population.csv")
    assert table.groupby("year")["count"].sum().to_dict() == {2015: 1375, 2020: 1375}


def test_shares_need_their_tfr_and_must_add_up(tmp_path):
    shares = write(tmp_path / "r") / "percentASFR.txt"
    with pytest.raises(bp.InputError, match="Name it and tfr together"):
        bp.import_files(shares, tmp_path / "out", "births")
    shares.write_text(shares.read_text().replace("\t30\t", "\t3\t"))
    with pytest.raises(bp.InputError, match="adds up to 73, not 100"):
        bp.import_files(tmp_path / "r", tmp_path / "out", "births", select={"country_code": 4})


def test_a_scale_and_a_date_are_those_of_the_population(tmp_path):
    options = {"select": {"country_code": 4}, "scale": 10, "date": "1-january"}
    bp.import_files(write(tmp_path / "r"), tmp_path / "out", **options)
    data = bp.load(tmp_path / "out")
    assert (data.tables["population"]["count"].min(), data.population_date) == (45, "1-january")
    assert set(data.tables["deaths"]["rate"]) == {0.004}


def test_a_population_is_never_taken_for_deaths(tmp_path):
    with pytest.raises(bp.InputError, match=r"popF\.txt holds no deaths"):
        bp.import_files(write(tmp_path / "r").glob("*F.txt"), tmp_path / "out", "deaths")


def test_rates_alone_are_cut_at_today_with_a_warning(tmp_path):
    files = list(write(tmp_path / "r", periods=["2010-2015", "2095-2100"]).glob("mx*"))
    report = bp.import_files(files, tmp_path / "out", "deaths", select={"country_code": 4})
    assert set(pd.read_csv(tmp_path / "out/deaths.csv")["year"]) == {"2010-2014"}
    assert "may be projected" in report.warnings[0]
