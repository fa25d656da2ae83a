"""`together`."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from bayespop.api.fitting import adapted, fit_resolved, requested
from bayespop.api.joint_fit import JointFit
from bayespop.api.joint_forecast import JointForecast
from bayespop.api.opening import open, open_joint_fit
from bayespop.api.sources import DataSource, DataSources, loaded, named_sources
from bayespop.data.areas import Areas
from bayespop.data.check import require_sound
from bayespop.data.dataset import Data, load
from bayespop.data.io.reading.tidy import Table
from bayespop.errors import InputError, LaterError, cause_of
from bayespop.evaluation.cluster import Cluster, Failure
from bayespop.model.country_judgement import require_of_countries, with_shares, without_judgement
from bayespop.model.model_file import ModelSource, load_settings, override, with_judgement
from bayespop.model.plausible import require_plausible
from bayespop.model.settings import Inference, Settings, Uncertainty
from bayespop.progress import progress_bars
from bayespop.results import store
from bayespop.results.atomic import KeptElsewhere, occupant, write_folder
from bayespop.results.countries import holds_fits
from bayespop.results.stored import COUNTRIES, is_run, is_together


def together(
    data: DataSources,
    out: str | os.PathLike[str],
    model: ModelSource | None = None,
    *,
    areas: Table | None = None,
    whole_world: bool = False,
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
    progress: bool = True,
) -> JointForecast:
    """Forecast several countries with shared innovations, and write one run of them all.

    Each is fitted as it is alone. The fits are kept in OUT-fits until the run is written, so the
    same call resumes. A country that fails is left out, and flagged in every result.

    Parameters
    ----------
    data : list or mapping of paths or Data
        Data folders, or stored runs, which are not fitted again. A folder that holds such folders
        stands for them all. An earlier run of countries together is forecast again.
    out : path
        The run folder to write.
    model : str, path or mapping, optional
        As in `fit`, with the shares under [together]. Where all are runs, only what changes.
    areas : path or pandas.DataFrame, optional
        The columns region, name and parent, where a region is a folder's name. By default the
        areas.csv beside the folders, or else the areas that they name.
    whole_world : bool, default False
        The countries are all there are, so that net migration sums to zero.
    first_year, last_year, to, draws, seed, uncertainty, inference, overwrite, report
        As in `write_run`.
    scheduler, workers
        As in `forecast_many`, for the fits.
    progress : bool, default True
        Show progress bars.

    Returns
    -------
    JointForecast

    Examples
    --------
    >>> nordics = bp.together(["DNK", "NOR", "SWE"], "nordics")  # doctest: +SKIP
    >>> nordics.query("population", years=2050)  # doctest: +SKIP
    """
    found, cluster = (
        occupant(path := store.check_destination(out, overwrite)),
        Cluster(scheduler, workers),
    )
    alone = _one_folder(data)
    window = {"first_year": first_year, "last_year": last_year}
    changes = {"forecast": {"draws": draws, "uncertainty": uncertainty}}
    changes |= {"together": {"whole_world": whole_world or None}}
    kept, earlier = (
        path.with_name(f"{path.name}-fits"),
        alone if alone and is_together(alone) else None,
    )
    if earlier:
        if inference or any(window.values()):
            raise InputError(f"{earlier} is a run, which is forecast again from its own fits.")
        fit = open_joint_fit(earlier)
        settings = override(with_judgement(fit.model, model or {}), {"forecast": {"seed": seed}})  # type: ignore[arg-type]
        if areas is not None:
            (known := Areas.read(areas)).require(list(fit.folders))
            fit = replace(fit, areas=known, stored=None)
    else:
        sources, areas = named_sources(data, nested=True), areas_for(data, areas)
        if not all(map(_is_stored, sources.values())):
            settings = load_settings("default" if model is None else model)
        elif inference or any(window.values()):
            raise InputError(
                "These are all runs, which are not fitted again. Leave out --inference, "
                "--first-year and --last-year."
            )
        else:
            settings = with_judgement(load_settings(), model or {})  # type: ignore[arg-type]
        usual = {"draws": settings.forecast.regional_draws or None}
        settings = override(
            settings, {"seed": seed, "window": window, "inference": inference, "forecast": usual}
        )
        require_plausible(settings)
        fit = fitted_countries(
            sources, override(settings, changes), areas, [kept, path / COUNTRIES], cluster, progress
        )
    try:
        forecast = fit._forecast(
            with_shares(override(settings, changes)), to, progress, store.beside(path)
        )
        if earlier:
            with open(earlier) as baseline:
                forecast._continued(baseline)
        forecast._save(path, found, report)
        forecast._kept_in(path)
    except Exception as error:
        if earlier or isinstance(error, KeptElsewhere) or not kept.is_dir():
            raise
        raise LaterError(
            f"{cause_of(error)}\nThe fits are kept in {kept}, and the same command uses them."
        ) from error
    for folder in (one for one in fit.folders.values() if one.parent == kept and not earlier):
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        kept.rmdir()
    return forecast


def fitted_countries(
    sources: Mapping[str, DataSource],
    settings: Settings,
    areas: Table | None,
    places: list[Path],
    cluster: Cluster,
    progress: bool,
) -> JointFit:
    """Fits that one of the `places` holds are taken from there. New ones go to the first."""
    for name in (name for name in sources if name in ("", ".", "..") or Path(name).name != name):
        raise InputError(f"'{name}' cannot be the name of a country's folder. Give it another.")
    for source in sources.values():
        if not (isinstance(source, Data) or Path(source).is_dir()):
            raise InputError(f"{source} is not a folder.")
    if len(sources) < 2:
        raise InputError(
            "--together needs two countries or more: their folders, or one that holds them."
        )
    known = None if areas is None else Areas.read(areas)
    if known:
        known.require(list(sources))
    about, folders, failures, jobs = dict[str, Data](), dict[str, Path](), dict[str, str](), {}
    for name, source in sources.items():
        try:
            if _is_stored(source):
                about[name], folders[name] = _of_run(Path(source)), Path(source).resolve()  # type: ignore[arg-type]
                continue
            about[name] = replace(loaded(source), regional=None)
            data, own = requested(about[name], without_judgement(settings))
            about[name], own = data, adapted(data, own)
            if held := [place / name for place in places if holds_fits(place / name, data, own)]:
                folders[name] = held[0]
            else:
                store.check_destination(places[0] / name, True)
                jobs[name] = partial(_files_of_fits, data, own)
        except InputError as error:
            failures[name] = str(error)
    known = known or Areas.stated(
        *({n: getattr(d, key) for n, d in about.items()} for key in ("name", "areas"))
    )
    require_of_countries(settings, list(sources), known)

    def finished(name: str, files: dict[str, bytes] | Failure) -> None:
        if isinstance(files, Failure):
            failures[name] = files.cause
            return
        writers = {file: partial(Path.write_bytes, data=part) for file, part in files.items()}
        write_folder(places[0] / name, writers)
        folders[name] = places[0] / name

    with progress_bars(progress) as bars:
        cluster.run(jobs, finished, bars)
    if len(folders) < 2:
        causes = [f"{name}: {why}" for name, why in failures.items()]
        raise InputError("\n".join(["Fewer than two of the countries could be fitted.", *causes]))
    fitted = {name: folders[name] for name in sources if name in folders}
    return JointFit(fitted, known, with_shares(settings), failures, _data=about)


def areas_for(data: DataSources, areas: Table | None) -> Table | None:
    """Those that are given, or else the file in a folder of countries."""
    file = folder / "areas.csv" if (folder := _one_folder(data)) else None
    return file if areas is None and file and file.is_file() else areas


def _one_folder(data: DataSources) -> Path | None:
    one = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    return Path(one) if isinstance(one, str | os.PathLike) else None


def _is_stored(source: DataSource) -> bool:
    return not isinstance(source, Data) and is_run(Path(source))


def _of_run(folder: Path) -> Data:
    if is_together(folder):
        raise InputError(
            f"{folder} is itself a run of countries. Name those in {folder / COUNTRIES}."
        )
    if load_settings(folder / "model.toml").scaled_error:
        raise InputError(
            f"{folder} uses the scaled model of error, which has no shared innovations."
        )
    if (data := load(folder / "data")).only:
        raise InputError(f"{folder} is a run of {data.only} alone, which has no people.")
    return data


def _files_of_fits(data: Data, settings: Settings) -> dict[str, bytes]:
    require_sound(data)
    with tempfile.TemporaryDirectory() as scratch:
        folder = fit_resolved(data, settings, progress=False).save(Path(scratch) / "fits")
        files = (path for path in folder.rglob("*") if path.is_file())
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
