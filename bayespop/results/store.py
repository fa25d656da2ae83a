"""The run folder: what it holds, and how it is written and read. See docs/reference/runs.md."""

import json
import os
import platform
import shutil
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from pathlib import Path
from types import EllipsisType
from typing import Any

import xarray as xr

from bayespop.caches import versions
from bayespop.data.dataset import Data, load, write_data
from bayespop.errors import InputError
from bayespop.model.component import was_sampled
from bayespop.model.model_file import load_settings, to_toml
from bayespop.model.settings import COMPONENTS, Settings
from bayespop.results.atomic import Writer, write_folder
from bayespop.results.netcdf import netcdf_bytes, write_netcdf
from bayespop.results.stored import FORMAT_VERSION, MANIFEST, open_forecast, reading

OWNED = (
    *("forecast.nc", "summary.csv", "report.html", "NOT-CONVERGED.txt"),
    *(
        "compare",
        "diagnose",
        "monitor",
        "scenarios",
        "derived",
        "countries",
        "countries.csv",
        "observed.nc",
    ),
)
"""What a run may hold besides, and must not keep when it is replaced."""


_OF_FITS = ("fits", "countries")


def provenance(data: Data, settings: Settings) -> dict[str, Any]:
    """Attributes that every stored file carries."""
    return {
        "title": f"bayespop: {data.label}",
        "source": data.source,
        "simulated": int(data.simulated),
        "model": settings.name,
        "seed": settings.seed,
        "format_version": FORMAT_VERSION,
        "versions": ", ".join(f"{name} {number}" for name, number in _versions().items()),
    }


def with_doubts(fits: Mapping[str, xr.DataTree], doubts: list[str]) -> dict[str, xr.DataTree]:
    """Shallow copies that carry what the checks doubt, so that opening a run checks nothing."""
    copies = {name: fit.copy() for name, fit in fits.items()}
    for fit in copies.values() if doubts else ():
        fit.attrs["doubts_of_data"] = "\n".join(doubts)
    return copies


def doubts_of_data(fits: Mapping[str, xr.DataTree]) -> list[str]:
    """What the checks doubted when the fits were made. Those of earlier releases hold nothing."""
    texts = (fit.attrs.get("doubts_of_data", "") for fit in fits.values())
    return list(dict.fromkeys(line for text in texts for line in text.splitlines()))


def check_destination(folder: str | os.PathLike[str], overwrite: bool) -> Path:
    """The real path at which a run may be written. Only a run or an empty folder is replaced."""
    try:
        path = Path(folder).resolve()
        if path.exists() and not (path.is_dir() and not any(path.iterdir())):
            if not (
                (path / MANIFEST).is_file() and any((path / name).is_dir() for name in _OF_FITS)
            ):
                raise InputError(
                    f"{folder} exists and is not a bayespop run, so it is never replaced. "
                    "Choose another name."
                )
            if not overwrite:
                raise InputError(
                    f"{folder} already holds a run. Choose another name, or replace it with "
                    "--overwrite (overwrite=True in Python)."
                )
        parent = beside(path)
    except OSError as error:
        raise InputError(f"{folder} cannot be used: {error.strerror}.") from None
    if not (parent.is_dir() and os.access(parent, os.W_OK | os.X_OK)):
        raise InputError(
            f"{folder} cannot be made: {parent} is not a folder that you may write in."
        )
    return path


def place_for_fits(run: Path) -> Path:
    """A name beside a run that is not taken yet."""
    names = (f"{run.name}-fits{f'-{n}' * (n > 1)}" for n in count(1))
    return next(path for name in names if not os.path.lexists(path := run.with_name(name)))


def beside(folder: Path) -> Path:
    """The nearest place that exists above where a run will be."""
    return next(parent for parent in folder.parents if parent.exists())


def write_run(
    folder: Path,
    dataset: xr.Dataset | None,
    fits: Mapping[str, xr.DataTree],
    data: Data,
    settings: Settings,
    documents: Mapping[str, Callable[[], str]],
    earlier: Path | None = None,
    replacing: int | EllipsisType | None = ...,
    more: Mapping[str, Writer] | None = None,
) -> None:
    """`documents` make text files, by name, while the arrays are written.

    An `earlier` run of the same fits lends its files. `replacing` is as for `write_folder`.
    `more` are further entries of the folder.
    """
    manifest = {
        "format_version": FORMAT_VERSION,
        "data": data.name,
        "simulated": data.simulated,
        "model": settings.name,
        "seed": settings.seed,
        "converged": all(fit.attrs["converged"] for fit in fits.values()),
        "convergence_problems": {
            name: fit.attrs["convergence_problems"] for name, fit in fits.items()
        },
        "inference": {
            name: fit.attrs.get("inference", "nuts")
            for name, fit in fits.items()
            if was_sampled(fit)
        },
        "extended": {
            name: fit.attrs["extended"] for name, fit in fits.items() if "extended" in fit.attrs
        },
        "has_forecast": dataset is not None,
        "versions": _versions(),
    }
    heading = "# The resolved model of a run on simulated data.\n" if data.simulated else ""
    texts = {
        "model.toml": heading + to_toml(settings),
        MANIFEST: json.dumps(manifest, indent=2) + "\n",
    }
    writers: dict[str, Writer] = {
        "data": partial(write_data, data),
        **{f"fits/{name}.nc": partial(write_netcdf, fit) for name, fit in fits.items()},
        **({} if dataset is None else {"forecast.nc": partial(write_netcdf, dataset)}),
        **{name: partial(_write_text, text) for name, text in texts.items()},
        **(more or {}),
    }
    if earlier:
        files = [f"fits/{name}.nc" for name in fits]
        writers |= {file: partial(shutil.copyfile, earlier / file) for file in files}

    write_folder(folder, writers, OWNED, text_writers(documents), replacing)


def text_writers(documents: Mapping[str, Callable[[], str]]) -> dict[str, Writer]:
    """Those that work while another thread writes the arrays."""

    def document(make: Callable[[], str], path: Path) -> None:
        _write_text(make(), path)

    # xarray imports Dask when it first writes, which fails if two threads do it at once.
    netcdf_bytes(xr.Dataset({"first": 0.0}))
    return {name: partial(document, make) for name, make in documents.items()}


def holds(folder: Path, data: Data, settings: Settings) -> bool:
    """Whether `folder` is a run of these data and settings."""
    try:
        open_forecast(folder).close()
        stored = load_settings(folder / "model.toml"), load(folder / "data").digest
    except InputError:
        return False
    return stored == (settings, data.digest)


def read_fits(folder: Path, only: str | None = None) -> dict[str, xr.DataTree]:
    fits = {}
    for name in (
        *([only] if only else COMPONENTS),
        *["regions"] * (folder / "fits" / "regions.nc").exists(),
    ):
        path = folder / "fits" / f"{name}.nc"
        with reading(path), xr.open_datatree(path, engine="h5netcdf") as tree:
            fits[name] = tree.load()
    return fits


def _write_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8", newline="\n")


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | versions()
