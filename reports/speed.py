"""Time a forecast stage by stage, cold and warm, beside its baselines.

    python reports/speed.py DATA WORK [PART ...]

The parts are command, again, projection, scaling and sampler; together, 25 minutes. Every
measurement has a process of its own, and a cold one has empty caches of compiled code. Figures
go to speed.csv beside this script, where those of the parts left out are kept. Needs Linux.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
REPEATS = 3
COMPONENTS = ("fertility", "mortality", "migration")
JUDGEMENTS = {
    "TFR target and bound": "fertility = { targets.tfr.2050 = 1.8, bounds.tfr = [1, 3] }",
    "e0 target": "mortality.targets.e0_female.2050 = 90",
    "migration target": "migration.targets.net_migration.2050 = 10000",
}
Figures = dict[str, float]


def measure(*arguments: object, cache: Path | None = None) -> Figures:
    """Run Python. Gives its time, its peak memory, and any figures that it prints."""
    places = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": f"{cache}/kernels"}
    began = time.monotonic()
    child = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | (places if cache else {}),
        stdout=subprocess.PIPE,
        text=True,
    )
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed.")
    printed = json.loads(output) if output.startswith("{") else {}
    return printed | {"seconds": time.monotonic() - began, "GB": usage.ru_maxrss * 1024 / 1e9}


def probe(*arguments: object, cache: Path | None = None) -> Figures:
    return measure(HERE / "speed_probes.py", *arguments, cache=cache)


def middle(runs: list[Figures], by: str = "seconds") -> Figures:
    """The run with the median time, and the range of all."""
    runs = sorted(runs, key=lambda run: run[by])
    return runs[len(runs) // 2] | {"least": runs[0][by], "most": runs[-1][by]}


def command(data: Path, work: Path) -> dict[str, Figures]:
    line = ("command", "forecast", data, "--out", work / "run", "--overwrite", "--quiet")
    with tempfile.TemporaryDirectory(dir=work) as cache:
        cold = probe(*line, cache=Path(cache))
        warm = middle([probe(*line, cache=Path(cache)) for _ in range(REPEATS)])
    helps = [measure("-m", "bayespop", "--help") for _ in range(5)]
    return {"cold": cold, "warm": warm, "--help": middle(helps)}


def again(data: Path, work: Path) -> dict[str, Figures]:
    line = ("-m", "bayespop", "forecast", work / "run", "--out", work / "again", "--overwrite")
    cases = {"seed": ["--seed", 2], "seed, no report": ["--seed", 2, "--no-report"]}
    for name, text in JUDGEMENTS.items():
        (model := work / f"{name}.toml").write_text(text)
        cases[f"{name}, no report"] = ["--model", model, "--no-report"]
    return {
        name: middle([measure(*line, "--quiet", *options) for _ in range(REPEATS)])
        for name, options in cases.items()
    }


def projection(data: Path, work: Path) -> dict[str, Figures]:
    return {
        name: middle([probe(name, work / "run") for _ in range(REPEATS)], "work")
        for name in ("forecast", "leslie", "fill")
    }


def scaling(data: Path, work: Path) -> dict[str, Figures]:
    line = ("command", "forecast", work / "run", "--out", work / "large", "--quiet", "--overwrite")
    jump_off = int(pd.read_csv(work / "run" / "summary.csv")["year"].min())
    figures = {}
    for draws, years in ((5_000, 50), (50_000, 50), (5_000, 30), (5_000, 300)):
        options = ("--draws", draws, "--to", jump_off + years)
        runs = [probe(*line, *options) for _ in range(REPEATS if years == 50 else 1)]
        figures[f"{draws} draws, {years} years"] = middle(runs, "project")
    shutil.rmtree(work / "large")
    return figures


def sampler(data: Path, work: Path) -> dict[str, Figures]:
    figures = {}
    for name in COMPONENTS:
        for who in ("bayespop", "pymc"):
            with tempfile.TemporaryDirectory(dir=work) as cache:
                for state in ("cold", "warm"):
                    run = probe(who, data, name, cache=Path(cache))
                    figures[f"{name}, {who}, {state}"] = run | {"ESS/s": run["ESS"] / run["work"]}
    return figures


PARTS = {part.__name__: part for part in (command, again, projection, scaling, sampler)}

if __name__ == "__main__":
    data, work, file = Path(sys.argv[1]), Path(sys.argv[2]), HERE / "speed.csv"
    work.mkdir(parents=True, exist_ok=True)
    for part in sys.argv[3:] or PARTS:
        cases = pd.DataFrame.from_dict(PARTS[part](data, work), "index").round(2)
        print(part, cases.to_string(), sep="\n", flush=True)
        rows = cases.stack().dropna().rename_axis(["case", "measure"]).reset_index(name="value")
        others = [pd.read_csv(file).query("part != @part")] if file.exists() else []
        table = pd.concat([*others, rows.assign(part=part)])
        table[["part", "case", "measure", "value"]].to_csv(file, index=False)
