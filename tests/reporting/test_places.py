"""The page, the workbook and the plots of a what-if with regions, whose names are hostile."""

import json
import re
import zipfile
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayespop as bp
from bayespop.reporting import explorer
from bayespop.reporting.places import Place
from bayespop.reporting.rounding import count

pytestmark = pytest.mark.xdist_group("places")
BOUNDS = ["median", "lower_80", "upper_80", "lower_95", "upper_95"]
NAME, WHAT_IF = "=A!B1 </script><b>Öar</b> $x$", "=Few <i>births</i>"
LOW = {"name": WHAT_IF, "fertility": {"paths": {"tfr": {2030: 1.2, 2055: 1.2}}}}


@pytest.fixture(scope="module")
def baseline():
    given = bp.example(regions=True).regional.tables
    tables = {kind: table.replace({"region": {"Islands": NAME}}) for kind, table in given.items()}
    tables["regions"] = tables["regions"].assign(name=tables["regions"]["region"])
    model = {"base": "classical", "regions": {"method": "hamilton-perry"}}
    return bp.fit(
        replace(bp.load(tables), name="Isles", simulated=True), model, progress=False
    ).forecast(2055, 100, progress=False)


@pytest.fixture(scope="module")
def run(baseline, tmp_path_factory):
    made = baseline.what_if(LOW, progress=False)
    return made.save(tmp_path_factory.mktemp("places") / "run", report=False)


@pytest.fixture(scope="module")
def low(run):
    return bp.open(run)


@pytest.fixture(scope="module")
def file(low, run):
    def square(i, name):
        ring = [[10 + i, 60], [11 + i, 60], [11 + i, 61], [10 + i, 61], [10 + i, 60]]
        shape = {"type": "Polygon", "coordinates": [ring]}
        return {"properties": {"id": i, "navn": name}, "geometry": shape}

    features = [square(*one) for one in enumerate(low.dataset["region"].data.tolist())]
    (borders := run.parent / "map.json").write_text(json.dumps({"features": features}))
    return low.report(run.parent / "page.html", geojson=borders)


@pytest.fixture
def page(visit, file):
    return visit(file)


def downloaded(page, table):
    with page.expect_download() as download:
        page.locator(".table", has=page.locator(table)).locator(".csv").click()
    return pd.read_csv(download.value.path())


def assert_whole_people(found, expected):
    np.testing.assert_allclose(np.array(found, float), expected[BOUNDS], rtol=0, atol=0.51)


def test_a_what_if_names_itself_and_has_its_baseline_beside_it(page, low, baseline):
    assert WHAT_IF in page.title()
    assert WHAT_IF in page.inner_text("h1 + p")
    table = downloaded(page, "#headlines-table").set_index("measure")
    assert table["note"].str.startswith(f"what-if: {WHAT_IF}").all()
    for measure, forecast in (("Population", low), ("Population: baseline", baseline)):
        rows = table.loc[measure]
        assert_whole_people(rows[BOUNDS], forecast.query("population", years=rows["year"]))
    assert "Of the 6 regions" in page.inner_text("#unit-findings")


