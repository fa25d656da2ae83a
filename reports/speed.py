"""Time Norway's forecast beside an earlier release, and the sampler beside plain nutpie.

    python reports/speed.py NORWAY WORK EARLIER_PYTHON [PART ...]

EARLIER_PYTHON is the interpreter of an environment with commit 64d42a7. The parts are release,
large, keilman, engines, which needs JAX, and simd. Every measurement has a process of its
own, and a cold one has empty caches of compiled code. Figures go to speed.csv beside this script,
where those of the parts left out are kept. Needs Linux, and a machine that does nothing else.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import ChainMap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
from studies import HERE

REPEATS = 3
Figures = dict[str, float]


def measure(*arguments: object, python: str = sys.executable, cache: str = "") -> Figures:
    """Run Python. Gives its times, its peak memory, and any figures that it prints."""
    places = {
        "PYTENSOR_FLAGS": f"base_compiledir={cache}/pytensor",
        "NUMBA_CACHE_DIR": f"{cache}/kernels",
        "BAYESPOP_CACHE": cache,
    }
    began = time.monotonic()
    child = subprocess.Popen(
        [python, "-P", *map(str, arguments)],
        env=os.environ | (places if cache else {}),
        stdout=subprocess.PIPE,
        text=True,
    )
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed.")
    return {
        "seconds": time.monotonic() - began,
        "processor seconds": usage.ru_utime + usage.ru_stime,
        "GB": usage.ru_maxrss * 1024 / 1e9,
    } | (json.loads(output) if output.startswith("{") else {})


def probe(*arguments: object, cache: str = "") -> Figures:
    return measure(HERE / "speed_probes.py", *arguments, cache=cache)


def forecast(
    source: Path, out: Path, *options: object, program: tuple = ("-m", "bayespop"), **how: str
) -> Figures:
    line = (*program, "forecast", source, "--out", out, "--overwrite", "--quiet")
    figures = measure(*line, *options, **how)
    return figures | {"MB": sum(path.stat().st_size for path in out.rglob("*")) / 1e6}


def release(data: Path, work: Path, earlier: str) -> dict[str, Figures]:
    """The cases take turns, as the machine's speed drifts. Warm figures are medians."""
    with tempfile.TemporaryDirectory(dir=work) as old, tempfile.TemporaryDirectory(dir=work) as new:
        quick = ("--inference", "laplace", "--no-report")
        cases = {
            "0.2.0 nuts": lambda: forecast(data, work / "old", python=earlier, cache=old),
            "nuts": lambda: forecast(data, work / "run", cache=new),
            "0.2.0 laplace": lambda: forecast(
                data, work / "old", *quick, python=earlier, cache=old
            ),
            "laplace": lambda: forecast(data, work / "quick", *quick, cache=new),
        }
        figures = {f"{name}, cold": cases[name]() for name in ("0.2.0 nuts", "nuts")}
        runs = [{name: case() for name, case in cases.items()} for _ in range(REPEATS)]
    figures |= {name: dict(pd.DataFrame(run[name] for run in runs).median()) for name in cases}
    for name in ("nuts, cold", "nuts", "laplace"):
        figures[name]["ratio"] = figures[name]["seconds"] / figures[f"0.2.0 {name}"]["seconds"]
    return figures


def keilman(data: Path, work: Path, earlier: str) -> dict[str, Figures]:
    """Norway to 1995, and its `compare`, beside the default's."""
    figures = {}
    for model in ("default", "keilman2001"):
        run, options = work / model, ("--model", model, "--last-year", 1995, "--to", 2050)
        figures[model] = forecast(data, run, *options)
        figures[model]["converged"] = 1 - (run / "NOT-CONVERGED.txt").exists()
        figures[f"{model}, compare"] = measure("-m", "bayespop", "compare", run, "--quiet")
    for end in ("", ", compare"):
        own = figures[f"keilman2001{end}"]
        own["ratio"] = own["seconds"] / figures[f"default{end}"]["seconds"]
    return figures


def large(data: Path, work: Path, earlier: str) -> dict[str, Figures]:
    figures = {
        f"{draws} draws": forecast(work / "run", work / "large", "--draws", draws, "--no-report")
        for draws in (5_000, 50_000)
    }
    shutil.rmtree(work / "large")
    return figures


def engines(data: Path, work: Path, earlier: str) -> dict[str, Figures]:
    """Each has one core, so two run at a time. JAX keeps nothing, and is always cold."""

    def cold_and_warm(engine: str) -> dict[str, Figures]:
        with tempfile.TemporaryDirectory(dir=work) as cache:
            states = ("cold", "warm")[: 1 if engine == "jax" else 2]
            return {f"{engine}, {s}": probe("engine", data, engine, cache=cache) for s in states}

    with ThreadPoolExecutor(2) as pool:
        parts = pool.map(cold_and_warm, ("jax", "numba", "tape", "tape without simd"))
        return dict(ChainMap(*parts))


def simd(data: Path, work: Path, earlier: str) -> dict[str, Figures]:
    """The whole command, warm. Where a fit needs retries, their number would swamp the gain."""
    figures, brief = {}, work / "brief.toml"
    brief.write_text("sampler = { draws = 20, retries = 0 }\nforecast.draws = 100")
    with tempfile.TemporaryDirectory(dir=work) as cache:
        plain = {"program": (HERE / "speed_probes.py", "without_simd"), "cache": cache}
        for name, how in {"with": {}, "without": plain}.items():
            forecast(data, work / "quick", "--model", brief, "--no-report", **how)
            figures[f"{data.name} {name}"] = forecast(data, work / "quick", **how)
    return figures


PARTS = {part.__name__: part for part in (release, large, keilman, engines, simd)}

if __name__ == "__main__":
    data, work, file = Path(sys.argv[1]), Path(sys.argv[2]), HERE / "speed.csv"
    work.mkdir(parents=True, exist_ok=True)
    print(re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()))
    for part in sys.argv[4:] or PARTS:
        cases = pd.DataFrame.from_dict(PARTS[part](data, work, sys.argv[3]), "index").round(3)
        print(part, cases.to_string(), sep="\n", flush=True)
        rows = cases.stack().dropna().rename_axis(["case", "measure"]).reset_index(name="value")
        others = [pd.read_csv(file).query("part != @part")] if file.exists() else []
        table = pd.concat([*others, rows.assign(part=part)])
        table[["part", "case", "measure", "value"]].to_csv(file, index=False)
