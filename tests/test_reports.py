"""The long studies are not run here, but they must go on fitting the package."""

import runpy
from pathlib import Path

import pytest

REPORTS = Path(__file__).parents[1] / "reports"


@pytest.mark.parametrize("script", sorted(path.name for path in REPORTS.glob("*.py")))
def test_every_script_finds_what_it_imports(script, monkeypatch):
    monkeypatch.syspath_prepend(REPORTS)
    assert runpy.run_path(REPORTS / script)["__doc__"]
