"""The same made-up figures, laid out as offices and people lay them out."""

import gzip
import json
import zipfile
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayespop as bp
from bayespop.data.io.reading import limits

YEARS, SEXES, AGES = (2019, 2020), ("female", "male"), range(101)
SEEDED = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def count(year, sex, age):
    return 3000 - 29 * age + 7 * (year - 2019) + 3 * (sex == "male")


CLEAN = pd.DataFrame(
    [(*cell, float(count(*cell))) for cell in product(YEARS, SEXES, AGES)],
    columns=["year", "sex", "age", "count"],
)


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def total(year, age, sexes=SEXES):
    return sum(count(year, sex, a) for sex in sexes for a in (AGES if age is None else [age]))


def hmd(title="Utopia, Population size (abridged)\tLast modified: 01 Aug 2024; Protocol: v6"):
    rows = [
        (f"  {y}", f"{a}{'+' * (a == 100)}", *(f"{count(y, s, a)}.00" for s in SEXES), total(y, a))
        for y, a in product(YEARS, AGES)
    ]
    return f"{title}\n\n  Year   Age   Female   Male   Total\n" + lines(rows, "    ")


def pxweb():
    rows = [
        (f'"{a} år{" eller eldre" * (a == 100)}"', f'"{word}"', *(count(y, s, a) for y in YEARS))
        for a in AGES
        for s, word in zip(SEXES, ("Kvinner", "Menn"), strict=True)
    ]
    head = '"10000: Befolkning, etter alder, kjønn og år"\n\n'
    head += '"alder";"kjønn";"Personer 2019";"Personer 2020"\n'
    return (head + lines(rows, ";") + '\n"Kilde:"\n"Et byrå, 2021"\n').encode("latin-1")


def two_header_rows():
    rows = [["Table 1"], [], ["", "Women", "", "Men", "", "Total", ""], ["Age", *YEARS * 3]]
    rows.append(
        ["Total", *(total(y, None, s) for s in (SEXES[:1], SEXES[1:], SEXES) for y in YEARS)]
    )
    for a in AGES:
        rows.append([a, *(total(y, a, s) for s in (SEXES[:1], SEXES[1:], SEXES) for y in YEARS)])
    return [*rows, [], ["Source: made up"]]


def nested_in_one_column():
    rows = [["", *YEARS]]
    for heading, sexes in (("Total", SEXES), ("Females", SEXES[:1]), ("Males", SEXES[1:])):
        rows.append([heading, *(total(y, None, sexes) for y in YEARS)])
        rows += [[f"  {a} years", *(total(y, a, sexes) for y in YEARS)] for a in AGES]
    return lines(rows)


def stepped_stub():
    rows = [['" "', '" "', *YEARS]]
    for sex in SEXES:
        rows.append([sex])
        rows += [['" "', f"{a} years", *(count(y, sex, a) for y in YEARS)] for a in AGES]
    return lines(rows, ";")


def ages_across():
    rows = [
        (y if s == "female" else "", s, *(count(y, s, a) for a in AGES))
        for y in YEARS
        for s in SEXES
    ]
    return lines([("Year", "Sex", *AGES), *rows])


def eurostat_ages():
    named = {"TOTAL": AGES, "Y5-9": range(5, 10), "UNK": [], "Y_LT1": [0], "Y_OPEN": [100]}
    return named | {f"Y{a}": [a] for a in AGES[1:-1]}


def eurostat_cells():
    sexes = {"F": SEXES[:1], "M": SEXES[1:], "T": SEXES}
    for (age, ages), sex, geo in product(eurostat_ages().items(), sexes, ("UT", "XX")):
        yield (
            age,
            sex,
            geo,
            [sum(total(y, a, sexes[sex]) for a in ages) * (1 + (geo == "XX")) for y in YEARS],
        )


def eurostat_tsv():
    rows = [(f"A,NR,{a},{s},{g}", ": ", f"{v[0]} b", f"{v[1]} ") for a, s, g, v in eurostat_cells()]
    return lines([("freq,unit,age,sex,geo\\TIME_PERIOD", "2018 ", "2019 ", "2020 "), *rows], "\t")


