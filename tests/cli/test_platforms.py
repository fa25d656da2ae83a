"""Code pages, notebooks and pipes."""

import os
import subprocess
import sys

import pytest
import rich.console

import bayespop as bp
from bayespop import progress

SCRIPT = """
import sys, pandas as pd
from bayespop.cli import main, terminal
main.run = lambda arguments: terminal.show(pd.DataFrame({"region": ["Łódź"]}), *arguments)
main.main()
"""


@pytest.mark.parametrize(
    ("form", "written"), [("csv", "Łódź".encode()), ("table", b"\\u0141\xf3d\\u017a")]
)
def test_output_in_a_western_code_page_loses_no_letter(form, written):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert written in subprocess.check_output([sys.executable, "-c", SCRIPT, form], env=environment)


@pytest.mark.parametrize("show", [True, False])
def test_a_notebook_without_widgets_gets_a_line_of_text(monkeypatch, capsys, show):
    monkeypatch.setattr(rich.console, "_is_jupyter", lambda: True)
    monkeypatch.setattr(progress, "find_spec", lambda name: None)
    with progress.progress_bars(show) as bars:
        first, second = (bars.add_task(name, total=4, status="") for name in ("births", "deaths"))
        bars.advance(first)
        bars.update(second, completed=4, status="done")
    output, errors = capsys.readouterr()
    assert (output, errors.split("\r")[-1]) == ("", "births 25% | deaths 100% done\n" * show)


def test_compare_writes_its_files_although_the_pipe_is_closed(tmp_path):
    run, (reader, writer) = tmp_path / "run", os.pipe()
    bp.write_run(bp.example(), run, "classical", to=2030, draws=100, report=False, progress=False)
    os.close(reader)
    line = [sys.executable, "-c", "from bayespop.cli.main import main; main()", "compare", run]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert b"Traceback" not in done.stderr
    assert {path.name for path in (run / "compare").iterdir()} >= {"compare.csv", "compare.png"}
