"""Over real HTTP, against a loopback server that speaks the services' formats and errors."""

import json
import threading
import time
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.data.io.services import http

NOT_FOUND = (404, {}, {"error": [{"status": 404, "id": 100, "label": "ERR_NOT_FOUND_4"}]})
LATER = {"status": 413, "label": "ASYNCHRONOUS_RESPONSE. Please try again later."}


def dataset(values, title, names=None):
    """JSON-stat with sparse values, from a series whose index holds the labels."""
    array = values.to_xarray()
    dimensions = {
        dim: {
            "label": (names or {}).get(dim, dim),
            "category": {"index": {str(code): i for i, code in enumerate(array[dim].to_numpy())}},
        }
        for dim in array.dims
    }
    cells = {i: v for i, v in enumerate(array.to_numpy().ravel().tolist()) if not np.isnan(v)}
    return {"label": title, "id": list(array.dims), "dimension": dimensions, "value": cells}


@pytest.fixture(scope="module")
def tables(example):
    def eurostat(table, column="count", **constant):
        ages = {0: "Y_LT1", 100: "Y_OPEN"}
        table = table.assign(age=[ages.get(a, f"Y{a}") for a in table["age"]], geo="NO", **constant)
        if "sex" in table:
            table["sex"] = table["sex"].str[0].str.upper()
        table = table.rename(columns={"year": "time"})
        return dataset(table.set_index([c for c in table if c != column])[column], "")

    def ssb(table, title):
        table = table.assign(age=[f"{a} years" for a in table["age"]])
        table = table.rename(columns={"year": "Tid", "sex": "Kjonn", "age": "AlderMor"})
        values = table.set_index([c for c in table if c != "count"])["count"]
        return dataset(values, title, {"AlderMor": "age"})

    count, exposure = example.observations.count_and_exposure("births")
    rates = (count / exposure).to_dataframe("rate").reset_index()
    flows = example.tables["migration_totals"].set_index("year").rename_axis(columns="ContentsCode")
    flows = flows.assign(Population=1.0, **{"Net immigration": -1.0}).stack()
    given = example.tables
    return {
        "demo_pjan": eurostat(given["population"]),
        "demo_magec": eurostat(given["deaths"]),
        "demo_frate": eurostat(rates, "rate", agedef="COMPLET"),
        "migr_imm8": eurostat(given["immigration"], agedef="REACH"),
        "10211": ssb(given["population"], "10211: Population"),
        "10325": ssb(given["deaths"], "10325: Deaths"),
        "06990": ssb(given["births"], "06990: Live births"),
        "05803": dataset(flows, "05803: Population and changes"),
    }


@pytest.fixture
def service(tables, monkeypatch):
    """Its `faults` are answered first. Waits are recorded, and not waited."""
    state = SimpleNamespace(faults=[], calls=0, waits=[], released=threading.Event(), instead={})
    clock = SimpleNamespace(sleep=state.waits.append, monotonic=lambda: 0.0, time=time.time)
    monkeypatch.setattr(http, "time", clock)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def answer(path, query):
        if reply := getattr(state, "first", lambda *_: None)(path, query):
            return reply
        parts = path.split("/")
        if "statistics" in parts and query["geo"] in (["DE"], ["DE_TOT"]):
            table = tables.get(parts[-1])
            if not table or (query["geo"] == ["DE_TOT"] and parts[-1] == "migr_imm8"):
                return NOT_FOUND
            share = 1 if query["geo"] == ["DE_TOT"] else 0.5
            return 200, {}, table | {"value": {i: v * share for i, v in table["value"].items()}}
        if "statistics" in parts:
            if query != {"format": ["JSON"], "lang": ["EN"], "geo": ["NO"]}:
                return 400, {}, {"error": [{"status": 400, "id": 150, "label": "INVALID_QUERY"}]}
            return (200, {}, tables[parts[-1]]) if parts[-1] in tables else NOT_FOUND
        table = state.instead.get(parts[-2]) or tables[parts[-2]]
        if parts[-1] == "metadata":
            return 200, {}, table | {"value": []}
        left_out = [dim for dim in table["id"] if query.get(f"valueCodes[{dim}]") != ["*"]]
        if left_out and all("extension" in table["dimension"][dim] for dim in left_out):
            return 200, {}, tables[parts[-2]]
        if left_out:
            return 400, {}, {"title": "Missing selection for mandatory variable", "status": 400}
        return 200, {}, table

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.calls += 1
            url = urlsplit(self.path)
            reply = state.faults.pop(0) if state.faults else answer(url.path, parse_qs(url.query))
            if reply == "silence":
                state.released.wait()
            elif reply != "hang up":
                status, headers, body = reply
                content = body if isinstance(body, bytes) else json.dumps(body).encode()
                self.send_response(status)
                for name, value in ({"Content-Length": len(content)} | headers).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        state.url = f"http://127.0.0.1:{server.server_port}"
        yield state
        state.released.set()
        server.shutdown()


