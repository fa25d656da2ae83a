import shutil
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import bayespop as bp
from bayespop.bundled import bundled
from bayespop.cli.main import run
from bayespop.data.io.reading.text import read_toml

EXAMPLE = bundled("data") / "example"
NORWAY = Path(__file__).parents[2] / "shared" / "data" / "countries" / "NOR"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests that share the default fit run in one process, so that it is sampled once."""
    for item in items:
        if "fit" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("default"))


@pytest.fixture(scope="session")
def example():
    return bp.example()


@pytest.fixture(scope="session")
def true_parameters():
    return read_toml(EXAMPLE / "true_parameters.toml")


@pytest.fixture(scope="session")
def true_paths():
    return pd.read_csv(EXAMPLE / "true_paths.csv", index_col="year")


@pytest.fixture
def folder(tmp_path):
    """A copy of the example's data folder, to spoil."""
    return shutil.copytree(EXAMPLE, tmp_path / "data")


@pytest.fixture(scope="session")
def norway():
    if not NORWAY.is_dir():
        pytest.skip("the Norwegian data are not beside the checkout")
    return bp.load(NORWAY)


@pytest.fixture(scope="session")
def fit(example):
    """The default model, really sampled on the simulated example."""
    return bp.fit(example, progress=False)


@pytest.fixture(scope="session")
def forecast(fit):
    return fit.forecast(draws=400, progress=False)


@pytest.fixture(scope="session")
def stored(forecast, tmp_path_factory):
    return forecast.save(tmp_path_factory.mktemp("runs") / "run")


@pytest.fixture(scope="session")
def failed_run(fit, tmp_path_factory):
    """A run that was really sampled, far too briefly: its folder, options, output and errors."""
    folder = tmp_path_factory.mktemp("failed")
    model = folder / "brief.toml"
    model.write_text("[sampler]\ntune = 15\ndraws = 10\nchains = 2\nretries = 1\n")
    options = ["--model", str(model), "--draws", "20", "--to", "2030"]
    with redirect_stdout(StringIO()) as output, redirect_stderr(StringIO()) as errors:
        assert run(["forecast", "--out", str(folder / "run"), *options]) == 0
    return folder / "run", options, output.getvalue(), errors.getvalue()


@pytest.fixture
def command(capsys):
    """Runs the command line in this process, and gives its status, output and errors."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def browser():
    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not program:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens a page on a phone's screen, and fails if it raises an error or asks for a file."""
    context, problems = (
        browser.new_context(viewport={"width": 375, "height": 700}, offline=True),
        [],
    )

    def open_page(path):
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda asked: asked.url == path.as_uri() or problems.append(asked.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert not problems
