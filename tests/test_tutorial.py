import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import bayespop as bp

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines]


@pytest.mark.slow
def test_the_tutorial_and_the_manuals_commands_run(stored, command, tmp_path, monkeypatch):
    """The suite's own fit of the example stands in for the tutorial's, which is the same."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(stored, "run")  # as the README's first command leaves it
    start = "import sys, bayespop; bayespop.fit = lambda data: bayespop.open(sys.argv[1]).fit\n"
    check = "assert plan['plan'].item() > plan['median'].item()\n"
    Path("tutorial.py").write_text(start + "".join(blocks("tutorial.md", "python")) + check)
    subprocess.run([sys.executable, "-W", "error", "tutorial.py", stored], check=True)
    for name in ("fertility.png", "pupils.svg", "pupils.xlsx", "schools/report.html"):
        assert Path(name).stat().st_size > 1000

    Path("official.csv").write_text("year,low,high\n2040,500000,600000\n")
    for page in (
        "tutorial.md",
        "reference/query.md",
        "reference/report.md",
        "reference/commands.md",
    ):
        assert commands(page)
        for arguments in commands(page):
            assert command(*arguments)[0] == 0, arguments


@pytest.mark.slow
def test_the_commands_for_one_component_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("pensioners", "mothers"):
        shutil.copytree(DOCS.parent / "data" / "example", name)
    Path("yields.csv").write_text("term,rate\n1,2%\n30,3%\n")
    for arguments in commands("guides/life-tables.md"):
        quickly = ["--inference", "laplace", "--draws", "100"] * ("--only" in arguments)
        status, _, errors = command(*arguments, *quickly)
        assert status == 0, (arguments, errors)


@pytest.mark.slow
def test_the_guides_commands_run(stored, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(stored, "run")
    square = {"type": "Polygon", "coordinates": [[[0, 0], [0, 1], [1, 1], [0, 0]]]}
    feature = {"properties": {"name": "Coast"}, "geometry": square}
    Path("borders.geojson").write_text(json.dumps({"features": [feature]}))
    for page in ("guides/country.md", "guides/monitor.md", "guides/regions.md", "guides/groups.md"):
        assert commands(page)
        for arguments in commands(page):
            status, _, errors = command(*arguments)
            assert status == 0, (arguments, errors)


@pytest.mark.slow
def test_the_examples_of_extending_run(tmp_path):
    (script := tmp_path / "guide.py").write_text("".join(blocks("guides/extending.md", "python")))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Pareto")
        names = runpy.run_path(str(script))
    assert names["ranking"].index[0] == "poisson"


@pytest.mark.slow
def test_the_examples_of_official_projections_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("groups").mkdir()
    for name, (page, language) in {
        "office.toml": ("other-methods/scenarios.md", "toml"),
        "wider.toml": ("other-methods/scaled-error.md", "toml"),
        "groups/groups.toml": ("other-methods/groups.md", "toml"),
        "groups/population.csv": ("other-methods/groups.md", "csv"),
    }.items():
        Path(name).write_text(blocks(page, language)[0])
    for page in (
        "other-methods/scenarios.md",
        "other-methods/scaled-error.md",
        "other-methods/groups.md",
    ):
        assert commands(page)
        for arguments in commands(page):
            status, _, errors = command(*arguments)
            assert status == 0, (arguments, errors)
    Path("script.py").write_text("".join(blocks("other-methods/scenarios.md", "python")))
    subprocess.run([sys.executable, "-W", "error", "script.py"], check=True)
    assert Path("alternatives/chances.csv").is_file()


@pytest.mark.slow
def test_the_what_ifs_run_and_do_what_the_guide_says(stored, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bp.write_run(stored, "run", to=2050, draws=200, report=False, progress=False).close()
    quick = {"base": "classical", "inference": "laplace", "forecast": {"uncertainty": "posterior"}}
    bp.write_run(bp.example(regions=True), "counties", quick, to=2040, draws=50, report=False)
    for text in blocks("guides/what-if.md", "toml"):
        Path(text.split()[1]).write_text(text)
    Path("official.csv").write_text(*blocks("guides/what-if.md", "csv"))
    for arguments in commands("guides/what-if.md"):
        status, _, errors = command(*arguments)
        assert status == 0, (arguments, errors)
        assert not re.search("MISSED|NOT MET|FAR FROM|NOT SHARED", errors), (arguments, errors)
    Path("guide.py").write_text(*blocks("guides/what-if.md", "python"))
    assert not runpy.run_path("guide.py")["closed"].draws("net_migration", years="2030+").any()

    def answer(run, *arguments, **options):
        return bp.open(run).query(*arguments, **options).iloc[0]

    assert "Low fertility" in Path("low/report.html").read_text()
    assert list(answer("low", "tfr", years=2040)[["lower_95", "upper_95"]]) == pytest.approx(
        [1.4, 1.4]
    )
    believed = answer("experts", "tfr", years=2050)[["lower_80", "median", "upper_80"]]
    assert list(believed) == pytest.approx([1.5, 1.7, 1.95], abs=0.005)
    assert answer("targets", "tfr", years=2035)["median"] == pytest.approx(1.6, abs=0.001)
    more = answer("estate", "population", region="Coast", years=2032, minus="counties")
    assert more["median"] == pytest.approx(5000, rel=0.15)
    assert answer("aligned", "population", years=2040)["median"] == pytest.approx(475_000, abs=250)


def test_the_manuals_links_lead_somewhere():
    for page in [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                names = [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
                assert anchor in names, (page.name, file, anchor)