def test_eurostat_through_every_passing_fault(service, example, command, tmp_path):
    service.faults += [
        (429, {"Retry-After": 7}, b""),
        (200, {}, {"warning": LATER}),
        (413, {}, {"error": [LATER]}),
        (200, {"Content-Length": 999}, b'{"cut'),
        "hang up",
    ]
    out = tmp_path / "norway"
    status, _, errors = command("fetch", "eurostat", "no", "--out", out, "--url", service.url)
    assert (status, "no emigration.csv" in errors) == (0, True)
    assert service.waits == [0, 7, 4, 8, 16, 32, 0.5, 0.5, 0.5, 0.5]
    data = bp.load(out)
    for kind in ("population", "deaths", "immigration"):
        pd.testing.assert_frame_equal(data.tables[kind], example.tables[kind])
    births = data.observations.count_and_exposure("births")[0]
    np.testing.assert_allclose(births.to_numpy().ravel(), example.tables["births"]["count"])
    assert (
        f"demo_pjan, demo_magec, demo_frate, migr_imm8; fetched from {service.url}" in data.source
    )
    assert str(date.today().year) in data.source


def test_statistics_norway_and_replacing_a_folder(service, example, folder):
    (folder / "mine.txt").write_text("kept")
    with pytest.raises(bp.InputError, match="--overwrite"):
        bp.fetch("ssb", "NO", folder, url=service.url)
    assert service.calls == 0
    report = bp.fetch("ssb", "NO", folder, url=service.url, overwrite=True, progress=False)
    kinds = ("population", "deaths", "births", "migration_totals")
    assert bp.load(folder).digest == bp.load({k: example.tables[k] for k in kinds}).digest
    assert (report.errors, (folder / "mine.txt").read_text()) == ([], "kept")
    assert service.waits == [0] + [2] * 7


def test_germany_is_all_of_germany_where_a_table_has_it(service, example, tmp_path):
    bp.fetch("eurostat", "DE", tmp_path / "out", url=service.url, progress=False)
    tables = bp.load(tmp_path / "out").tables
    pd.testing.assert_frame_equal(tables["population"], example.tables["population"])
    assert tables["immigration"]["count"].sum() == example.tables["immigration"]["count"].sum() / 2


def births_by(example, name, **parts):
    """Table 06990 with one more dimension. Each of its `parts` is a function of the births."""
    births = example.tables["births"].rename(columns={"year": "Tid"})
    table = pd.concat({label: part(births) for label, part in parts.items()}, names=[name])
    return dataset(table.droplevel(1).set_index(["Tid", "age"], append=True)["count"], "Births")


def fetched_births(folder):
    return bp.load(folder).tables["births"].dropna().groupby("age")["count"].sum()


def test_an_unexpected_dimension_is_settled_by_the_command_that_is_printed(
    service, example, command, tmp_path
):
    service.instead["06990"] = births_by(
        example, "Basis", Final=lambda x: x, Early=lambda x: x.assign(count=0.9 * x["count"])
    )
    arguments = ["fetch", "ssb", "NO", "--out", str(tmp_path / "out"), "--url", service.url]
    status, _, errors = command(*arguments)
    assert (status, errors.split()[-2:]) == (2, ["--select", "Basis=Early"])
    assert (
        "'Basic' to select in" in command(*arguments, "--select=Basis=Final", "--select=Basic=1")[2]
    )
    assert command(*arguments, "--select", "Basis=Final")[0] == 0
    assert fetched_births(tmp_path / "out").sum() == example.tables["births"]["count"].sum()


def test_a_variable_that_the_service_can_total_is_not_asked_for(service, example, tmp_path):
    table = service.instead["06990"] = births_by(example, "Region", A=lambda x: x, B=lambda x: x)
    table["dimension"]["Region"]["extension"] = {"elimination": True}
    bp.fetch("ssb", "NO", tmp_path / "out", url=service.url, progress=False)
    assert fetched_births(tmp_path / "out").sum() == example.tables["births"]["count"].sum()


