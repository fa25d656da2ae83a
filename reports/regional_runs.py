"""Time and size of the two largest sets of regions, as the command runs them on a stored nation.

    python reports/regional_runs.py DATA WORK [NOR|BAVARIA] [DRAWS]

WORK is that of regions.py. Needs Linux. Writes regional_runs.csv beside this script.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
from regional_sets import nation
from studies import HERE, write

import bayespop as bp

RUNS = {"NOR": (2024, 25), "BAVARIA": (2025, 30)}
"""The jump-off, and the years ahead."""


def measured(data: Path, work: Path, name: str, draws: int) -> dict:
    (jump_off, years), out = RUNS[name], work / f"run {name}"
    nation(data, work, name, jump_off)
    (model := work / "regions.toml").write_text('regions.method = "bayesian"')
    line = [
        "forecast",
        data / "regions" / name,
        "--nation",
        work / "nations" / f"{name} {jump_off}",
    ]
    line += ["--model", model, "--to", jump_off + years, "--draws", draws, "--out", out]
    shutil.rmtree(out, ignore_errors=True)
    began = time.monotonic()
    child = subprocess.Popen([sys.executable, "-m", "bayespop", *map(str, line)])
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{name} failed.")
    return {
        "draws": draws,
        "years": years,
        "seconds": time.monotonic() - began,
        "processor_seconds": usage.ru_utime + usage.ru_stime,
        "load": os.getloadavg()[1],
        "memory_gb": usage.ru_maxrss / 1e6,
        "disk_gb": sum(file.stat().st_size for file in out.rglob("*")) / 1e9,
        "converged": bp.open_fit(out).converged,
    }


if __name__ == "__main__":
    file = HERE / "regional_runs.csv"
    rows = pd.read_csv(file, index_col="set").to_dict("index") if file.exists() else {}
    for name in sys.argv[3:4] or RUNS:
        rows[name] = measured(*map(Path, sys.argv[1:3]), name, int([*sys.argv[4:], 1000][0]))
        write(pd.DataFrame.from_dict(rows, "index").rename_axis("set"), "regional_runs")
    print(file.read_text())
