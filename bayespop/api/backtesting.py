"""`backtest` and `Backtest`."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.api.forecasting import nation_dataset
from bayespop.api.pooling import pool_settings, populations_of
from bayespop.api.sources import DataSources, loaded, named_sources, require_distinct
from bayespop.data.observations import EVENTS_OF
from bayespop.data.selection import Selection, select
from bayespop.errors import InputError, suggest
from bayespop.evaluation.backtest.jobs import Kept, uncertainties
from bayespop.evaluation.backtest.regions import pooled_by_region
from bayespop.evaluation.backtest.study import priors_at, run_study
from bayespop.evaluation.backtest.summary import case_table, job_table, pooled, pooled_by_age
from bayespop.evaluation.cluster import Cluster
from bayespop.model.model_file import ModelSource, load_settings, override
from bayespop.model.plausible import require_plausible
from bayespop.model.settings import LONGEST_HORIZON, Inference, Settings
from bayespop.progress import progress_bars
from bayespop.reporting.backtest_page import render_backtest
from bayespop.reporting.backtest_tables import (
    age_tables,
    description,
    pooled_leads,
    region_tables,
    score_tables,
    study_flags,
)
from bayespop.reporting.summary import as_plain_text
from bayespop.results.atomic import write_file
from bayespop.results.netcdf import netcdf_bytes
from bayespop.results.store import provenance
from bayespop.spreadsheets import inert_csv

_FEWEST_DRAWS = 20
JOBS = "backtest-jobs"


class Backtest:
    """The scores of a back-test. Made by `bayespop.backtest`.

    Attributes
    ----------
    dataset : xarray.Dataset
        The outcomes, and every forecast's median, bounds and scores by (data, origin, model,
        uncertainty, indicator, lead), and scores by sex and age.
    jobs : pandas.DataFrame
        How each fit went: its status, worst R-hat and ESS, retries, seconds and message.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset, self.jobs = dataset, job_table(dataset)

    def table(self, by: str | Iterable[str] = (), leads: Selection = None) -> pd.DataFrame:
        """Mean scores by model, uncertainty and indicator.

        Parameters
        ----------
        by : str or iterable of str, optional
            Any of "lead", "data" and "origin", to split the scores further.
        leads : int, str or iterable of int, optional
            The leads to pool, by default those that the back-test was asked for.

        Returns
        -------
        pandas.DataFrame
            The CRPS and its ratio to the baseline's, errors, interval scores and coverage. Scores
            are of logarithms, but those of net migration are per 1,000 people at the origin. The
            indicator "overall" leaves out migration.
        """
        return self._pooled(pooled, by, leads)

    def by_age(self, by: str | Iterable[str] = (), leads: Selection = None) -> pd.DataFrame:
        """Mean scores of the population, death rates and fertility rates at one sex and age.

        Parameters
        ----------
        by : str or iterable of str, optional
            As in `table`.
        leads : int, str or iterable of int, optional
            As in `table`.

        Returns
        -------
        pandas.DataFrame
            The CRPS and coverage by model, measure and band of 20 ages. A sampled model is scored
            with its posterior.
        """
        return self._pooled(pooled_by_age, by, leads)

    def by_region(self, by: str | Iterable[str] = (), leads: Selection = None) -> pd.DataFrame:
        """Mean scores of the regions' totals and five-year age groups, at every fifth lead.

        Parameters
        ----------
        by : str or iterable of str, optional
            As in `table`.
        leads : int, str or iterable of int, optional
            As in `table`.

        Returns
        -------
        pandas.DataFrame
            Errors in per cent and coverage, by model, both as forecast and scaled to the true
            nation by sex and group. It is empty where there are no regions.
        """
        return self._pooled(pooled_by_region, by, leads)

    @staticmethod
    def splits(by: str | Iterable[str]) -> list[str]:
        """Check what scores are to be split by, as can be done before a long study.

        Parameters
        ----------
        by : str or iterable of str
            As in `table`.

        Returns
        -------
        list of str
        """
        dims = [str(dim).strip() for dim in (by.split(",") if isinstance(by, str) else by)]
        for dim in dims:
            if dim not in (known := ("lead", "data", "origin")):
                raise InputError(f"Scores cannot be split by '{dim}'. {suggest(dim, known)}")
        return list(dict.fromkeys(dims))

    def _pooled(self, pool: Callable, by: str | Iterable[str], leads: Selection) -> pd.DataFrame:
        leads = pooled_leads(self.dataset) if leads is None else leads
        chosen = select(leads, self.dataset["lead"].to_numpy(), "lead").tolist()
        table = pool(self.dataset, chosen, self.splits(by))
        return table.assign(simulated=bool(self.dataset.attrs["simulated"]))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write backtest.nc, backtest.html, summary.csv, ages.csv, scores.csv and jobs.csv.

        Parameters
        ----------
        folder : path
            New, empty, or that of an earlier back-test, whose files are replaced.

        Returns
        -------
        pathlib.Path
        """
        path, simulated = study_folder(folder), bool(self.dataset.attrs["simulated"])
        tables = {
            "summary": self.table(),
            "ages": self.by_age(),
            "scores": case_table(self.dataset).assign(simulated=simulated),
            "jobs": self.jobs,
        }
        if "regional" in self.dataset:
            tables["regions"] = self.by_region(["data", "lead"])
        files = {f"{name}.csv": inert_csv(table) for name, table in tables.items()}
        files["backtest.html"] = render_backtest(self.dataset).encode(errors="replace")
        files["backtest.nc"] = netcdf_bytes(self.dataset)
        for name, content in files.items():
            write_file(path / name, partial(Path.write_bytes, data=content))
        return path

    @property
    def flags(self) -> list[str]:
        """The warnings that nobody should read the results without."""
        return study_flags(self.dataset)

    def printout(self, by: str | Iterable[str] = ()) -> list[str | pd.DataFrame]:
        """What ``bayespop backtest`` prints.

        Parameters
        ----------
        by : str or iterable of str, optional
            As in `table`.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        dims, baseline = self.splits(by), self.dataset.attrs["baseline"]
        found: list[str | pd.DataFrame] = [description(self.dataset)]
        for labels, part in self.table(dims).groupby(dims) if dims else [((), self.table())]:
            found += [", ".join(f"{d} {x}" for d, x in zip(dims, labels, strict=True))] * bool(dims)
            found += score_tables(part, baseline)
        return [*found, *age_tables(self.by_age(), baseline)[:1], *region_tables(self.by_region())]

    def __repr__(self) -> str:
        return as_plain_text([*self.printout(), *self.flags])