@pytest.mark.parametrize("region", [NAME, "North"])
def test_a_region_changes_the_whole_page(page, low, region):
    page.select_option("#place", region)
    page.fill("#first-age", "80")
    page.fill("#last-age", "100")
    page.select_option("#sex", "women")
    ages = downloaded(page, "#range")
    assert set(ages["place"].str.lstrip("'")) == {region}
    assert not ages["place"].str.startswith("=").any()
    asked = {"region": region, "years": ages["year"], "ages": "80+", "sex": "female"}
    assert_whole_people(ages[BOUNDS], low.query("population", **asked))
    total = low.query("population", region=region, years=2050)
    assert_whole_people(downloaded(page, "#by-age").iloc[[-3]][BOUNDS], total)
    figures = downloaded(page, "#part-headlines").set_index(["measure", "year"])
    assert_whole_people(figures.loc[[("Population", 2050)], BOUNDS], total)
    width = (total["upper_80"] - total["lower_80"]).item()
    assert count(total["lower_80"].item(), width) in page.locator(".lead:visible").inner_text()
    for part in ("h1", "#findings", "#range caption", "#by-age caption", "#pyramid-note"):
        assert region in page.inner_text(part)
    page.select_option("#by-age-measure", "Net migration")
    shown = page.inner_text("#by-age caption")
    assert (region in shown) != page.is_visible("#by-age-note")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_every_table_has_a_caption_and_a_file_of_numbers(page):
    tables = page.locator("table:visible").evaluate_all("all => all.map(one => one.id)")
    assert len(tables) >= 5
    for table in tables:
        caption = page.inner_text(f"#{table} caption")
        assert re.search(r"^\w.+: Isles \(simulated\), .*(20\d\d|years)", caption)
        assert re.search("sexes|women", caption)
        assert len(downloaded(page, f"#{table}").select_dtypes("number").columns) >= 5


def test_back_restores_the_controls_with_their_tables(page, file):
    def state():
        controls = [page.input_value(one) for one in ("#place", "#first-age", "#sex")]
        return controls, page.inner_text("#range"), page.inner_text("#by-age"), page.title()

    page.fill("#first-age", "3")
    whole = state()
    page.select_option("#place", "Coast")
    page.select_option("#sex", "men")
    coast = state()
    assert "Men aged 3 to 12: Coast" in coast[1]
    page.goto("about:blank")
    page.go_back()
    assert state() == coast
    page.reload()
    assert state() == coast
    page.go_back()
    page.wait_for_function("document.getElementById('place').value === ''")
    assert state() == whole


def test_the_table_of_regions_marks_its_sort_and_the_choice(page, low):
    page.click("#regions thead th:nth-child(3) button")
    medians = low.query("population", by="region", years=2050).sort_values("median")[::-1]
    assert page.locator("#regions tbody th").all_inner_texts() == list(medians["region"])
    assert page.inner_text("#regions [aria-sort=descending]") == "2050"
    assert_whole_people(downloaded(page, "#regions")[BOUNDS], medians)
    assert not re.search(r"\b(0|100)%$", page.inner_text("#regions tbody"), re.MULTILINE)
    assert page.locator("#region-map path").count() == 6
    page.locator("#region-map path", has_text="Coast").click()
    assert page.input_value("#place") == page.inner_text("#regions [aria-current] th") == "Coast"
    box = page.locator("#regions").bounding_box()
    assert box["x"] >= 0
    assert box["x"] + box["width"] <= 375


def test_rows_that_are_left_out_are_counted_and_printed(visit, file, tmp_path):
    text = file.read_text("utf-8").replace("FIRST_ROWS = 25", "FIRST_ROWS = 2")
    (tmp_path / "short.html").write_text(text, "utf-8")
    page = visit(tmp_path / "short.html")
    page.select_option("#place", "Valleys")
    rows = page.locator("#regions tbody tr:visible")
    assert rows.count() == 3
    assert "3 of the 6 regions are shown" in page.inner_text("#regions-more")
    page.emulate_media(media="print")
    assert rows.count() == 6
    page.emulate_media(media="screen")
    page.click("#regions-more button")
    assert rows.count() == 6


def test_in_print_nothing_is_cut_or_covered(page):
    page.set_viewport_size({"width": 700, "height": 1000})
    page.emulate_media(media="print")
    boxes = page.locator(":is(table, img, svg, h2):visible").evaluate_all(
        "all => all.map(one => one.getBoundingClientRect().toJSON())"
    )
    left, right, top, bottom = pd.DataFrame(boxes)[["left", "right", "top", "bottom"]].to_numpy().T
    apart = (right[:, None] <= left + 1) | (bottom[:, None] <= top + 1)
    assert (apart | apart.T | np.eye(len(boxes), dtype=bool)).all()
    assert right.max() <= 700
    assert not page.locator("select:visible").count()


