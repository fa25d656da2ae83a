"""From data, or from an earlier run, to a run folder. A mistake is found before any sampling."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bayespop.api.fit import forecast_settings
from bayespop.api.forecast import Forecast
from bayespop.api.opening import open_fit
from bayespop.api.sources import DataSource, loaded
from bayespop.data.dataset import Data
from bayespop.errors import InputError, LaterError, cause_of
from bayespop.model.model_file import ModelSource, load_settings, with_judgement
from bayespop.model.settings import Inference, Settings, Uncertainty
from bayespop.projection.dataset import require_room
from bayespop.projection.nation import Start
from bayespop.results.atomic import KeptElsewhere, occupant
from bayespop.results.store import beside, check_destination, place_for_fits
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
    report: bool = True

    @property
    def settings(self) -> Settings:
        return load_settings("default" if self.model is None else self.model)

    def with_model_read(self) -> "Request":
        return replace(self, model=self.settings)

    def resolved(self, data: Data, scratch: Path | None = None) -> tuple[Data, Settings]:
        from bayespop.api.fitting import resolve

        window = {"first_year": self.first_year, "last_year": self.last_year}
        used, settings = resolve(
            data, self.settings, seed=self.seed, inference=self.inference, **window
        )
        settings = forecast_settings(
            used, settings, self.to, draws=self.draws, uncertainty=self.uncertainty
        )
        years = len(Start.of(used.observations, settings).years)
        regions = used.regions.labels if used.regions and settings.regions.method != "none" else ()
        require_room(settings.forecast.draws, years, scratch, len(regions))
        return used, settings


def write_run(
    data: DataSource, out: Path, request: Request, overwrite: bool, progress: bool
) -> Forecast:
    from bayespop.api.fitting import checked_fit

    request, scratch = request.with_model_read(), beside(check_destination(out, overwrite))
    found = occupant(out)
    used, settings = request.resolved(loaded(data), scratch)
    fit = checked_fit(used, settings, progress)
    try:
        forecast = fit._forecast(settings, progress, scratch)
        forecast._save(out.resolve(), found, request.report)
    except Exception as error:
        if fit._diagnoses and not isinstance(error, KeptElsewhere):
            with suppress(OSError, InputError):
                kept = fit.save(place_for_fits(out.resolve()))
                raise LaterError(going_on(cause_of(error), kept, out, overwrite)) from error
        raise
    return forecast


def going_on(cause: str, kept: Path, out: Path, overwrite: bool) -> str:
    """The message for a run that failed after its fits were made."""
    command = ["bayespop", "forecast", str(kept), "--out", str(out), *["--overwrite"] * overwrite]
    return (
        f"{cause}\nThe fits are kept in {kept}. Go on from them, without sampling, by\n"
        f"  {command_line(command)}\n"
        "Add --model FILE for other bounds or targets, --to, --draws or --no-report as needed."
    )


def write_run_again(
    earlier: Path,
    out: Path,
    request: Request,
    overwrite: bool,
    progress: bool,
    regions: Path | None = None,
) -> Forecast:
    """The request's model holds only what changes, and its seed is that of the paths."""
    assert not isinstance(request.model, Settings)
    scratch, fit = beside(check_destination(out, overwrite)), open_fit(earlier)
    found = occupant(out)
    changes = {"draws": request.draws, "seed": request.seed, "uncertainty": request.uncertainty}
    if regions:
        fit = fit.with_regions(loaded(regions), model=request.model, progress=progress)
    settings = fit.model if regions else with_judgement(fit.model, request.model or {})
    settings = forecast_settings(fit.data, settings, request.to, **changes)
    forecast = fit._forecast(settings, progress, scratch)
    forecast._save(out.resolve(), found, request.report, None if regions else earlier)
    return forecast