def sdmx():
    head = "DATAFLOW,LAST UPDATE,freq,unit,age,sex,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    return head + lines(
        ("ESTAT:X(1.0)", "01/01/21 23:00:00", "A", "NR", a, s, g, y, v, "p" * (y == 2020))
        for a, s, g, values in eurostat_cells()
        for y, v in zip(YEARS, values, strict=True)
    )


def wpp():
    head = "SortOrder,LocID,Notes,ISO3_code,Location,VarID,Variant,Time,MidPeriod,AgeGrp,"
    head += "AgeGrpStart,AgeGrpSpan,PopMale,PopFemale,PopTotal\n"
    return head + lines(
        (
            *(place, 2, "Medium", y, y, f"{a}{'+' * (a == 100)}", a, 1 - 2 * (a == 100)),
            *(total(y, a, sexes) / 1000 for sexes in (SEXES[1:], SEXES[:1], SEXES)),
        )
        for place in (',900,,,"Lands, other"', "2,578,7,UTO,Utopia")
        for y, a in product((*YEARS, 2021), AGES)
    )


def px():
    """Dated 31 December, and by marital status."""
    ages = ",".join(f'"{a}{"+" * (a == 100)} år"' for a in AGES)
    values = (
        (count(y, s, a) - 5 if married else 5 for y in YEARS)
        for married, a, s in product((0, 1), AGES, SEXES)
    )
    return (
        'CHARSET="ANSI";\nTITLE="Antal; efter "\n"ålder";\nSTUB="civilstånd","ålder","kön";\n'
        'HEADING="år";\nVALUES("civilstånd")="ogifta","gifta";\nVALUES[en]("year")="x";\n'
        f'VALUES("ålder")={ages};\nVALUES("kön")="kvinnor",\n"män";\nVALUES("år")="2018","2019";\n'
        f'REFPERIOD="31 december respektive år";\nDATA=\n{lines(values, " ")};\n'
    ).encode("latin-1")


def jsonstat(sparse=False):
    def dimension(label, codes, names):
        index = {str(code): i for i, code in reversed(list(enumerate(codes)))}
        return {
            "label": label,
            "category": {"index": index, "label": dict(zip(map(str, codes), names, strict=True))},
        }

    values = [count(y, s, a) for s, a, y in product(SEXES, AGES, YEARS)]
    dimensions = {
        "Kjonn": dimension("kjønn", [2, 1], ["Kvinner", "Menn"]),
        "Alder": dimension("alder", AGES, [f"{a} år" for a in AGES]),
        "Tid": dimension("år", YEARS, map(str, YEARS)),
    }
    if sparse:
        older = {
            "dimension": dimensions | {"id": list(dimensions)},
            "value": dict(enumerate(values)),
        }
        return json.dumps({"dataset": older})
    return json.dumps({"id": list(dimensions), "dimension": dimensions, "value": values})


def regions():
    shares = {
        "00 Land": 1,
        "01 North": 0.75,
        "0101 Upper": 0.5,
        "0102 Lower": 0.25,
        "02 South": 0.25,
    }
    parts = [
        CLEAN.assign(count=CLEAN["count"] * share, region=name) for name, share in shares.items()
    ]
    return pd.concat(parts).to_csv(index=False)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (hmd, {}),
        (lambda: hmd().partition("\n\n")[2], {}),
        (lambda: gzip.compress(hmd().encode()), {}),
        (pxweb, {}),
        (lambda: lines(two_header_rows()), {}),
        (nested_in_one_column, {}),
        (stepped_stub, {}),
        (ages_across, {}),
        (CLEAN.to_csv, {}),
        (eurostat_tsv, {"select": {"geo": "UT"}}),
        (sdmx, {"select": {"geo": "ut"}}),
        (wpp, {"select": {"Location": "Utopia"}, "name": "WPP2020_Population.csv"}),
        (px, {}),
        (jsonstat, {}),
        (lambda: jsonstat(sparse=True), {}),
        (regions, {"sum": "region"}),
        (regions, {"select": {"region": "North,02"}}),
        (
            lambda: CLEAN.replace({"male": 1, "female": 2}).to_csv(index=False),
            {"rename": {1: "male", 2: "female"}},
        ),
        (
            lambda: CLEAN.rename(columns={"age": "edad"}).to_csv(index=False),
            {"rename": {"edad": "age"}},
        ),
        (lambda: CLEAN.assign(year=CLEAN["year"] - 1).to_csv(), {"date": "31-december"}),
        (lambda: CLEAN.assign(year=[f"31.12.{y - 1}" for y in CLEAN["year"]]).to_csv(), {}),
        (lambda: "In thousands\n" + CLEAN.assign(count=CLEAN["count"] / 1000).to_csv(), {}),
    ],
)
def test_every_layout_gives_the_clean_table(read, make, options):
    pd.testing.assert_frame_equal(read(make(), **options), CLEAN)


