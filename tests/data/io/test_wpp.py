"""`fetch wpp`, against a loopback server with invented figures in the layout of the UN's files."""

import gzip
import io
import re
import threading
import time
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

import bayespop as bp
from bayespop.data.areas import Areas
from bayespop.data.io.services import bulk, http

POPULATION = "WPP2024_Population1JanuaryBySingleAgeSex_Medium_1950-2023.csv.gz"
PROJECTED = POPULATION.replace("1950-2023", "2024-2100")
DEATHS = "WPP2024_DeathsBySingleAgeSex_Medium_1950-2023.csv.gz"
EXPOSURE = "WPP2024_PopulationExposureBySingleAgeSex_Medium_1950-2023.csv.gz"
FERTILITY, GROUPED = (f"WPP2024_Fertility_by_Age{n}.csv.gz" for n in (1, 5))
INDICATORS = "WPP2024_Demographic_Indicators_Medium.csv.gz"
LIFE_TABLES = [
    f"WPP2024_Life_Table_Complete_Medium_{x}_1950-2023.csv.gz" for x in ("Female", "Male")
]
UPDATE = "WPP2024_CSV_files_update.zip"
PLACES = {
    900: "1,900,,,,1,1,World,0,World",
    909: "2,909,,,,9,2,Geographic region,1840,Oceania",
    1835: "2,1835,,,,543,12,SDG region,1828,Oceania",
    905: "2,905,,,,21,2,Geographic region,1840,Northern America",
    906: "3,906,,,,30,3,Subregion,935,Eastern Asia",
    935: "3,935,,,,142,2,Geographic region,900,Asia",
    1200: ',1200,,,,,,,,"African, Caribbean and Pacific States"',
    954: ',954,"a, b",,,,3,Subregion,909,Micronesia',
    4: "4,4,,UTO,UT,4,4,Country/Area,954,Utopia",
    44: '5,44,2,ISL,NA,44,4,Country/Area,954,"Île, Nord (Free State of)"',
    408: "6,408,,PRK,KP,408,4,Country/Area,906,Dem. People's Republic of Korea",
    410: "7,410,,KOR,KR,410,4,Country/Area,906,Republic of Korea",
    583: "8,583,,FSM,FM,583,4,Country/Area,954,Micronesia (Fed. States of)",
    768: "9,768,,TGO,TG,768,4,Country/Area,918,Togo",
}
"""A location has `code` thousand women, and `code` + 1 thousand men, of each age.

The parent 918 has no rows, as in the UN's files. Which country lies where is invented.
"""
ESTIMATED, AGES = range(2019, 2024), [*range(100), "100+"]


def bulk_file(columns, figures, years=ESTIMATED, ages=AGES, variants=("Medium",)):
    head = (
        "\ufeffSortOrder,LocID,Notes,ISO3_code,ISO2_code,SDMX_code,LocTypeID,LocTypeName,ParentID,"
    )
    head += f"Location,VarID,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,{columns}"
    rows = [
        f"{PLACES[code]},2,{variant},{year},{year},{age},4,4,{figures(code, variant)}"
        for code, variant, year, age in product(PLACES, variants, years, ages)
    ]
    return gzip.compress("\r\n".join([head, *rows]).encode(), compresslevel=0)


def corrections():
    """Togo alone, in every year: 700 thousand of each sex and age, 1% of whom die."""
    files = {
        "Population1JanuaryBySingleAgeSex": ("PopMale,PopFemale", "700,700", AGES),
        "DeathsBySingleAgeSex": ("DeathMale,DeathFemale", "7,7", AGES),
        "Fertility_by_Age1": ("ASFR", "100", range(15, 50)),
        "Fertility_by_Age5": ("ASFR", "2", ["10-14"]),
        "Demographic_Indicators": ("Births,SRB", "2,100", [0]),
    }
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, (columns, figures, ages) in files.items():
            whole = bulk_file(columns, lambda *_, x=figures: x, range(2019, 2027), ages)
            head, *rows = gzip.decompress(whole).splitlines()
            own = b"\n".join([head, *(row for row in rows if b"Togo" in row)])
            archive.writestr(zipfile.ZipInfo(f"WPP2024_{name}_Medium_Update.csv"), own)
    return packed.getvalue()


