"""Finished work survives a rename that fails, and another process that writes to the same place."""

import os
import stat
from pathlib import Path
from types import SimpleNamespace

import pytest

import bayespop as bp
from bayespop.api import fitting
from bayespop.results import atomic
from bayespop.results.atomic import KeptElsewhere, occupant, write_file, write_folder


def text(words):
    return lambda path: path.write_text(words)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def held(monkeypatch):
    """Renames for which `when(source, target)` holds are refused, as Windows refuses them."""
    state = SimpleNamespace(when=lambda source, target: False)
    monkeypatch.setattr(atomic, "_WAITS", (0, 0, 0))
    for name in ("rename", "replace"):

        def refusing(source, target, rename=getattr(Path, name)):  # noqa: B008
            if state.when(source, target):
                raise PermissionError(13, "Access is denied", str(source))
            return rename(source, target)

        monkeypatch.setattr(Path, name, refusing)
    return state


def test_a_rename_is_tried_again(held, tmp_path):
    refusals = [True, True]
    held.when = lambda *_: refusals and refusals.pop()
    write_folder(tmp_path / "run", {"a": text("new")})
    assert (contents(tmp_path), refusals) == ({"run/a": "new"}, [])


@pytest.mark.parametrize("open_file_is_in", ["run", "new"])
def test_a_failed_last_rename_loses_neither_folder(held, tmp_path, open_file_is_in):
    write_folder(tmp_path / "run", {"a": text("old")})
    held.when = lambda source, _: source.name == open_file_is_in
    with pytest.raises(KeptElsewhere, match="Close any program") as caught:
        write_folder(tmp_path / "run", {"a": text("new")})
    kept = Path(str(caught.value).partition("kept in ")[2][:-1])
    assert (contents(kept), contents(tmp_path / "run")) == ({"a": "new"}, {"a": "old"})
    assert (kept == tmp_path / "run-2") == (open_file_is_in == "run")


def test_a_file_that_is_open_elsewhere_is_written_beside(held, tmp_path):
    write_file(tmp_path / "table.xlsx", text("old"))
    held.when = lambda _, target: target.name == "table.xlsx"
    with pytest.raises(KeptElsewhere, match=r"table-2\.xlsx"):
        write_file(tmp_path / "table.xlsx", text("new"))
    assert contents(tmp_path) == {"table.xlsx": "old", "table-2.xlsx": "new"}


@pytest.mark.parametrize("existed", [False, True])
@pytest.mark.parametrize("moment", ["before writing", "while writing", "at the last rename"])
def test_two_writers_to_one_folder_both_keep_their_work(held, tmp_path, existed, moment):
    run = tmp_path / "run"
    if existed:
        write_folder(run, {"a": text("old")})
    found, waiting = occupant(run), [moment]

    def other(now):
        if waiting == [now]:
            waiting.clear()
            write_folder(run, {"a": text("first")})

    other("before writing")
    held.when = lambda *_: other("at the last rename")
    writers = {"a": lambda path: (other("while writing"), path.write_text("second"))}
    with pytest.raises(KeptElsewhere, match=r"another process.*run-2"):
        write_folder(run, writers, replacing=found)
    assert contents(tmp_path) == {"run/a": "first", "run-2/a": "second"}
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(os.name != "posix", reason="reads the folders' modes")
def test_work_is_never_made_in_a_private_folder(tmp_path):
    """Windows turns the mode 0o700 into permissions that all below inherit and keep."""
    (usual := tmp_path / "usual").mkdir()
    modes = set()

    def write(path):
        above = [folder for folder in path.parents if tmp_path in folder.parents]
        modes.update(stat.S_IMODE(folder.stat().st_mode) for folder in above)
        path.write_text("")

    write_folder(tmp_path / "run", {"a": write})
    write_file(tmp_path / "file", write)
    assert modes == {stat.S_IMODE(usual.stat().st_mode)}


@pytest.mark.parametrize("options", [[], ["--overwrite"]])
def test_a_run_that_ends_second_is_kept_beside_the_first(command, tmp_path, monkeypatch, options):
    arguments = ["forecast", "--model", "scaled-error", "--out", tmp_path / "run", *options]
    arguments += ["--to", "2027", "--no-report", "--quiet", "--draws"]
    fit = fitting.checked_fit

    def overtaken(*given):
        monkeypatch.setattr(fitting, "checked_fit", fit)
        assert command(*arguments, 20)[0] == 0
        return fit(*given)

    monkeypatch.setattr(fitting, "checked_fit", overtaken)
    status, _, errors = command(*arguments, 30)
    assert (status, "another process" in errors, "run-2" in errors) == (2, True, True)
    draws = {run.name: bp.open(run).dataset.sizes["draw"] for run in tmp_path.iterdir()}
    assert draws == {"run": 20, "run-2": 30}
