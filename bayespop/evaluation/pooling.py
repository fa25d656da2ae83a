"""Learning priors from many populations: their histories, and a hierarchy for each component."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import one_blas_thread
from bayespop.data.areas import Areas
from bayespop.data.check import require_sound
from bayespop.data.dataset import Data
from bayespop.errors import InputError
from bayespop.evaluation.cluster import Cluster, Failure
from bayespop.inference.diagnostics import Diagnosis
from bayespop.inference.fitting import infer
from bayespop.model.dynamics.differences import DifferenceVar
from bayespop.model.fertility import SERIES
from bayespop.model.mortality_curve import MortalityCurve
from bayespop.model.pooling.history import History, history_of
from bayespop.model.posterior import samples
from bayespop.model.settings import COMPONENTS, Settings

BASE = "pooling"
FEWEST_POPULATIONS = 3


class Pool(NamedTuple):
    keys: dict[str, Any]
    """Of a model file."""
    trees: dict[str, xr.DataTree]
    diagnoses: dict[str, Diagnosis]
    left_out: dict[str, str]
    """Why, for each population that could not be used."""


def learn_priors(
    data: Mapping[str, Data],
    last_year: int | None,
    settings: Settings,
    cluster: Cluster,
    progress: Progress,
    areas: Areas | None = None,
) -> Pool:
    """`settings` are those of `BASE`, with the inference and the seed that are wanted."""
    areas = areas or stated_areas(data)
    found: dict[str, History | Failure] = {}
    jobs = {}
    for name, one in data.items():
        try:
            jobs[name] = partial(_history, one.through(last_year), settings)
        except InputError as error:
            found[name] = Failure(str(error))
    cluster.run(jobs, found.__setitem__, progress)
    ordered = [(name, found[name]) for name in data]
    histories = {name: result for name, result in ordered if isinstance(result, History)}
    left_out = {name: result.cause for name, result in ordered if isinstance(result, Failure)}
    if len(histories) < FEWEST_POPULATIONS:
        head = f"Pooling needs {FEWEST_POPULATIONS} populations, and has {len(histories)}."
        raise InputError("\n".join([head, *(f"{name}: {why}" for name, why in left_out.items())]))
    pool = pooled(histories, settings, progress, areas)
    used = [data[name] for name in histories]
    pool.keys["pooled"] |= {
        "sources": [source for source in dict.fromkeys(one.source for one in used) if source],
        "simulated": any(one.simulated for one in used),
    }
    return pool._replace(left_out=left_out)


def stated_areas(data: Mapping[str, Data]) -> Areas:
    """Those that the folders' about.toml name."""
    names, chains = ({n: getattr(one, key) for n, one in data.items()} for key in ("name", "areas"))
    return Areas.stated(names, chains)


def pooled(
    histories: Mapping[str, History], settings: Settings, progress: Progress, areas: Areas
) -> Pool:
    from bayespop.inference.compiling import model_density
    from bayespop.inference.problem import Problem
    from bayespop.model.pooling.changes import PooledChanges
    from bayespop.model.pooling.crises import PooledMortality
    from bayespop.model.pooling.net_migration import PooledNetMigration
    from bayespop.model.pooling.shares import PooledShares
    from bayespop.model.pooling.units import rounded

    def pasts(component: str) -> dict[str, Any]:
        return {name: history.pasts[component] for name, history in histories.items()}

    def fitted(models: Mapping[str, Any]) -> dict[str, tuple[xr.DataTree, Diagnosis]]:
        with one_blas_thread():
            problems = [
                Problem(n, m.model, model_density(m.model()), m.coords, _groups, settings.seed, 400)
                for n, m in models.items()
            ]
        return dict(zip(models, infer(problems, settings, progress), strict=True))

    def draws(name: str) -> dict[str, Any]:
        posterior = results[name][0]["posterior"]
        return samples(posterior, map(str, posterior.data_vars))

    given = settings.pooling
    assert given
    fertility, mortality = settings.fertility, settings.mortality
    births = DifferenceVar({name: getattr(fertility, name) for name in SERIES}, fertility.coupling)
    deaths = DifferenceVar(MortalityCurve(mortality).series, mortality.coupling)
    parts: dict[str, PooledChanges | PooledNetMigration] = {
        "mortality": PooledMortality(pasts("mortality"), deaths, given).with_crises(
            histories.values()
        ),
        "fertility": PooledChanges(pasts("fertility"), births, given),
        "migration": PooledNetMigration(pasts("migration"), settings.migration.net, given),
    }
    results = dict(sorted(fitted(parts).items()))
    surprises = {name: parts[name].surprises(draws(name)) for name in COMPONENTS}
    shares = PooledShares(surprises, list(histories), areas, given)
    results |= fitted({"together": shares})
    trees = {name: tree for name, (tree, _) in results.items()}
    diagnoses = {name: diagnosis for name, (_, diagnosis) in results.items()}
    levels = [history.levels for history in histories.values()]
    seen = {name: np.concatenate([one[name] for one in levels]) for name in levels[0]}
    keys: dict[str, Any] = {"name": "pooled", "base": BASE}
    keys["pooled"] = {
        "populations": list(histories),
        "sources": [],
        "last_year": max(
            past.last_year for one in histories.values() for past in one.pasts.values()
        ),
        "converged": all(diagnosis.converged for _, diagnosis in results.values()),
        "seen": {name: [np.nanmin(values), np.nanmax(values)] for name, values in seen.items()},
        "between_components": shares.between_components(),
    }
    keys |= {name: _nested(parts[name].keys(draws(name))) for name in sorted(parts)}
    keys["together"] = shares.keys(draws("together"))
    return Pool(rounded(keys), trees, diagnoses, {})


def _history(data: Data, settings: Settings) -> History:
    require_sound(data)
    with one_blas_thread():
        return history_of(data.observations, settings)


def _groups(posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    return {"posterior": posterior.astype("float32")}


def _nested(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The series "A both" is the section `A.both`."""
    sections: dict[str, Any] = {}
    for name, value in keys.items():
        section, _, part = name.partition(" ")
        sections[section] = sections.get(section, {}) | {part: value} if part else value
    return sections
