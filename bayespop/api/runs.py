"""From data, or from an earlier run, to a run folder. A mistake is found before any sampling."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayespop.api.forecast import Forecast
from bayespop.api.forecasting import forecast_settings, require_size
from bayespop.api.opening import open, open_fit
from bayespop.api.sources import DataSource, loaded
from bayespop.data.dataset import Data
from bayespop.errors import InputError, LaterError, cause_of
from bayespop.model.model_file import ModelSource, load_settings, with_judgement
from bayespop.model.settings import Inference, Settings, Uncertainty
from bayespop.projection.nation import Start
from bayespop.projection.regional_judgement import require_regions
from bayespop.results.atomic import KeptElsewhere, occupant
from bayespop.results.store import beside, check_destination, place_for_fits
from bayespop.results.stored import COUNTRIES, is_run, is_together, manifest_of
from bayespop.shell import command_line


@dataclass(frozen=True)
class Request:
    """A model, and the options that are laid over it."""

    model: ModelSource | None
    first_year: int | None
    last_year: int | None
    to: int | None
    draws: int | None
    seed: int | None
    uncertainty: Uncertainty | None
    inference: Inference | None = None

    @property
    def settings(self) -> Settings:
        return load_settings("default" if self.model is None else self.model)

    def with_model_read(self) -> "Request":
        return replace(self, model=self.settings)

    def resolved(self, data: Data, scratch: Path | None = None) -> tuple[Data, Settings]:
        from bayespop.api.fitting import adapted, requested

        window: dict[str, Any] = {"first_year": self.first_year, "last_year": self.last_year}
        used, settings = requested(
            data, self.settings, seed=self.seed, inference=self.inference, **window
        )
        settings = forecast_settings(
            used, settings, self.to, draws=self.draws, uncertainty=self.uncertainty
        )
        require_size(used, settings, scratch)
        settings = adapted(used, settings)
        Start.of(used.observations, settings)
        require_regions(used.regions, settings)
        return used, settings


def write_run(
    data: DataSource,
    out: str | os.PathLike[str],
    model: ModelSource | None = None,
    *,
    nation: str | os.PathLike[str] | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    to: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    uncertainty: Uncertainty | None = None,
    inference: Inference | None = None,
    overwrite: bool = False,
    report: bool = True,
    only: str | None = None,
    progress: bool = True,
) -> Forecast:
    """Fit, forecast and write the run folder, as ``bayespop forecast`` does.

    Mistakes are found before any sampling, and the fits are kept if a later step fails.

    Parameters
    ----------
    data : path or Data
        A data folder, or an earlier run, which is forecast again from its fit.
    out : path
        The run folder to write.
    model : str, path or mapping, optional
        As in `fit`. For an earlier run or a `nation`, only what changes, as in `Fit.forecast`.
    nation : path, optional
        A run, whose draws are divided among the regions of `data`.
    first_year, last_year : int, optional
        As in `fit`.
    to, draws : int, optional
        As in `Fit.forecast`.
    seed : int, optional
        By default the model's. For an earlier run, that of the paths alone.
    uncertainty : str, optional
        As in `Fit.forecast`.
    inference : {"nuts", "laplace"}, optional
        As in `fit`.
    overwrite : bool, default False
        Replace an earlier run.
    report : bool, default True
        Include report.html.
    only : {"mortality", "fertility"}, optional
        Fit and forecast that component alone, with no projection. `load` says what it needs.
    progress : bool, default True
        Show progress bars.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> bp.write_run("norway/", "runs/norway", to=2060).query("tfr")  # doctest: +SKIP
    """
    if not isinstance(data, Data) and is_together(Path(data)) and not (nation or only):
        from bayespop.api.together import together

        given: dict[str, Any] = {"first_year": first_year, "last_year": last_year, "to": to}
        given |= {"draws": draws, "seed": seed, "uncertainty": uncertainty, "inference": inference}
        return together(
            data, out, model, overwrite=overwrite, report=report, progress=progress, **given
        )
    for run in (
        one
        for one in (nation, data)
        if isinstance(one, str | os.PathLike) and is_together(Path(one))
    ):
        raise InputError(
            f"{run} is a run of several countries. Name one in {Path(run, COUNTRIES)}."
        )
    found = occupant(path := check_destination(out, overwrite))
    request = Request(model, first_year, last_year, to, draws, seed, uncertainty, inference)
    earlier = nation or (data if not isinstance(data, Data) and is_run(Path(data)) else None)
    if earlier is None:
        from bayespop.api.fitting import checked_fit

        used, settings = request.resolved(loaded(data, only), beside(path))
        fit = checked_fit(used, settings, progress)
    elif inference or (first_year, last_year) != (None, None) or isinstance(model, Settings):
        raise alone(earlier)
    else:
        fit = open_fit(earlier)
        if only not in (None, fit.data.only):
            raise InputError(
                f"{earlier} is a run that was not made with --only {only}, and is forecast again "
                f"as it was made. To fit again, name {Path(earlier) / 'data'}."
            )
        changes = {"draws": draws, "seed": seed, "uncertainty": uncertainty}
        settings = with_judgement(fit.model, model or {}, ["regions"] if nation else [])
        settings = forecast_settings(fit.data, settings, to, **changes)
        if nation:
            require_size(data := loaded(data), settings, beside(path))
            fit = fit._with_regions(data, settings, progress)
    try:
        forecast = fit._forecast(settings, progress, beside(path))
        if earlier and manifest_of(Path(earlier)).get("has_forecast", True) and not nation:
            with open(earlier) as baseline:
                forecast._continued(baseline)
        forecast._save(path, found, report, None if nation or not earlier else Path(earlier))
        forecast._kept_in(path)
    except Exception as error:
        if not earlier and fit._diagnoses and not isinstance(error, KeptElsewhere):
            with suppress(OSError, InputError):
                kept = fit.save(place_for_fits(path))
                raise LaterError(going_on(cause_of(error), kept, Path(out), overwrite)) from error
        raise
    return forecast


def alone(run: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{run} is a run, which is forecast again from its own fit: alone, and without "
        f"--first-year, --last-year, --inference or --scheduler. To fit again, name "
        f"{Path(run) / 'data'}."
    )


def going_on(cause: str, kept: Path, out: Path, overwrite: bool) -> str:
    """The message for a run that failed after its fits were made."""
    command = ["bayespop", "forecast", str(kept), "--out", str(out), *["--overwrite"] * overwrite]
    return (
        f"{cause}\nThe fits are kept in {kept}. Go on from them, without sampling, by\n"
        f"  {command_line(command)}\n"
        "Add --model FILE for other bounds or targets, --to, --draws or --no-report as needed."
    )
