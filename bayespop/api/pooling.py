"""`pool` and `PooledModel`."""

import os
import warnings
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bayespop.api.sources import DataSources, loaded, named_sources
from bayespop.data.areas import Areas
from bayespop.data.check import projections
from bayespop.data.dataset import Data
from bayespop.data.io.reading.tidy import Table
from bayespop.errors import ConvergenceWarning, DataWarning, InputError
from bayespop.evaluation.cluster import Cluster
from bayespop.evaluation.pooling import BASE, Pool, learn_priors
from bayespop.inference.diagnostics import diagnostics_table, problems_of
from bayespop.model.model_file import load_settings, override, readable_toml
from bayespop.model.settings import Inference, Settings
from bayespop.old_formats import Keys
from bayespop.progress import progress_bars
from bayespop.reporting.summary import convergence_table
from bayespop.results.atomic import write_file

_HEADING = """\
# Priors that `bayespop pool` learnt from the populations under [pooled]. Each is the predictive
# prior of a new population. The manual has the method and the keys.
"""


class PooledModel(Mapping[str, Any]):
    """The keys of a model file with learnt priors. Give it wherever a `model` is taken.

    Attributes
    ----------
    trees : dict of xarray.DataTree
        The posterior of each component's hierarchy, and as "together" of the shares, for ArviZ.
    left_out : dict of str
        The cause, for each population that could not be used.
    problems : str
        The thresholds of convergence that are missed, if any.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool, self.trees, self.left_out = pool, pool.trees, pool.left_out
        self.problems = problems_of(pool.diagnoses)

    def __getitem__(self, key: str) -> Any:
        return Keys(deepcopy(self._pool.keys))[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._pool.keys)

    def __len__(self) -> int:
        return len(self._pool.keys)

    @property
    def converged(self) -> bool:
        """Whether all hierarchies meet the thresholds of a forecast's fits."""
        return bool(self["pooled"]["converged"])

    def diagnostics(self, by: Literal["component", "parameter"] = "component") -> pd.DataFrame:
        """How well the hierarchies were sampled.

        Parameters
        ----------
        by : {"component", "parameter"}
            Each component's worst values, or those of every number.

        Returns
        -------
        pandas.DataFrame
        """
        return diagnostics_table(self._pool.diagnoses, by)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the model file. The model takes the file's name.

        Parameters
        ----------
        path : path
        overwrite : bool
            Whether to replace a file that is there.

        Returns
        -------
        pathlib.Path
        """
        file = _destination(path, overwrite)
        text = _HEADING + readable_toml({**self, "name": file.stem})
        write_file(file, lambda new: new.write_bytes(text.encode(errors="replace")))
        return file

    def printout(self) -> list[str | pd.DataFrame]:
        """What ``bayespop pool`` prints.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        return [repr(self), convergence_table(self.diagnostics())]

    def __repr__(self) -> str:
        about = self["pooled"]
        return (
            f"Priors pooled from {len(about['populations'])} populations"
            f"{' (simulated)' * about['simulated']}, through {about['last_year']}"
            f"{'' if self.converged else '. NOT CONVERGED'}"
        )


def pool(
    data: DataSources,
    *,
    areas: Table | None = None,
    last_year: int | None = None,
    inference: Inference | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> PooledModel:
    """Learn the priors of fertility, mortality and migration from many populations.

    Parameters
    ----------
    data : list or mapping of paths or Data
        At least three populations, each with 15 years or more. A folder of data folders stands
        for all of them.
    areas : path or pandas.DataFrame, optional
        The columns region, name and parent, where a region is a population's name. By default the
        areas that the folders name. Without any, only the world's share of innovations is learnt.
    last_year : int, optional
        Later events, and populations after the next year's, are not used in any way.
    inference : {"nuts", "laplace"}, optional
        NUTS by default.
    seed : int, optional
    out : path, optional
        A model file to write. Whether it can be is checked first.
    overwrite : bool
        Whether to replace a file that is there.
    scheduler : str, optional
        The address of a Dask cluster, on which the populations' curves are fitted.
    workers : int, optional
        How many local processes do that instead.
    progress : bool

    Returns
    -------
    PooledModel

    Warns
    -----
    DataWarning
        For each population that is left out, with the cause, and each whose years run past today.
    ConvergenceWarning

    Examples
    --------
    >>> model = bp.pool(folders, last_year=2010)  # doctest: +SKIP
    >>> bp.fit(data, model, last_year=2010)  # doctest: +SKIP
    """
    cluster, settings = Cluster(scheduler, workers), pool_settings(inference, seed)
    last_year = override(settings, {"window": {"last_year": last_year}}).window.last_year
    if out is not None:
        _destination(out, overwrite)
    populations, known = populations_of(data), None if areas is None else Areas.read(areas)
    with progress_bars(progress) as bars:
        model = PooledModel(learn_priors(populations, last_year, settings, cluster, bars, known))
    if out is not None:
        model.save(out, overwrite=overwrite)
    for name, cause in model.left_out.items():
        warnings.warn(f"{name} is left out. {cause}", DataWarning, stacklevel=2)
    if outside := [name for name in populations if known and name not in known.names]:
        text = f"The areas have no row for {', '.join(outside)}, which share only with the world."
        warnings.warn(text, DataWarning, stacklevel=2)
    for name in model["pooled"]["populations"]:
        for late in projections(populations[name].through(last_year)):
            warnings.warn(f"{name}: {late.text}", DataWarning, stacklevel=2)
    if not model.converged:
        warnings.warn(f"Not converged. {model.problems}.", ConvergenceWarning, stacklevel=2)
    return model


def pool_settings(inference: Inference | None, seed: int | None) -> Settings:
    return override(load_settings(BASE), {"inference": inference, "seed": seed})


def populations_of(data: DataSources) -> dict[str, Data]:
    found = {name: loaded(one) for name, one in named_sources(data, nested=True).items()}
    for name in (name for name, one in found.items() if one.only):
        raise InputError(f"Pooling needs whole populations, and {name} is one component alone.")
    return found


def _destination(path: str | os.PathLike[str], overwrite: bool) -> Path:
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{path} is a folder. Name a file, as in pooled.toml.")
    if file.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or ask to overwrite it.")
    file.parent.mkdir(parents=True, exist_ok=True)
    return file
