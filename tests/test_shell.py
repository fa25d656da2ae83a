import shutil
import subprocess
from types import SimpleNamespace

import pytest

from bayespop import shell

WORDS = [
    "a b",
    "it's",
    'say "no"',
    "$HOME",
    "`id`",
    "a!b",
    "C:\\a b\\",
    "\\\\host",
    "Łódź",
    "*",
    "",
]


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
def test_a_real_shell_gets_every_word_back():
    line = shell.command_line(["printf", "%s\\n", *WORDS])
    assert subprocess.check_output(["sh", "-c", line], encoding="utf-8").splitlines() == WORDS


@pytest.mark.parametrize(
    ("variable", "word", "printed"),
    [
        ("PROMPT", "C:\\data\\run", "C:\\data\\run"),
        ("PROMPT", "\\\\host\\my run\\", '"\\\\host\\my run\\\\"'),
        ("PROMPT", "a$b!", '"a$b!"'),
        ("PROMPT", 'x="y"', '"x=""y"""'),
        ("PROMPT", "%TEMP%", '""^%"TEMP"^%""'),
        ("PSModulePath", "region=1,2", '"region=1,2"'),
        ("PSModulePath", "it's $5", "'it''s $5'"),
        ("MSYSTEM", "C:\\data", '"C:\\data"'),
    ],
)
def test_windows_shells_get_their_own_quotes(monkeypatch, variable, word, printed):
    monkeypatch.setattr(shell, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(shell, "os", SimpleNamespace(environ={variable: "set"}))
    assert shell.command_line([word]) == printed