def test_many_places_get_groups_of_ages():
    years = np.arange(2025, 2101)
    sizes = [
        len(explorer.detail_for(years, [Place("a", "a", "unit")] * places).starts)
        for places in (1, 21, 356)
    ]
    assert sizes == [101, 27, 18]


@pytest.mark.slow
def test_a_page_of_many_places_says_what_it_lacks(low, visit, tmp_path, monkeypatch):
    for limit in ("_MOST_NUMBERS", "_FEW_PLACES", "_SEVERAL_PLACES"):
        monkeypatch.setattr(explorer, limit, 1)
    page = visit(low.report(tmp_path / "a.html"))
    page.select_option("#sex", "men")
    page.select_option("#place", "Coast")
    assert "You chose 6 to 12" in page.inner_text("#range-label")
    assert page.input_value("#sex") == "both"
    expected = low.query("population", region="Coast", ages="5-14", years=[2050, 2055])
    assert_whole_people(downloaded(page, "#range")[BOUNDS], expected)
    page.select_option("#by-age-measure", "Deaths")
    assert "for Isles (simulated) as a whole" in page.inner_text("#by-age-note")


@pytest.mark.slow
def test_a_page_of_one_region(command, run, visit, tmp_path):
    assert command("report", run, "--region", "Coast", "--out", tmp_path / "a.html")[0] == 0
    page = visit(tmp_path / "a.html")
    assert "People aged 6 to 12: Coast" in page.inner_text("#range caption")
    assert page.locator("#place option").count() == 2


def sheet(path, name, labels):
    return pd.read_excel(
        path, name, engine="openpyxl", header=3, index_col=list(range(labels))
    ).sort_index()


def bounds(rows, years):
    names = ["Median", "Lower 80%", "Upper 80%", "Lower 95%", "Upper 95%"]
    return rows.loc[names, years].T


@pytest.mark.parametrize("region", [None, NAME, "North"])
def test_a_workbook_has_the_queries_answers(low, baseline, tmp_path, region):
    path, years = low.report(tmp_path / "a.xlsx", region=region), list(range(2025, 2056))
    headlines = sheet(path, "Headlines", 3)
    people = headlines.loc["Population", "people"]
    assert_whole_people(bounds(people, years), low.query("population", region=region))
    assert not (bounds(people, years) % 1).any(axis=None)
    assert people.loc["Observed", 2020] == low.observed("population", region=region, years=2020)
    tfr = headlines.loc["Total fertility rate", "children per woman"]
    np.testing.assert_allclose(bounds(tfr, years), low.query("tfr", region=region)[BOUNDS], 1e-4)
    if region is None:
        before = baseline.query("population")["median"]
        np.testing.assert_allclose(people.loc["Baseline, median", years], before, atol=0.51)
    else:
        assert "Baseline, median" not in people.index
    old = sheet(path, "Age bands", 4).loc["Broad", "80+", "Men"]
    asked = {"ages": "80+", "sex": "male", "region": region}
    assert_whole_people(bounds(old, years), low.query("population", **asked))
    assert old.loc["Observed", 2020] == low.observed("population", years=2020, **asked)

    book = openpyxl.load_workbook(path)
    assert ("Regions" in book) == (region != NAME)
    if region != NAME:
        parts = sheet(path, "Regions", 4)
        assert len(parts.index.unique("Name")) == (3 if region else 8)
        own = bounds(parts.loc[NAME, NAME, "region"], years)
        assert_whole_people(own, low.query("population", region=NAME))
    assert all(WHAT_IF in one["A1"].value and "SIMULATED" in one["A3"].value for one in book)
    assert {"Source", "Assumptions", "Flags"} < {cell.value for cell in book["Notes"]["A"]}
    assert not [cell for one in book for row in one for cell in row if cell.data_type == "f"]
    with zipfile.ZipFile(path) as parts:
        charts = [parts.read(n).decode() for n in parts.namelist() if "charts/chart" in n]
    assert len(charts) == 14
    references = {one for chart in charts for one in re.findall(r"<c:f>(.*?)!", chart)}
    assert references == {"Headlines", "'Age bands'"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--region", "Cost", "--out", "a.xlsx"], "Did you mean 'Coast'"),
        (["--region", "Coast"], "--out"),
        (["--map", "map.json", "--out", "a.xlsx"], "no map"),
        (["--map", "map.json", "--out", "a.html"], "not a GeoJSON"),
        (["--out", "a.xls"], ".xlsx"),
    ],
)
def test_reports_that_cannot_be_written(command, run, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "map.json").write_text("[]")
    status, _, errors = command("report", run, *options)
    assert (status, message in " ".join(errors.split())) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["map.json"]


