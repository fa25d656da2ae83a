"""Dates, units and measures as titles and notes put them."""

import pytest

import bayespop as bp

TABLE = "sex;age;2021;2022\nmale;0-59;100;200\nmale;60+;100;200\n"
RATES = "sex;age;2021\nmale;50;0,4\nmale;51;0,4\n"
SAYINGS = {
    "1 January": "Population 2021-2022, published 30 June 2023; Befolkningen primo året",
    "31 December": "Population 12/31; On Dec. 31; Folketal ultimo året; Väestö 31.12.; Ludność, "
    "stan w dniu 31 XII; Bevolking aan het eind van het jaar; Population en fin d'année",
    "the middle": "June estimates; Population, end of June; Durchschnittsbevölkerung; Popolazione "
    "residente media; Popolazione a metà anno; População média anual; Meðalmannfjöldi; Počet "
    "obyvatel k 1. 7.; Average number of inhabitants; In the middle of year; Medelfolkmängd",
}
TOTALS = {
    "1 January": {2021: 200, 2022: 400},
    "31 December": {2022: 200, 2023: 400},
    "the middle": {2022: 300},
}


@pytest.mark.parametrize(
    ("day", "title"), [(day, title) for day, all_ in SAYINGS.items() for title in all_.split("; ")]
)
def test_the_date_in_a_title(read, day, title):
    assert read(f"{title}\n{TABLE}").groupby("year")["count"].sum().to_dict() == TOTALS[day]


@pytest.mark.parametrize(
    ("note", "day"),
    [
        ("Figures refer to 31 December.", "31 December"),
        ("Estimates as at 30 June 2022.", "the middle"),
        ("Last updated 31 December 2022", "1 January"),
        ("From 1 July 2011 the census is the base.", "1 January"),
    ],
)
def test_the_date_in_a_note(read, note, day):
    assert read(f"{TABLE}\n{note}\n").groupby("year")["count"].sum().to_dict() == TOTALS[day]


@pytest.mark.parametrize(
    ("title", "factor"),
    [
        ("Population [1000]", 1e3),
        ("População (milhares)", 1e3),
        ("Bevolking x 1 000", 1e3),
        ("Population (rounded to nearest thousand)", 1),
        ("Population in hundreds", 1e2),
        ("Population (ten thousands)", 1e4),
        ("Population (millions)", 1e6),
    ],
)
def test_the_unit_of_counts(read, title, factor):
    assert read(f"{title}\n{TABLE}")["count"][0] == 100 * factor


@pytest.mark.parametrize(
    ("title", "rate"),
    [
        ("Deaths /1000", 4e-4),
        ("Mortality (‰)", 4e-4),
        ("Deaths per million", 4e-7),
        ("Dödsrisker, promille", 4e-4 / (1 - 2e-4)),
        ("Chance of dying within a year", 0.5),
    ],
)
def test_the_unit_and_measure_of_deaths(read, title, rate):
    assert read(f"{title}\n{RATES}", "deaths")["rate"][0] == pytest.approx(rate)


def test_survival_is_not_taken_for_mortality(read):
    with pytest.raises(bp.InputError, match="holds survival"):
        read(f"Probability of surviving\n{RATES}", "deaths")
