"""`forecast_many`."""

import os
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from bayespop.api.fitting import fit_resolved
from bayespop.api.runs import Request, alone, going_on
from bayespop.api.sources import DataSources, loaded, named_sources
from bayespop.data.check import require_sound
from bayespop.data.dataset import Data
from bayespop.errors import InputError, cause_of
from bayespop.evaluation.cluster import Cluster, Failure
from bayespop.model.model_file import ModelSource
from bayespop.model.settings import Inference, Settings, Uncertainty
from bayespop.progress import progress_bars
from bayespop.reporting.summary import flags
from bayespop.results import store
from bayespop.results.atomic import occupant, write_folder
from bayespop.results.stored import is_run, open_forecast


def forecast_many(
    data: DataSources,
    out: str | os.PathLike[str],
    model: ModelSource = "default",
    *,
    first_year: int | None = None,
    last_year: int | None = None,
    to: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    uncertainty: Uncertainty | None = None,
    inference: Inference | None = None,
    overwrite: bool = False,
    report: bool = True,
    scheduler: str | None = None,
    workers: int | None = None,
    only: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit and forecast several populations, and write a run for each.

    A job that fails is listed in the result, and spoils no other.

    Parameters
    ----------
    data : path, Data, or a list or mapping of them
        The populations. A mapping's keys name them, in place of their folders' or their own names.
    out : path
        The folder that gets the runs, each under its population's name.
    model : str, path or mapping, default "default"
        A named model, a model file, or a mapping with a model file's keys.
    first_year : int, optional
        The first year to fit, by default the model's.
    last_year : int, optional
        Later events, and populations after the next year's, are not used in any way.
    to : int, optional
        The last year to project, by default at the model's horizon.
    draws : int, optional
        The number of simulated paths, by default the model's.
    seed : int, optional
        By default the model's.
    uncertainty : str, optional
        "posterior", or another arm of `Forecast.compare`. With "plug-in" the time-series
        parameters stay at their posterior means, and with "phi known" phi alone. By default the
        model's.
    inference : {"nuts", "laplace"}, optional
        NUTS, or short Hamiltonian Monte Carlo in the Laplace metric. By default the model's.
    overwrite : bool, default False
        Make every run anew. Otherwise a run of the same data and settings that is already there is
        kept, and any other fails its job.
    report : bool, default True
        Include report.html in each run.
    scheduler : str, optional
        The address of a Dask cluster on which to run the jobs.
    workers : int, optional
        How many local processes run them instead. By default as many as cores and memory allow.
    only : {"mortality", "fertility"}, optional
        Fit and forecast that component alone, with no projection. `load` says what it needs.
    progress : bool, default True
        Show progress bars.

    Returns
    -------
    pandas.DataFrame
        The columns data, run, status ("ok", "not converged" or "failed") and message.
    """
    request = Request(model, first_year, last_year, to, draws, seed, uncertainty, inference)
    runs, cluster = {}, Cluster(scheduler, workers)
    for name, source in named_sources(data).items():
        if name in ("", ".", "..") or Path(name).name != name:
            raise InputError(f"'{name}' cannot be the name of a run folder. Give it another name.")
        if not isinstance(source, Data) and is_run(Path(source)):
            raise alone(source)
        runs[Path(out) / name] = source
    jobs, failures, request = {}, {}, request.with_model_read()
    found: dict[Path, int | None] = {}
    for folder, source in runs.items():
        try:
            data, settings = request.resolved(loaded(source, only))
            require_sound(data)
            if overwrite or not store.holds(folder, data, settings):
                found[folder] = occupant(store.check_destination(folder, overwrite))
                jobs[folder] = partial(_files_of_run, data, settings, report)
        except InputError as error:
            failures[folder] = str(error)

    def finished(folder: Path, result: tuple[dict[str, bytes], str] | Failure) -> None:
        if isinstance(result, Failure):
            failures[folder] = result.cause
            return
        (files, cause), place = result, folder
        if cause:
            place = store.place_for_fits(folder)
            failures[folder] = going_on(cause, place, folder, overwrite)
        writers = {name: partial(Path.write_bytes, data=part) for name, part in files.items()}
        try:
            write_folder(place.resolve(), writers, store.OWNED, replacing=found.get(place))
        except (InputError, OSError) as error:
            failures[folder] = cause_of(error)

    with progress_bars(progress) as bars:
        cluster.run(jobs, finished, bars)
    rows = [
        (
            folder.name,
            str(folder),
            *(("failed", failures[folder]) if folder in failures else _verdict(folder)),
        )
        for folder in runs
    ]
    return pd.DataFrame(rows, columns=["data", "run", "status", "message"])


def _files_of_run(data: Data, settings: Settings, report: bool) -> tuple[dict[str, bytes], str]:
    """Those of the whole run; or those of its fits, and why the rest failed."""
    fit, cause = fit_resolved(data, settings, progress=False), ""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            run = fit.forecast(progress=False).save(Path(scratch) / "run", report=report)
        except Exception as error:
            if not fit._diagnoses:
                raise
            run, cause = fit.save(Path(scratch) / "fits"), cause_of(error)
        files = (path for path in run.rglob("*") if path.is_file())
        return {path.relative_to(run).as_posix(): path.read_bytes() for path in files}, cause


def _verdict(folder: Path) -> tuple[str, str]:
    with open_forecast(folder) as dataset:
        attrs = dataset.attrs
    return "ok" if attrs["converged"] else "not converged", " ".join(flags(attrs))
