import os
import subprocess
import sys

import pytest

from bayespop.caches import cache_folder

CALLER = """
from bayespop.kernels import kernel
from callee import step

@kernel
def run(x):
    return step(x)
"""


def result(folder, **environment):
    script = [sys.executable, "-B", "-c", "import caller; print(caller.run(1))"]
    options = {"cwd": folder, "env": os.environ | environment, "text": True}
    return int(subprocess.check_output(script, **options))


def write(folder, step):
    (folder / "caller.py").write_text(CALLER)
    callee = f"from bayespop.kernels import helper\n@helper\ndef step(x):\n    return x + {step}\n"
    (folder / "callee.py").write_text(callee)


def test_a_kernel_is_compiled_anew_when_a_file_that_it_calls_changes(tmp_path):
    write(tmp_path, 1)
    assert result(tmp_path) == 2
    assert list(tmp_path.rglob("*.nbi"))
    callee = tmp_path / "callee.py"
    callee.write_text(callee.read_text().replace("+ 1", "+ 2"))
    assert result(tmp_path) == 3


def test_no_cache_folder_is_needed(tmp_path, monkeypatch):
    write(tmp_path, 1)
    (tmp_path / "__pycache__").write_text("a file, so that no folder can be made here")
    nowhere = str(tmp_path / "__pycache__" / "below")
    assert result(tmp_path, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere) == 2
    monkeypatch.setenv("BAYESPOP_CACHE", nowhere)
    assert cache_folder("models") is None


@pytest.mark.parametrize(("files", "kept"), [("*.nb[ic]", 0), ("*.nbc", 20)])
def test_empty_or_cut_cache_files_are_made_again(tmp_path, files, kept):
    write(tmp_path, 1)
    assert result(tmp_path) == 2
    damaged = list(tmp_path.rglob(files))
    for path in damaged:
        path.write_bytes(path.read_bytes()[:kept])
    assert result(tmp_path) == 2
    assert min(path.stat().st_size for path in damaged) > 100
