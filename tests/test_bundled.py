"""The simulated examples, by the names that serve outside a checkout."""

import shutil

import pytest

import bayespop as bp
from bayespop.bundled import bundled


@pytest.mark.parametrize(
    ("name", "folder"), [("nation", "example"), ("regions", "regions"), ("groups", "groups")]
)
def test_an_example_is_a_data_folder(name, folder, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = bp.load(f"example:{name}")
    assert data.simulated
    assert data.digest == bp.load(bundled("data") / folder).digest
    status, output, _ = command("check", f"example:{name}")
    assert (status, "population" in output) == (0, True)


def test_an_unknown_example_is_refused_with_the_known_ones(command):
    status, _, errors = command("check", "example:region")
    assert status == 2
    assert "Did you mean 'regions'" in errors


def test_an_example_of_the_wrong_kind_is_refused():
    with pytest.raises(bp.InputError, match="not a folder"):
        bp.load("example:care")


def test_a_folder_of_that_name_comes_first(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(bundled("data") / "example", "example:regions")
    assert bp.load("example:regions").digest == example.digest