@pytest.mark.parametrize("select", [None, {"sex": "female"}])
def test_births_by_the_parents_sex_are_those_of_mothers(service, example, tmp_path, select):
    service.instead["06990"] = births_by(
        example, "Kjonn", Females=lambda x: x, Males=lambda x: x.assign(age=x["age"] + 3)
    )
    bp.fetch("ssb", "NO", tmp_path / "out", select=select, url=service.url, progress=False)
    expected = example.tables["births"].groupby("age")["count"].sum()
    pd.testing.assert_series_equal(fetched_births(tmp_path / "out"), expected)
    assert bp.load(tmp_path / "out").tables["population"].equals(example.tables["population"])


@pytest.mark.parametrize(
    ("faults", "words", "calls"),
    [
        ([(503, {}, b"")] * 9, "HTTP 503", 6),
        (["silence"] * 9, "ReadTimeout", 6),
        ([(429, {"Retry-After": 3600}, b"")], "a wait of 3,600 seconds", 1),
        ([(413, {}, {"error": [{"label": "EXTRACTION_TOO_BIG"}]})], "EXTRACTION_TOO_BIG", 1),
        ([(200, {}, b"<html>Log in</html>")], "login page", 1),
        ([(200, {}, {"dimension": {}, "value": {}})], "no figures for 'NO'", 1),
        ([NOT_FOUND], "ERR_NOT_FOUND_4", 1),
    ],
)
def test_a_failed_fetch_is_bounded_and_changes_nothing(
    service, example, folder, monkeypatch, faults, words, calls
):
    if "silence" in faults:
        monkeypatch.setattr(http, "_BETWEEN_BYTES", 0.2)
    service.faults += faults
    with pytest.raises(bp.InputError, match=words):
        bp.fetch("eurostat", "NO", folder, url=service.url, overwrite=True, progress=False)
    assert len(service.waits) == calls
    assert bp.load(folder).digest == example.digest


@pytest.mark.parametrize(
    ("source", "country", "words"),
    [("eurostats", "NO", "Did you mean"), ("ssb", "SE", "NO alone"), ("eurostat", "N&x=1", "code")],
)
def test_mistakes_are_refused_before_any_request(service, tmp_path, source, country, words):
    with pytest.raises(bp.InputError, match=words):
        bp.fetch(source, country, tmp_path / "out", url=service.url, progress=False)
    assert service.calls == 0


@pytest.mark.parametrize(("source", "codes"), [("eurostat", "NO02 NO08"), ("ssb", "F-03 F-11")])
def test_regions_come_with_their_nation(service, tables, example, command, tmp_path, source, codes):
    shares = dict(zip(codes.split(), (0.3, 0.7), strict=True))
    others = {"SE11": 9.0, "NO01": np.nan, "NOXX": 1.0, "F-21": 0.0}
    index = pd.MultiIndex.from_product([[*shares, *others], ["2025"]])
    names = ["geo", "time"] if source == "eurostat" else ["Region", "Tid"]
    latest = dataset(pd.Series([*shares.values(), *others.values()], index.set_names(names)), "")
    national = {"demo_r_d2jan": "demo_pjan", "demo_r_magec": "demo_magec", "07459": "10211"}

    def regional(path, query):
        code = next((code for code in (*national, "demo_r_fagec") if code in path), None)
        if code is None or path.endswith("metadata"):
            return code and (200, {}, tables[national[code]] | {"value": []})
        assert source == "eurostat" or query["codelist[Region]"] == ["agg_KommFylker"]
        (place,) = query.get("geo") or query.get("valueCodes[Region]") or query["geoLevel"]
        if place not in shares:
            return 200, {}, latest
        if not (table := tables.get(national.get(code))):
            return NOT_FOUND
        return 200, {}, table | {"value": {i: v * shares[place] for i, v in table["value"].items()}}

    service.first = regional
    line = ("fetch", source, "NO", "--out", tmp_path / "no", "--url", service.url)
    status, _, errors = command(*line, "--regions")
    assert status == 0, errors
    assert ("The regions have no births.csv" in errors) == (source == "eurostat")
    data = bp.load(tmp_path / "no")
    assert data.regions.labels == list(shares)
    people = example.observations.jump_off_population
    np.testing.assert_allclose(data.regions.last_population, [0.3 * people, 0.7 * people])
    pd.testing.assert_frame_equal(data.tables["deaths"], example.tables["deaths"])
    assert command(*line, "--overwrite")[0] == 0
    assert bp.load(tmp_path / "no").regions is None