def backtest(
    data: DataSources,
    origins: Selection,
    models: ModelSource | Iterable[ModelSource] = ("default", "classical", "naive"),
    *,
    leads: Selection = (5, 10, 15, 20),
    draws: int = 1000,
    seed: int | None = None,
    inference: Inference | None = None,
    pool: DataSources | None = None,
    out: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    only: str | None = None,
    progress: bool = True,
) -> Backtest:
    """Forecast each population from each origin with each model, and score the outcomes.

    A job that fails is listed in `Backtest.jobs`, and spoils no other.

    Parameters
    ----------
    data : path, Data, or a list or mapping of them
        The populations. A mapping's keys name them, in place of their folders' or their own names.
    origins : int, str or iterable of int
        The last years whose events are used.
    models : str, path, mapping or a list of them, default ("default", "classical", "naive")
        Each as in `fit`. The baseline is "classical", or else the last.
    leads : int, str or iterable of int, default (5, 10, 15, 20)
        The years ahead that the tables pool. Every year up to the last of them is scored.
    draws : int, default 1000
        The number of paths in each forecast, at least 20.
    seed : int, optional
        By default the model's.
    inference : {"nuts", "laplace"}, optional
        NUTS, or short Hamiltonian Monte Carlo in the Laplace metric. By default the model's.
    pool : list or mapping of paths or Data, optional
        Populations, as in `bayespop.pool`, from which the default model's priors are learnt anew at
        each origin, from the data up to it.
    out : path, optional
        A folder that gets the results and keeps each finished job, so that the same call resumes.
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
    Backtest

    Raises
    ------
    InputError
        Where every job fails, or the data hold no outcome at any of the leads.

    Examples
    --------
    >>> study = bp.backtest(["norway", "sweden"], origins=[1995, 2005])  # doctest: +SKIP
    >>> study.table(by="lead")  # doctest: +SKIP
    """
    cluster = Cluster(scheduler, workers)
    populations = {name: loaded(source, only) for name, source in named_sources(data).items()}
    if len({one.only for one in populations.values()}) > 1:
        raise InputError("Some of the data are for one component alone. Name it with `only`.")
    sources = _model_sources(models)
    changes = {"seed": seed, "inference": inference, "forecast": {"draws": draws}}
    settings, world = _load_models(sources, changes), {} if pool is None else populations_of(pool)
    if draws < _FEWEST_DRAWS:
        raise InputError(f"Scores need at least {_FEWEST_DRAWS} draws, not {draws}.")
    if origins is None or leads is None:
        raise InputError("Give the origins and the leads, as in origins=[1995, 2005], leads=10.")
    first = min(
        int(one.tables[EVENTS_OF[one.only] if one.only else "population"]["year"].min())
        for one in populations.values()
    )
    last = max(one.jump_off for one in populations.values()) - 1
    years = select(origins, np.arange(min(first, last), last + 1), "origin").tolist()
    ahead = select(leads, np.arange(1, LONGEST_HORIZON + 1), "lead").tolist()
    kept = Kept(None if out is None else study_folder(out) / JOBS)

    with progress_bars(progress) as bars:
        models_at = dict.fromkeys(years, settings)
        for origin in years if world else ():
            priors = priors_at(origin, world, pool_settings(inference, seed), kept, cluster, bars)
            models_at[origin] = _load_models(sources, changes, priors)
        dataset = run_study(populations, models_at, ahead[-1], nation_dataset, kept, cluster, bars)
    if "crps" not in dataset:
        failed = job_table(dataset).drop_duplicates("message")
        causes = (f"{j.data}, {j.origin}, {j.model}: {j.message}" for j in failed.itertuples())
        raise InputError("\n".join(["Every job failed.", *causes]))
    if dataset["crps"].sel(lead=ahead).isnull().all():
        raise InputError(
            f"The data hold no outcome {ahead[0]} or more years after an origin. Choose shorter "
            "leads or earlier origins."
        )
    about = provenance(next(iter(populations.values())), next(iter(settings.values())))
    dataset.attrs = {name: about[name] for name in ("format_version", "versions")} | {
        "baseline": "classical" if "classical" in settings else list(settings)[-1],
        "pooled_leads": ",".join(map(str, ahead)),
        "draws": draws,
        "inference": ", ".join(
            f"{name}: {one.inference}"
            for name, one in settings.items()
            if len(uncertainties(one)) > 1
        ),
        "simulated": int(any(one.simulated for one in populations.values())),
        "sources": " ".join(dict.fromkeys(one.source for one in populations.values())).strip(),
    }
    result = Backtest(dataset)
    if out is not None:
        result.save(out)
    return result


def _model_sources(models: ModelSource | Iterable[ModelSource]) -> list[ModelSource]:
    if isinstance(models, str):
        return [name.strip() for name in models.split(",")]
    return [models] if isinstance(models, os.PathLike | Mapping | Settings) else list(models)


def _load_models(
    models: list[ModelSource], changes: Mapping, default: Mapping | None = None
) -> dict[str, Settings]:
    found: list[Settings] = [override(load_settings(model, default), changes) for model in models]
    for one in found:
        require_plausible(one)
    require_distinct([one.name for one in found], "model", "Give each its own `name`")
    return {one.name: one for one in found}


def study_folder(folder: str | os.PathLike[str]) -> Path:
    """Made now, so that a place that cannot be written fails before any job has run."""
    path = Path(folder)
    if path.exists() and not (path / JOBS).is_dir() and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{folder} exists and is not a back-test. Choose another name.")
    (path / JOBS).mkdir(parents=True, exist_ok=True)
    return path
