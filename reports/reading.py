"""Time and memory of importing and checking simulated tables, at the usual size and ten times it.

    python reports/reading.py WORK_FOLDER

Writes reading.csv beside this script.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

import bayespop as bp
from bayespop.data.dataset import write_data

USUAL_REGIONS, USUAL_COPIES = 20, 2


def measured(*arguments: object) -> dict[str, float]:
    began, command = time.monotonic(), [sys.executable, "-m", "bayespop", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed.")
    return {
        "seconds": round(time.monotonic() - began, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_gb": round(usage.ru_maxrss * 1024 / 1e9, 2),
    }


def write_tables(work: Path, times: int) -> None:
    tables = bp.example().tables
    regions = {f"R{i:03}": tables["population"] for i in range(USUAL_REGIONS * times)}
    people = pd.concat(regions, names=["region"]).reset_index("region")
    values = people.set_index(["region", "year", "sex", "age"])["count"]
    values.to_csv(work / "long.csv")
    values.unstack("year").to_csv(work / "wide.csv")
    axes = {name: [*map(str, values.index.unique(name))] for name in values.index.names}
    dimensions = {name: {"category": {"index": codes}} for name, codes in axes.items()}
    dataset = {"id": list(axes), "dimension": dimensions, "value": values.tolist()}
    (work / "stat.json").write_text(json.dumps(dataset))

    def repeated(table: pd.DataFrame) -> pd.DataFrame:
        copies = [table.assign(year=table["year"] - 40 * i) for i in range(USUAL_COPIES * times)]
        keys = [key for key in ("year", "sex", "age") if key in table]
        return pd.concat(copies).drop_duplicates(keys)

    needed = {kind: repeated(tables[kind]) for kind in ("population", "deaths", "births")}
    write_data(bp.load(needed), work / "folder")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        write_tables(Path(sys.argv[1]), int(sys.argv[2]))
        raise SystemExit
    rows = {}
    for times in (1, 10):
        work = Path(sys.argv[1], str(times))
        work.mkdir(parents=True)
        # In a process of its own, as a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, work, str(times)], check=True)
        options = ["--as", "population", "--sum", "region", "--out", work / "out", "--overwrite"]
        for name in ("long.csv", "wide.csv", "stat.json"):
            rows[f"import {name}", times] = measured("import", work / name, *options)
        rows["check", times] = measured("check", work / "folder")
    table = pd.DataFrame(rows).T.rename_axis(["simulated job", "size"]).sort_index()
    table.to_csv(Path(__file__).with_suffix(".csv"), lineterminator="\n")
    print(table)
