"""One invented population of 3,900, which doubles in a year, in the manners of several offices."""

import json
import re
from itertools import product
from pathlib import Path

import pytest

import bayespop as bp

DOWNLOADS = Path(__file__).parents[4] / "shared" / "data" / "downloads"
MEN, WOMEN = [110, 120, 130, 1640], [100, 110, 120, 1570]
AGES = ["0", "1", "2", "3+"]
JANUARY, JULY, DECEMBER = {2021: 3900, 2022: 7800}, {2022: 5850}, {2022: 3900, 2023: 7800}


def text(*rows):
    return "".join(";".join(map(str, row)) + "\n" for row in rows)


def long(head, row, sexes=("Male", "Female"), ages=AGES):
    """A third sex and a fifth age are the totals."""
    figures = [[*x, sum(x)] for x in (MEN, WOMEN, list(map(sum, zip(MEN, WOMEN, strict=True))))]
    cells = product((2021, 2022), enumerate(sexes), enumerate(ages))
    rows = (row(y, sex, age, figures[i][j] * (y - 2020)) for y, (i, sex), (j, age) in cells)
    return text(head.split(";"), *rows)


def plain(*arguments, **options):
    return long("Year;Sex;Age;Value", lambda *cell: cell, *arguments, **options)


def across(headings):
    return text(["Year", *headings], [2021, *MEN, *WOMEN], [2022, *(2 * n for n in MEN + WOMEN)])


def by_age(row, ages=AGES):
    return [row(*cell) for cell in zip(ages, MEN, WOMEN, strict=True)]


def sections(head, sexes, row):
    return text(
        head,
        *(
            line
            for sex, figures in zip(sexes, (MEN, WOMEN), strict=True)
            for line in ([sex], *map(row, AGES, figures))
        ),
    )


