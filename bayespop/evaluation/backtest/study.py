"""Running every job of a back-test, and scoring the results as one dataset."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from rich.progress import Progress

from bayespop.data.areas import Areas
from bayespop.data.dataset import Data
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.errors import InputError
from bayespop.evaluation.backtest import ages, regions
from bayespop.evaluation.backtest.indicators import MIGRATION, outcomes, scored_in
from bayespop.evaluation.backtest.jobs import (
    UNCERTAINTIES,
    Forecaster,
    Job,
    Kept,
    has_later_priors,
    has_later_targets,
)
from bayespop.evaluation.backtest.scores import LEVELS, interval, scores
from bayespop.evaluation.cluster import Cluster, Failure
from bayespop.evaluation.pooling import learn_priors
from bayespop.model.model_file import to_toml
from bayespop.model.settings import Settings

JOB_DIMS = ("data", "origin", "model")
_DIMS = (*JOB_DIMS, "uncertainty", "indicator", "lead")
_FIGURES = ("r_hat", "ess_bulk", "retries", "seconds")

type Case = tuple[str, int, str]


def run_study(
    data: Mapping[str, Data],
    models_at: Mapping[int, Mapping[str, Settings]],
    last_lead: int,
    forecaster: Forecaster,
    kept: Kept,
    cluster: Cluster,
    progress: Progress,
) -> xr.Dataset:
    """The dataset of docs/guides/backtest.md, from the models of each origin.

    A job that fails leaves NaN, and its cause in `message`.
    """
    origins, models = list(models_at), list(next(iter(models_at.values())))
    leads = np.arange(1, last_lead + 1)
    names = list(
        dict.fromkeys(name for one in data.values() for name in scored_in(one.observations))
    )
    observed = np.full((len(data), len(origins), len(names), last_lead), np.nan)
    jobs: dict[Case, Job] = {}
    results: dict[Case, xr.Dataset | Failure] = {}
    for (i, name), (j, origin) in product(enumerate(data), enumerate(origins)):
        try:
            observed[i, j] = outcomes(data[name].observations, origin + leads, names)
            if np.isnan(observed[i, j]).all():
                raise InputError(f"The data hold no outcome in the years after {origin}.")
            for model, settings in models_at[origin].items():
                jobs[name, origin, model] = Job.of(
                    data[name], settings, origin, last_lead, forecaster
                )
        except InputError as error:
            results |= {(name, origin, model): Failure(str(error)) for model in models}
    results |= {case: found for case, job in jobs.items() if (found := kept.read(job)) is not None}

    def finished(case: Case, result: xr.Dataset | Failure) -> None:
        results[case] = result
        if isinstance(result, xr.Dataset):
            kept.write(jobs[case], result)

    # In the order in which the models were named, and then by origin.
    order = sorted(jobs, key=lambda case: (models.index(case[2]), case[1]))
    cluster.run({case: jobs[case] for case in order if case not in results}, finished, progress)

    coords = {
        "data": list(data),
        "origin": origins,
        "model": models,
        "uncertainty": list(UNCERTAINTIES),
        "indicator": names,
        "lead": leads,
        "measure": list(ages.MEASURES),
        "sex": list(SEXES),
        "age": AGES,
    }
    dataset = xr.Dataset({"observed": (("data", "origin", "indicator", "lead"), observed)}, coords)
    dataset.update(_job_table(results, models_at).to_xarray().reindex_like(dataset))
    for case, result in results.items():
        if isinstance(result, xr.Dataset):
            known = jobs[case].data.observations
            people = np.nan if known.only else known.jump_off_population.sum()
            _enter(dataset, case, result["draws"].reindex(indicator=names), people)
            by_age = ages.outcomes_by_age(data[case[0]].observations, case[1] + leads)
            for name, score in ages.scores_by_age(result["by_age"].to_numpy(), *by_age).items():
                _put(dataset, name, (*JOB_DIMS, *ages.DIMS), case, score.astype("float32"))
            if "by_region" in result:
                dataset.coords.update(
                    {"scaling": list(regions.SCALINGS), "score": list(regions.SCORES)}
                )
                scored = regions.regional_scores(
                    result["by_region"], data[case[0]], case[1], last_lead
                )
                _put(dataset, "regional", (*JOB_DIMS, "lead", "scaling", "score"), case, scored)
    return dataset


def priors_at(
    origin: int,
    world: Mapping[str, Data],
    settings: Settings,
    kept: Kept,
    cluster: Cluster,
    progress: Progress,
    areas: Areas | None = None,
) -> dict[str, Any]:
    """The keys of a model pooled from what was known of the `world` at the origin."""
    key = origin, to_toml(settings), {name: one.digest for name, one in world.items()}, areas
    return kept.priors(
        key, lambda: learn_priors(world, origin, settings, cluster, progress, areas).keys
    )


def _job_table(
    results: Mapping[Case, xr.Dataset | Failure], models_at: Mapping[int, Mapping[str, Settings]]
) -> pd.DataFrame:
    rows = {}
    for case, result in results.items():
        if isinstance(result, Failure):
            row = {"status": "failed", **dict.fromkeys(_FIGURES, np.nan), "message": result.cause}
        else:
            row = {"status": "ok" if result.attrs["converged"] else "not converged"}
            row |= {name: float(result.attrs[name]) for name in _FIGURES}
            row["message"] = result.attrs["message"]
        _, origin, model = case
        rows[case] = row | {
            "later_targets": has_later_targets(models_at[origin][model], origin),
            "later_priors": has_later_priors(models_at[origin][model], origin),
        }
    index = pd.MultiIndex.from_tuples(rows, names=JOB_DIMS)
    return pd.DataFrame(list(rows.values()), index).astype({"status": object, "message": object})


def _enter(dataset: xr.Dataset, case: Case, draws: xr.DataArray, people: float) -> None:
    """Scores are of logarithms, and for migration of migrants per 1,000 people at the origin."""
    plain = (draws["indicator"] == MIGRATION).to_numpy()

    def scaled(values: Array) -> Array:
        """Indicators are on the second axis."""
        with np.errstate(all="ignore"):
            logs = np.log(np.where(values > 0, values, np.nan))
        return np.where(plain.reshape(-1, *[1] * (values.ndim - 2)), values * 1000 / people, logs)

    values = draws.to_numpy()
    observed = dataset["observed"].sel(data=case[0], origin=case[1]).to_numpy()[None]
    found = {"median": interval(values, 0)[0]}
    for level in LEVELS:
        found[f"lower_{level}"], found[f"upper_{level}"] = interval(values, level)
    for name, array in (found | scores(scaled(values), scaled(observed))).items():
        _put(dataset, name, _DIMS, (*case, draws["uncertainty"].to_numpy()), array)


def _put(dataset: xr.Dataset, name: str, dims: tuple, place: tuple, values: Array) -> None:
    if name not in dataset:
        empty = np.full([dataset.sizes[dim] for dim in dims], np.nan, values.dtype)
        dataset[name] = (dims, empty, {}, {"zlib": True, "complevel": 1})
    dataset[name].loc[place] = values
