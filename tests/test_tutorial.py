import re
import shlex
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines]


def test_the_tutorial_and_the_manuals_commands_run(stored, command, tmp_path, monkeypatch):
    """The suite's own fit of the example stands in for the tutorial's, which is the same."""
    monkeypatch.chdir(tmp_path)
    start = "import sys, bayespop; bayespop.fit = lambda data: bayespop.open(sys.argv[1]).fit\n"
    check = "assert plan['plan'].item() > plan['median'].item()\n"
    Path("tutorial.py").write_text(start + "".join(blocks("tutorial.md", "python")) + check)
    subprocess.run([sys.executable, "-W", "error", "tutorial.py", stored], check=True)
    for name in ("fertility.png", "pupils.svg", "pupils.xlsx", "run/report.html"):
        assert Path(name).stat().st_size > 1000

    Path("official.csv").write_text("year,low,high\n2040,500000,600000\n")
    for page in ("tutorial.md", "query.md", "report.md"):
        assert commands(page)
        for arguments in commands(page):
            assert command(*arguments)[0] == 0, arguments
