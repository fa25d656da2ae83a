"""What the long studies share: the real data's folders, and jobs whose results are kept."""

import hashlib
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

import bayespop as bp
from bayespop.caches import code_version
from bayespop.evaluation.cluster import Cluster, Failure
from bayespop.model.model_file import load_settings
from bayespop.progress import progress_bars

HERE = Path(__file__).parent
HARD = ("NGA", "RWA", "ARE", "RUS", "KOR", "GMB", "ZWE", "SYR", "AFG", "BIH", "HTI", "CHN")


def folders(data: Path, *collections: str) -> dict[str, Path]:
    """By country. A later collection's series takes the place of an earlier one's."""
    return {
        p.name: p for name in collections for p in sorted((data / name).iterdir()) if p.is_dir()
    }


def national(data: Path) -> dict[str, Path]:
    return folders(data, "countries", "more_countries")


def world(data: Path) -> dict[str, Path]:
    """Each country once: its own series where there is one, and else the UN's estimates."""
    return folders(data, "world/wpp2024") | national(data)


def areas(data: Path) -> pd.DataFrame:
    """The UN's, and those of the two national series that are no country of its list."""
    more = {"region": ["ISL", "GBR_ENW"], "name": "", "parent": "Northern Europe"}
    return pd.concat(
        [pd.read_csv(data / "world" / "areas.csv"), pd.DataFrame(more)], ignore_index=True
    )


@contextmanager
def run_of(data: Path, model: Any = None, **options: Any) -> Iterator[bp.Forecast]:
    """A run as `bayespop forecast --no-report` writes it, summary included, and opened again."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        run = Path(folder) / "run"
        bp.write_run(data, run, model, report=False, progress=False, **options).close()
        with bp.open(run) as forecast:
            yield forecast


def effort(forecast: bp.Forecast, began: float) -> dict:
    """Of a run that began at that `time.process_time`."""
    fit = forecast.fit
    return {
        "converged": fit.converged,
        "problems": fit.attrs["convergence_problems"],
        "seconds": time.process_time() - began,
        "retries": sum(tree.attrs.get("retries", 0) for tree in fit.trees.values()),
    }


def folder_for(work: Path, model: Any) -> Path:
    """Results that are kept here serve only this code and this model."""
    about = code_version() + load_settings(model).model_dump_json()
    return work / hashlib.sha256(about.encode()).hexdigest()[:12]


def kept(jobs: Mapping[str, Callable[[], pd.DataFrame]], work: Path, workers=None) -> pd.DataFrame:
    """The jobs' tables under their `name`. A stopped study goes on from the files in `work`."""
    work.mkdir(parents=True, exist_ok=True)
    files, failed = {name: work / f"{name}.csv" for name in jobs}, []

    def finished(name, result):
        if isinstance(result, Failure):
            failed.append(f"{name}: {result.cause}")
        else:
            result.to_csv(files[name], index=False)

    with progress_bars(True) as bars:
        waiting = {name: job for name, job in jobs.items() if not files[name].exists()}
        Cluster(workers=workers).run(waiting, finished, bars)
    if failed:
        raise SystemExit("\n".join(["These failed:", *failed]))
    return pd.concat([pd.read_csv(file).assign(name=name) for name, file in files.items()])


def write(table: pd.DataFrame, name: str, index: bool = True) -> None:
    table.to_csv(HERE / f"{name}.csv", index=index, float_format="%.4g", lineterminator="\n")


def verdicts(goals: Mapping[str, bool]) -> None:
    for goal, met in goals.items():
        print(f"{'met' if met else 'MISSED'}: {goal}")