@pytest.fixture(scope="module")
def published():
    def people(code, _):
        return f"{code + 1},{code},{2 * code + 1}"

    def fertility(ages):
        def rate(_, variant):
            return "60,1" if variant == "Medium" else "90,1"

        return bulk_file("ASFR,Births", rate, range(2019, 2027), ages, ("High", "Medium"))

    sexes = "PopMale,PopFemale,PopTotal"
    return {
        POPULATION: bulk_file(sexes, people),
        PROJECTED: bulk_file(sexes, people, range(2024, 2027)),
        EXPOSURE: bulk_file(sexes, people),
        DEATHS: bulk_file("DeathMale,DeathFemale", lambda n, _: f"{(n + 1) / 50},{n / 100}"),
        FERTILITY: fertility(range(15, 50)),
        GROUPED: fertility([f"{age}-{age + 4}" for age in range(15, 50, 5)]),
        INDICATORS: bulk_file("Births,SRB", lambda *_: "8.4,110", range(2019, 2027), [0]),
        UPDATE: corrections(),
    }


@pytest.fixture
def un(published, monkeypatch, tmp_path):
    """Each of its `cuts` breaks off one answer, after so many bytes. Waits are not waited."""
    state = SimpleNamespace(files=dict(published), asked=[], cuts=[], ranges=True, headers={})
    clock = SimpleNamespace(sleep=lambda _: None, monotonic=lambda: 0.0, time=time.time)
    monkeypatch.setattr(http, "time", clock)
    monkeypatch.setattr(bulk, "_BLOCK", 10_000)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("BAYESPOP_CACHE", str(tmp_path / "cache"))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name, start = self.path[1:], int(self.headers.get("Range", "bytes=0-")[6:-1])
            state.asked.append((name, start))
            if (content := state.files.get(name)) is None:
                return self.send_error(404)
            tag = f'"{hash(content)}"'
            start *= state.ranges and self.headers.get("If-Range", tag) == tag
            self.send_response(206 if start else 200)
            headers = {"ETag": tag, "Content-Length": len(content) - start, **state.headers}
            if start:
                headers["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
            for header, value in headers.items():
                self.send_header(header, str(value))
            self.end_headers()
            return self.wfile.write(content[start:][: state.cuts.pop(0) if state.cuts else None])

        def log_message(self, *_):
            pass

    def fetch(country="UTO", out="out", **options):
        options = {"url": state.url, "overwrite": True, "progress": False} | options
        state.report = bp.fetch("wpp", country, tmp_path / out, **options)
        return bp.load(tmp_path / out)

    def several(countries, **options):
        options = {"url": state.url, "progress": False} | options
        state.report = bp.fetch("wpp", countries, tmp_path / "out", **options)
        return sorted(path.name for path in (tmp_path / "out").iterdir() if path.is_dir())

    state.several = several
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        state.url, state.fetch = f"http://127.0.0.1:{server.server_port}", fetch
        yield state
        server.shutdown()


def assert_utopia(data):
    people = data.tables["population"]
    assert (data.name, len(people), data.jump_off) == ("Utopia", 6 * 2 * 101, 2024)
    assert people["count"].equals(people["sex"].map({"female": 4000.0, "male": 5000.0}))


def test_a_country_becomes_a_data_folder(un, command, tmp_path):
    status, output, _ = command(
        "fetch", "wpp", "Utopia", "--out", tmp_path / "out", "--url", un.url
    )
    assert (status, "TFR 2.10" in output) == (0, True)
    assert_utopia(data := bp.load(tmp_path / "out"))
    deaths, births, sexes = (data.tables[kind] for kind in ("deaths", "births", "births_by_sex"))
    np.testing.assert_allclose(deaths["rate"], deaths["sex"].map({"female": 0.01, "male": 0.02}))
    assert births.to_numpy().tolist() == [[y, a, 0.06] for y in ESTIMATED for a in range(15, 50)]
    assert sexes["count"].tolist() == [4000, 4400] * 5
    assert "World Population Prospects 2024" in data.source


def test_the_next_country_comes_from_the_cache_by_any_of_its_names(un):
    un.fetch()
    un.asked.clear()
    names = {44: "044", 4: 4, 410: "south korea", 583: "Micronesia", 954: "954", 408: "prk"}
    for code, name in [*names.items(), (44, "ile nord"), (44, "NA"), (44, "Nord")]:
        assert un.fetch(name).tables["population"]["count"].min() == 1000 * code
    assert un.asked == []


@pytest.mark.parametrize(
    ("country", "words"),
    [("Korea", "Korea (408) or Republic of Korea (410)"), ("Utopya", "Did you mean Utopia (4)?")],
)
def test_a_doubtful_name_is_refused_before_the_large_downloads(un, tmp_path, country, words):
    with pytest.raises(bp.InputError, match=re.escape(words)):
        un.fetch(country)
    assert (un.asked, (tmp_path / "out").exists()) == ([(POPULATION, 0)], False)


@pytest.mark.parametrize("headers", [{}, {"Content-Encoding": "gzip"}])
def test_a_download_that_keeps_breaking_goes_on_from_where_it_was(un, headers):
    un.cuts, un.headers = [2**14] * 9, headers
    assert_utopia(un.fetch())
    assert un.asked[:10] == [(POPULATION, i * 2**14) for i in range(10)]


@pytest.mark.parametrize("change", ["none", "file", "ranges"])
def test_the_next_command_resumes_unless_the_file_has_changed(un, published, change):
    if change == "file":
        un.files[POPULATION] = published[PROJECTED]
    un.cuts = [2**15, *[0] * 5]
    with pytest.raises(bp.InputError, match=r"broke off after 32,768 bytes.*again to resume"):
        un.fetch()
    un.files, un.asked, un.ranges = dict(published), [], change != "ranges"
    assert_utopia(un.fetch())
    assert un.asked[:2] == [(POPULATION, 2**15), (UPDATE, 0)]


def test_two_fetches_at_once_download_each_file_once(un):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(un.fetch, ["UTO", "KOR"], ["one", "two"])
    assert_utopia(first)
    assert (second.name, len(un.asked)) == ("Republic of Korea", 8)


@pytest.mark.parametrize(
    ("spoil", "words"), [(lambda _: b"<html>Log in", "login page"), (lambda x: x[:-99], "cut off")]
)
def test_a_bad_download_does_not_stay_in_the_cache(un, published, spoil, words):
    un.files[DEATHS] = spoil(published[DEATHS])
    with pytest.raises(bp.InputError, match=words):
        un.fetch()
    un.files = published
    assert_utopia(un.fetch())


def test_files_that_are_given_are_not_downloaded(un, published, command, tmp_path):
    unpacked = tmp_path / FERTILITY.replace(".csv.gz", " (1).csv")
    unpacked.write_bytes(gzip.decompress(published[FERTILITY]))
    options = ["--out", tmp_path / "out", "--url", un.url, "--file", unpacked]
    assert "TFR 2.10" in command("fetch", "wpp", "4", *options)[1]
    assert {name for name, _ in un.asked} == set(published) - {FERTILITY}


def test_three_files_are_enough_without_the_network(un, published, tmp_path):
    for name in (POPULATION, DEATHS, GROUPED):
        (tmp_path / name).write_bytes(published[name])
    data = un.fetch(files=tmp_path)
    assert (un.asked, data.jump_off) == ([], 2023)
    assert set(data.tables["deaths"]["count"]) == {40, 100}
    assert un.report.coverage.loc["births", "last year"] == "TFR 2.10"
    assert sum("was not given" in warning for warning in un.report.warnings) == 4
    (tmp_path / DEATHS).write_bytes(published[DEATHS][:-99])
    with pytest.raises(bp.InputError, match="cut off"):
        un.fetch(files=tmp_path)
    assert (tmp_path / DEATHS).exists()


def test_few_deaths_give_way_to_the_life_tables(un):
    un.files[DEATHS] = bulk_file("DeathMale,DeathFemale", lambda *_: "0.000,0.001")
    assert un.fetch().tables["deaths"]["rate"].min() == 0
    assert any("rounded to whole persons" in warning for warning in un.report.warnings)
    for name, rate in zip(LIFE_TABLES, ("0.00012", "0.00023"), strict=True):
        un.files[name] = bulk_file("mx,qx", lambda *_, x=rate: f"{x},0.5")
    deaths = un.fetch().tables["deaths"]
    assert deaths["rate"].equals(deaths["sex"].map({"female": 0.00012, "male": 0.00023}))
    assert not any("rounded" in warning for warning in un.report.warnings)


def test_life_tables_stand_for_the_deaths_among_files_that_are_given(un, published, tmp_path):
    files = {name: published[name] for name in (POPULATION, FERTILITY)}
    for name, content in (
        files | dict.fromkeys(LIFE_TABLES, bulk_file("mx", lambda *_: 0.02))
    ).items():
        (tmp_path / name).write_bytes(content)
    assert (set(un.fetch(files=tmp_path).tables["deaths"]["rate"]), un.asked) == ({0.02}, [])
    assert any("under 15 and over 49" in warning for warning in un.report.warnings)


def test_the_youngest_and_oldest_mothers_come_from_the_groups(un):
    un.files[GROUPED] = bulk_file(
        "ASFR", lambda *_: 3, ages=[f"{x}-{x + 4}" for x in range(10, 55, 5)]
    )
    births = un.fetch().tables["births"].query("year == 2023")
    assert births["age"].tolist() == [10, *range(15, 51)]
    assert (births["rate"] * (births["last_age"] - births["age"] + 1)).sum() == pytest.approx(2.13)


@pytest.mark.parametrize("route", ["server", "old cache", "archive", "unpacked"])
def test_a_corrected_country_takes_its_corrections(un, tmp_path, route):
    files = {"archive": tmp_path / UPDATE, "unpacked": tmp_path / "given"}.get(route, ())
    (tmp_path / UPDATE).write_bytes(archive := un.files.pop(UPDATE))
    zipfile.ZipFile(tmp_path / UPDATE).extractall(tmp_path / "given")
    if route == "old cache":
        assert un.fetch("Togo").tables["population"]["count"].min() == 768_000
        assert any("has corrected this country" in warning for warning in un.report.warnings)
    un.files |= {} if files else {UPDATE: archive}
    data = un.fetch("Togo", files=files)
    assert (set(data.tables["population"]["count"]), data.jump_off) == ({700_000}, 2024)
    assert set(data.tables["deaths"]["count"]) == {7000}
    assert (set(data.tables["births"]["rate"]), "corrections" in data.source) == (
        {0.1, 0.002},
        True,
    )
    assert_utopia(un.fetch(files=files))


def test_damaged_corrections_do_not_stay_in_the_cache(un, published):
    un.files[UPDATE] = published[UPDATE][:-99]
    with pytest.raises(bp.InputError, match="corrections cannot be read"):
        un.fetch("Togo")
    un.files = published
    assert un.fetch("Togo").tables["population"]["count"].max() == 700_000


def test_a_life_table_that_is_imported_keeps_its_unit(read):
    rows = [f"4,Utopia,2020,{sex},{x},0.02,0.0198,1980" for sex in ("Male", "Female") for x in AGES]
    text = "\n".join(["LocID,Location,Time,Sex,AgeGrp,mx,qx,dx", *rows])
    assert set(read(text, "deaths", name=LIFE_TABLES[0][:-3])["rate"]) == {0.02}


def test_what_a_mirror_lacks_is_named(un):
    del un.files[INDICATORS], un.files[FERTILITY]
    assert list(un.fetch().tables) == ["population", "deaths", "births"]
    assert sum("is not on the server" in warning for warning in un.report.warnings) == 2
    with pytest.raises(bp.InputError, match=f"{POPULATION}: HTTP 404"):
        un.fetch(url=f"{un.url}/elsewhere")


def test_mistakes_in_the_arguments_are_named(un, tmp_path, monkeypatch):
    (other := tmp_path / "other.csv").write_text("")
    for options, words in [
        ({"files": other}, "known by their names"),
        ({"files": tmp_path / "lost"}, "does not exist"),
        ({"select": {"sex": "male"}}, "--select is for"),
        ({"country": " "}, "Name a country"),
    ]:
        with pytest.raises(bp.InputError, match=words):
            un.fetch(**options)
    monkeypatch.setenv("BAYESPOP_CACHE", str(other))
    with pytest.raises(bp.InputError, match="BAYESPOP_CACHE"):
        un.fetch()
    assert un.asked == []


def test_a_country_knows_its_areas(un):
    areas = [un.fetch(name).areas for name in ("KOR", "Togo", "Eastern Asia")]
    assert areas == [("Eastern Asia", "Asia"), ("Northern America",), ("Asia",)]


def test_all_countries_come_from_one_pass_as_each_does_alone(un, command, tmp_path, monkeypatch):
    passes, blocks = Counter(), bulk._blocks
    monkeypatch.setattr(bulk, "_blocks", lambda *x: passes.update([x[0].name]) or blocks(*x))
    command("fetch", "wpp", "all", "--out", out := tmp_path / "world", "--url", un.url)
    # The population is also read for the names.
    assert passes == Counter([POPULATION, *set(un.files) - {UPDATE}])
    assert max(Counter(un.asked).values()) == 1
    assert (out / "areas.csv").read_text(encoding="utf-8").splitlines() == [
        "region,name,parent",
        "FSM,Micronesia (Fed. States of),Micronesia",
        'ISL,"Île, Nord (Free State of)",Micronesia',
        "KOR,Republic of Korea,Eastern Asia",
        "PRK,Dem. People's Republic of Korea,Eastern Asia",
        "TGO,Togo,Northern America",
        "UTO,Utopia,Micronesia",
        "Eastern Asia,Eastern Asia,Asia",
        "Micronesia,Micronesia,Oceania",
    ]
    for code in ("UTO", "ISL", "TGO"):
        un.fetch(code)
        alone, among = (
            {x.name: x.read_bytes() for x in folder.iterdir()}
            for folder in (tmp_path / "out", out / code)
        )
        assert alone == among


@pytest.mark.parametrize(
    ("names", "folders"),
    [
        ("Micronesia", ["FSM", "ISL", "UTO"]),
        ("oceania", ["FSM", "ISL", "UTO"]),
        ([935, "Northern America", "KOR"], ["KOR", "PRK", "TGO"]),
    ],
)
def test_an_area_stands_for_its_members(un, names, folders):
    assert un.several(names, members=True) == folders == list(un.report.coverage.index)


def test_the_order_of_the_rows_does_not_matter(un, published):
    for name in (DEATHS, FERTILITY):
        head, *rows = gzip.decompress(published[name]).split(b"\r\n")
        np.random.default_rng(1).shuffle(rows)
        un.files[name] = b"\n".join([head, *rows])
    tables = un.fetch().tables
    assert (len(tables["deaths"]), set(tables["deaths"]["rate"])) == (5 * 2 * 101, {0.01, 0.02})
    assert (len(tables["births"]), set(tables["births"]["rate"])) == (5 * 35, {0.06})


def test_a_country_that_cannot_be_read_does_not_lose_the_others(un, command, tmp_path):
    un.files[DEATHS] = bulk_file("DeathMale,DeathFemale", lambda n, _: "x,1" if n == 408 else "1,1")
    line = ["fetch", "wpp", "PRK", "Utopia", "410", "--out", tmp_path / "out", "--url", un.url]
    status, output, errors = command(*line)
    assert (status, "2 of 3 countries" in output) == (2, True)
    assert re.search("Dem. People's Republic of Korea: Left out.*DeathMale 'x'", errors)
    assert {x.name for x in (tmp_path / "out").iterdir()} == {"KOR", "UTO", "areas.csv"}
    assert "PRK" not in (tmp_path / "out" / "areas.csv").read_text()
    assert_utopia(bp.load(tmp_path / "out" / "UTO"))


def test_a_file_that_all_need_is_tried_once(un, published, tmp_path):
    un.files[DEATHS] = published[DEATHS][:-99]
    with pytest.raises(bp.InputError, match=r"^All countries: Left out.*cut off"):
        un.several(["UTO", "KOR"])
    assert (un.asked.count((DEATHS, 0)), (tmp_path / "out").exists()) == (1, False)


def test_countries_are_added_to_a_folder_and_replaced_only_on_request(un, tmp_path):
    un.several(["UTO"])
    with pytest.raises(bp.InputError, match="UTO already holds data"):
        un.several(["KOR", "UTO"])
    assert un.several(["KOR"]) == un.several(["UTO"], overwrite=True) == ["KOR", "UTO"]
    areas = Areas.read(tmp_path / "out" / "areas.csv")
    assert list(areas.names) == ["KOR", "UTO", "Eastern Asia", "Micronesia"]
    for code in ("KOR", "UTO"):
        assert tuple(areas.above(code)) == bp.load(tmp_path / "out" / code).areas


def test_mistakes_in_a_list_are_named_before_the_large_downloads(un, tmp_path):
    for names, options, words in [
        (["UTO", "Utopya"], {}, "Did you mean Utopia"),
        (["UTO", "Asia"], {}, "Asia is an area. Add --members"),
        (1200, {"members": True}, "do not say which countries are in African.*Asia, Eastern"),
        ([], {}, "Name a country"),
    ]:
        with pytest.raises(bp.InputError, match=words):
            un.several(names, **options)
    assert (un.asked, (tmp_path / "out").exists()) == ([(POPULATION, 0)], False)
    with pytest.raises(bp.InputError, match="for wpp alone"):
        bp.fetch("eurostat", ["NO", "SE"], tmp_path / "out", url=un.url)
    un.fetch()
    with pytest.raises(bp.InputError, match="not a folder of countries"):
        un.several(["UTO", "KOR"], overwrite=True)