LAYOUTS = {
    "initials H and M": (plain(("H", "M", "HM")), JANUARY),
    "initials H and F": (plain(("H", "F")), JANUARY),
    "Czech": (plain(("Muži", "Ženy", "Celkem")), JANUARY),
    "Hungarian": (
        sections(["Korév", 2021, 2022], ("Férfi", "Nő"), lambda a, n: (a, n, 2 * n)),
        JANUARY,
    ),
    "totals that name a sex": (
        sections(
            ["Series", 2021, 2022],
            ("Total Male Residents", "Total Female Residents"),
            lambda a, n: (a, n, 2 * n),
        ),
        JANUARY,
    ),
    "ages in words": (plain(ages=["Á 1. ári", "1 - <2", ".2", "3 and upwards"]), JANUARY),
    "a group without numbers": (
        plain(ages=[*AGES, "Total"]) + "2021;Male;Working age;9\n",
        JANUARY,
    ),
    "ages in brackets beside serial codes": (
        long(
            "Year;Sex;Age code;Age;Number",
            lambda y, s, a, n: (y, s, f"Age{int(a[0]) + 1}", f"[{a}]", n),
        ),
        JANUARY,
    ),
    "figures before the codes": (
        long("v4_0;calendar-years;Time;Sex;Age", lambda y, s, a, n: (n, y, y, s, a)),
        JANUARY,
    ),
    "a blank first column": (
        long("Notes;July 1st Estimates;Sex;Age;Population", lambda *cell: ("", *cell)),
        JULY,
    ),
    "a date of its own": (
        long("Time;Sex;Age;Value", lambda y, *rest: (f"Oct.1,{y}", *rest)),
        {2022: 0.75 * 3900 + 0.25 * 7800},
    ),
    "half-years": (
        long("Time;Sex;Age;Value", lambda y, *rest: (f"{y}H1", *rest)) + "2021H2;Male;0;5\n",
        JANUARY,
    ),
    "quarters over a stepped stub": (
        sections(["", "", "2021Q1", "2022Q1"], ("Men", "Women"), lambda a, n: ("", a, n, 2 * n)),
        JANUARY,
    ),
    "a month in a note": (plain() + "\nNote: figures are as at end-June of each year.\n", JULY),
    "a date in a column": (
        long("Year;Sex;Age;Reference;Value", lambda y, s, a, n: (y, s, a, "31 December", n)),
        DECEMBER,
    ),
    "a unit in a column": (
        long("Year;Sex;Age;UNIT_MULT;Value", lambda y, s, a, n: (y, s, a, 3, f"{n / 1000:.4f}")),
        JANUARY,
    ),
    "headings such as m_0": (across(f"{s}_{a}" for s, a in product("mf", AGES)), JANUARY),
    "ages within phrases": (
        across(f"Population ages {a}, {s}" for s, a in product(("male", "female"), AGES)),
        JANUARY,
    ),
    "another name for both sexes": (
        text(
            ["Age", "Population (Person) 2021", "Male (Person) 2021", "Female (Person) 2021"],
            *by_age(lambda a, m, f: (a, m + f, m, f)),
        ),
        {2021: 3900},
    ),
    "years in two rows of the header": (
        {
            "Estimates": [
                ["Age", "April 1, 2020 Estimates Base", None, "Population (as of July 1)"],
                [None, None, None, 2021, None, 2022],
                [None, *["Male", "Female"] * 3],
                *by_age(lambda a, m, f: [a, 1, 1, m, f, 2 * m, 2 * f]),
            ]
        },
        JULY,
    ),
    "a table folded in two": (
        {
            "Table": [
                ["Population at 31 December 2021"],
                ["Age", "Males", "Females", None, "Age", "Males", "Females"],
                [0, 110, 100, None, 2, 130, 120],
                [1, 120, 110, None, "3+", 1640, 1570],
            ]
        },
        {2022: 3900},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_population(read, name):
    content, totals = LAYOUTS[name]
    table = read(content)
    assert table.groupby("year")["count"].sum().to_dict() == pytest.approx(totals)
    first = table[table["year"] == min(totals)]
    assert first["age"].tolist() == AGES * 2
    assert (3900 * first["count"] / first["count"].sum()).tolist() == pytest.approx(WOMEN + MEN)


def test_life_tables_side_by_side_give_their_rates(read):
    rows = [["Males", *[None] * 4, "Females"], ["age", "mx", "qx", "dx", None] * 2]
    rows += [[age, 0.02, 0.0198, 1980, None, age, 0.01, 0.00995, 995] for age in range(3)]
    assert read({"2021": rows}, "deaths")["rate"].tolist() == [0.01] * 3 + [0.02] * 3


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text(["Sex", "Age", "2020-21"], ["Male", 0, 5], ["Male", 1, 6]), "'2020-21' is not under"),
        (plain() + "2021;Male;0-1;999\n", "the ages 0-1 do not add up"),
        (plain(("Male", "Female", "Total")).replace(";3210", ";4210"), "the sexes do not add up"),
        (plain() + "2021;Male;Pupils;9\n", "--rename LABEL=omit"),
        ("<html><table>" + "<tr><td>1<td>2" * 20, "save it as xlsx"),
        ("On 30 June and 31 December\n" + plain(), "mentions both 30 June and 31 December"),
    ],
    ids=lambda value: value[:30],
)
def test_what_would_be_misread_is_refused(read, content, words):
    with pytest.raises(bp.InputError, match=re.escape(words)):
        read(content)


def test_a_label_can_be_omitted(read):
    table = read(plain() + "2021;Male;Pupils;9\n", rename={"Pupils": "omit"})
    assert table["count"].sum() == 3900 + 7800


@pytest.mark.parametrize(("name", "offered"), [("Region", True), ("Variant", False)])
def test_a_sum_is_offered_only_for_what_parts_a_population(read, name, offered):
    head = f"{name};Year;Sex;Age;Value"
    one, other = (long(head, lambda *cell, x=x: (x, *cell)) for x in ("High", "Low"))
    with pytest.raises(bp.InputError, match=f"--select {name}=High") as error:
        read(one + other.partition("\n")[2])
    assert ("--sum" in str(error.value)) == offered


def test_the_summary_names_missing_years_sexes_and_ages(read):
    later = "2024;Male;0;1\n2024;Male;2;1\n2024;Male;3+;1\n"
    read(plain() + later)
    assert read.report.warnings == [
        "Population: there are no figures for 2023.",
        "Population: females have no figures in 2024.",
        "Population: figures are missing at age 1, in 2024.",
    ]