def test_a_workbook_and_an_archive(read, tmp_path):
    book = openpyxl.Workbook()
    for row in two_header_rows():
        book.active.append(row)
    book.create_sheet("Notes").append(["Made up"])
    book.save(tmp_path / "book.xlsx")
    pd.testing.assert_frame_equal(read(None, name="book.xlsx"), CLEAN)
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("../one.csv", pxweb())
        archive.write(tmp_path / "book.xlsx", "two.xlsx")
    with pytest.raises(bp.InputError, match="--select file="):
        read(None, name="both.zip")
    pd.testing.assert_frame_equal(read(None, name="both.zip", select={"file": "two.xlsx"}), CLEAN)


@settings(SEEDED, max_examples=40)
@given(
    across=st.lists(st.sampled_from(["year", "sex", "age"]), unique=True, max_size=2),
    order=st.permutations(["year", "sex", "age"]),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac-roman"]),
    sexes=st.sampled_from([("F", "M"), ("KVINNER", "MENN"), ("Women", "Men"), ("kvinnor", "män")]),
    age=st.sampled_from(["{}", "{} years", "Y{}", "{} år"]),
    marks=st.sampled_from(
        [("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", ".")]
    ),
    title=st.sampled_from(["", "People by age\n\n", "Table 3: people\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_dimension_anywhere_in_any_spelling(
    read, across, order, delimiter, encoding, sexes, age, marks, title, newline
):
    expected = CLEAN.assign(count=CLEAN["count"] + 0.5)
    spelled = expected.assign(
        sex=expected["sex"].map(dict(zip(SEXES, sexes, strict=True))),
        age=expected["age"].map(age.format),
        count=[f"{n:,.1f}".translate({44: marks[0], 46: marks[1]}) for n in expected["count"]],
    )
    table = spelled.set_index(order)["count"]
    text = title + (table.unstack(across) if across else table).to_csv(sep=delimiter)
    pd.testing.assert_frame_equal(read(text.replace("\n", newline).encode(encoding)), expected)


@settings(SEEDED, max_examples=150)
@given(
    make=st.sampled_from([px, jsonstat, pxweb, hmd, stepped_stub, nested_in_one_column]),
    edits=st.lists(
        st.tuples(
            st.one_of(st.integers(0, 400), st.integers(-60, 4000)),
            st.sampled_from([0, 1, 5, 60, 10**6]),
            st.text("\"';,=()[]{}:\n\t -+.019eaA\\", max_size=4),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_damaged_files_give_a_table_or_a_message(read, make, edits):
    content = make()
    content = content.encode() if isinstance(content, str) else content
    for place, cut, new in edits:
        content = content[:place] + new.encode() + content[place:][cut:]
    try:
        outcome = list(read(content))
    except bp.InputError as error:
        outcome = str(error)
    assert "count" in outcome if isinstance(outcome, list) else "table.csv" in outcome


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (eurostat_tsv(), '--select "geo=UT"'),
        (regions(), '--sum "region"'),
        ("<!DOCTYPE html><html><body>Log in</body></html>", "login page"),
        (CLEAN.drop(columns="sex").to_csv(index=False), "has no sex"),
        (CLEAN.replace({"male": 1, "female": 2}).to_csv(index=False), "--rename"),
        (pd.concat([CLEAN, CLEAN[:1]]).to_csv(index=False), "line 406: the same year"),
        ("year;sex;age;count\n2020;male;70;1.234\n", "--decimal"),
        ("year,sex,age,count\n2020,male,70,12\n2020,male,71,12,5\n", "line 3: the row's values"),
        (CLEAN.to_csv(index=False)[:-12], "line 405: the row's values"),
        ("year,sex,age,count\n2020,male,70,12\n2020,male,71,l2\n", "line 3: value 'l2'"),
        ("year,sex,age,count\n2020,male,60-69,12\n2020,male,65-74,9\n", "partly overlap"),
        ("year,sex,70,71\n2020,male,12,1x2\n", "line 2: value '1x2'"),
        (px()[:-40], "cut off"),
        (gzip.compress(hmd().encode())[:-50], "cannot be unpacked"),
    ],
    ids=lambda value: value if len(value) < 30 else "file",
)
def test_what_is_ambiguous_or_wrong_is_named(read, tmp_path, content, words):
    with pytest.raises(bp.InputError) as error:
        read(content)
    assert words in str(error.value)
    assert not (tmp_path / "out").exists()


def test_unknown_ages_are_spread_and_ages_reached_are_moved(read):
    head = "year,age,births\n2020,unknown,40\n"
    text = head + "2020,-19,20\n2020,20,100\n2020,21,200\n2020,22,80\n2020,Total,440\n"
    births = read(text, "births")
    assert births["age"].tolist() == ["15-19", "20", "21", "22"]
    np.testing.assert_allclose(births["count"], [22, 110, 220, 88])
    assert "Spread 40 of unknown age" in repr(read.report)
    np.testing.assert_allclose(
        read(text, "births", age_basis="reached")["count"], [77, 165, 154, 44]
    )
    with pytest.raises(bp.InputError, match="440 were read for 2020, where the file has 900"):
        read(text.replace("440", "900"), "births")
    read(None, "births", ignore_totals=True)
    assert "do not add up" in read.report.warnings[0]


def test_totals_of_migration_from_quarters_and_other_contents(read):
    rows = [["", *(f"{y}K{q}" for y in YEARS for q in range(1, 5))][:-1]]
    rows += [
        [name, *[n] * 7]
        for name, n in (("Innvandring", 30), ("Utvandring", 40), ("Nettoinnvandring", -10))
    ]
    assert read(lines(rows), "migration_totals").to_numpy().tolist() == [[2019, 120, 160]]


def test_a_mid_year_population_is_moved_to_1_january(read):
    moved = read(CLEAN.to_csv(), date="1-july")
    assert set(moved["year"]) == {2020}
    np.testing.assert_allclose(moved["count"], CLEAN.groupby(["sex", "age"])["count"].mean())


def test_importing_never_damages_a_folder(command, tmp_path):
    source, out = tmp_path / "table.txt", tmp_path / "out"
    source.write_text(hmd())
    arguments = ["import", source, "--as", "population", "--out", out]
    status, output, _ = command(*arguments)
    assert (status, "2019-2020" in output, "Left out the total" in output) == (0, True, True)
    before = (out / "population.csv").read_bytes()
    source.write_text(hmd().replace("3000.00", "3001.00"))
    assert "--overwrite" in command(*arguments)[2]
    source.write_text("nothing")
    assert command(*arguments, "--overwrite")[0] == 2
    assert [path.read_bytes() for path in out.iterdir()] == [before]


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_ROWS", "MOST_CELLS", "MOST_VALUES"])
def test_files_past_a_limit_are_refused(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5000 if limit == "MOST_BYTES" else 100)
    with pytest.raises(bp.InputError, match="the most that is read"):
        read(gzip.compress(hmd().encode()))


def test_a_folder_of_database_files_is_a_data_folder(example, tmp_path):
    (tmp_path / "STATS").mkdir()
    for kind, name in (
        ("population", "Population"),
        ("deaths", "Deaths_1x1"),
        ("births", "UTObirthsRR"),
    ):
        table = example.tables[kind].rename(columns=str.title)
        if kind == "births":
            table = table.rename(columns={"Count": "Total"})
        else:
            table = table.pivot(index=["Year", "Age"], columns="Sex", values="Count").reset_index()
        text = f"Utopia, {kind} by year and age\nLast modified: 01/01/2024\n"
        (tmp_path / "STATS" / f"{name}.txt").write_text(text + table.to_string(index=False))
    needed = bp.load({kind: example.tables[kind] for kind in ("population", "deaths", "births")})
    bp.import_files(tmp_path, tmp_path / "tidy")
    assert bp.load(tmp_path).digest == bp.load(tmp_path / "tidy").digest == needed.digest