def medians(ax):
    return {one.get_label(): one for one in ax.lines if one.get_linewidth() == 2}


def test_a_fan_has_a_panel_for_each_region_and_a_colour_for_each_run(low, baseline):
    axes = bp.plots.fan({"Main": baseline, "Low": low}, by="region", ages="0-5")
    plt.close(axes[0].figure)
    assert len(axes) == 6
    coast = medians(next(ax for ax in axes if ax.get_title("left") == "Coast"))
    assert coast["Main"].get_color() != coast["Low"].get_color()
    for name, forecast in (("Main", baseline), ("Low", low)):
        expected = forecast.query("population", region="Coast", ages="0-5")["median"]
        np.testing.assert_allclose(coast[name].get_ydata()[-31:], expected)


def test_the_fan_of_a_what_if_has_its_baseline(low, baseline):
    ax = bp.plots.fan(low, "tfr")
    plt.close(ax.figure)
    line = next(one for one in ax.lines if one.get_label() == "baseline")
    np.testing.assert_allclose(line.get_ydata(), baseline.query("tfr")["median"], 1e-6)
    for people in ({"region": "Coast"}, {"ages": "0-5"}):
        ax = bp.plots.fan(low, **people)
        plt.close(ax.figure)
        assert "baseline" not in [one.get_label() for one in ax.lines]


def test_the_command_draws_several_runs_in_panels(command, run, baseline, tmp_path):
    other = baseline.save(tmp_path / "main", report=False)
    options = ["--by", "parent", "--with", other, "--out", tmp_path / "a.svg"]
    assert command("plot", run, "fan", *options)[0] == 0
    text = (tmp_path / "a.svg").read_text()
    assert all(f"<!-- {word}" in text for word in ("North", "South", "main", "=Few"))


def test_every_export_names_the_what_if(low, tmp_path):
    for suffix, read in ((".csv", pd.read_csv), (".parquet", pd.read_parquet)):
        table = read(low.export(tmp_path / f"a{suffix}", "tfr"))
        assert table["note"].str.contains(WHAT_IF, regex=False).all()
    about = openpyxl.load_workbook(low.export(tmp_path / "a.xlsx", "tfr"))["about"]
    assert ("What-if", WHAT_IF) in about.values
    assert WHAT_IF in repr(low)


@pytest.mark.slow
def test_a_derived_indicator_has_a_section_and_a_sheet(baseline, visit, tmp_path):
    made = baseline.fit.forecast(2035, 100, progress=False)
    made.derive("example:care", "care", title=NAME, inference="laplace", progress=False)
    page = visit(made.report(tmp_path / "a.html"))
    assert NAME in page.inner_text("nav")
    for region, table in ((None, "#derived-1-table"), ("Coast", "#part-derived-1")):
        page.select_option("#place", region or "")
        expected = made.query("care", region=region, years=[2025, 2030, 2035])
        assert_whole_people(downloaded(page, table)[BOUNDS][:3], expected)
        rows = sheet(made.report(tmp_path / f"{region}.xlsx", region=region), "Derived", 3)
        assert_whole_people(bounds(rows.loc[NAME, "number"], expected["year"]), expected)