def jsonstat(values, unit=None, **more):
    labels = {"contents": ["Deaths"], "year": ["2021"], "sex": ["Men", "Women"], "age": AGES[:2]}
    dimensions = {name: {"category": {"index": index}} for name, index in labels.items()}
    dimensions["contents"]["category"]["unit"] = {"Deaths": unit or {}}
    return {"id": list(labels), "dimension": dimensions, "value": values, **more}


@pytest.mark.parametrize(
    ("values", "status"),
    [
        ([5, None, None, 7], {"1": "-", "2": ".."}),
        ([5, None, None, 7], [None, "-", "..", None]),
        ({"0": 5, "3": 7}, {"1": "-"}),
    ],
)
def test_a_null_with_the_status_nil_is_zero(read, values, status):
    table = read(json.dumps(jsonstat(values, status=status)), "deaths").dropna()
    assert table[["age", "count"]].to_numpy().tolist() == [[1, 7], [0, 5], [1, 0]]


@pytest.mark.parametrize("unit", [{"base": "thousand persons"}, {"multiplier": 3}])
def test_the_unit_of_a_category_and_a_bundle(read, unit):
    bundle = json.dumps({"old": jsonstat([9] * 4), "new": jsonstat([1, 2, 3, 4], unit)})
    with pytest.raises(bp.InputError, match="--select dataset="):
        read(bundle, "deaths")
    assert read(None, "deaths", select={"dataset": "new"})["count"].tolist() == [3e3, 4e3, 1e3, 2e3]


@pytest.mark.parametrize(
    ("keywords", "data", "counts"),
    [
        ('UNITS="1 000 persons";', "1 2 3 4;", [3000, 4000, 1000, 2000]),
        ("", "1;2;\n3;4;", [3, 4, 1, 2]),
        ('DATASYMBOLNIL="nil";', '1,"nil",3,"-";', [3, 0, 1, 0]),
        ('KEYS("sex")=CODES;KEYS("age")=VALUES;', '"2","0",3\n"1","1+",2;', [3, 0, 0, 2]),
    ],
)
def test_the_keywords_of_pc_axis(read, keywords, data, counts):
    head = 'STUB="sex","age";HEADING="year";VALUES("sex")="men","women";CODES("sex")="1","2";'
    head += 'VALUES("age")="0","1+";TIMEVAL("year")=TLIST(A1),"2021";'
    assert read(f"{head}{keywords}\nDATA=\n{data}")["count"].tolist() == counts


def test_eurostat_warns_of_territory_breaks_and_years_without_ages(read):
    rows = ["age,sex,geo\\TIME_PERIOD\t1989\t1990\t1991"]
    for sex in "FM":
        rows += [
            f"TOTAL,{sex},DE\t9\t10\t30",
            f"Y_LT1,{sex},DE\t:\t1\t3 b",
            f"Y_GE1,{sex},DE\t:\t9\t27",
        ]
    # The sexes of a year that is left out need not add up.
    assert read("\n".join([*rows, "TOTAL,T,DE\t50\t20\t60"]), "immigration")["count"].sum() == 80
    warnings = " ".join(read.report.warnings)
    for words in ("West Germany up to 1990", "break in the series in 1991", "left out 1989"):
        assert words in warnings


def test_yearly_totals_of_the_fertility_database_are_not_taken_for_births_by_age(tmp_path):
    (tmp_path / "UTObirthsRR.txt").write_text(
        "Births\n\nYear Age Total\n2020 20 5.0\n2020 21 7.0\n"
    )
    (tmp_path / "UTOtotbirthsRR.txt").write_text("Births\n\nYear Total\n2020 12.0\n")
    assert bp.import_files(tmp_path, tmp_path / "out").coverage.loc["births", "ages"] == "20 to 21"


@pytest.mark.skipif(not DOWNLOADS.is_dir(), reason="the downloads are not beside the checkout")
def test_no_deaths_at_statistics_norway_is_zero(read):
    table = read((DOWNLOADS / "ssb" / "10325_deaths_jsonstat1.json").read_bytes(), "deaths")
    assert (len(table.dropna()), (table["count"] == 0).sum() >= 34) == (39 * 2 * 106, True)
