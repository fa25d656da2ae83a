"""One job of a back-test: a model fitted to one population as it was known at one origin."""

import hashlib
import os
import tomllib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

from bayespop.caches import code_version, versions
from bayespop.data.check import require_sound
from bayespop.data.dataset import Data
from bayespop.data.io.reading.text import read_toml
from bayespop.data.observations import EVENTS_OF
from bayespop.demography.grid import GROSS, Array
from bayespop.errors import InputError
from bayespop.evaluation.backtest.ages import DIMS, quantiles_by_age
from bayespop.evaluation.backtest.indicators import by_year
from bayespop.evaluation.backtest.regions import DRAWS, regional_groups
from bayespop.inference.fitting import fit_components
from bayespop.model.alone import caveats, suited_to
from bayespop.model.model_file import override, readable_toml, to_toml, with_censuses
from bayespop.model.pooling.doubts import doubts_of_priors
from bayespop.model.settings import COMPONENTS, Settings
from bayespop.progress import progress_bars
from bayespop.projection.forecast import innovations_of
from bayespop.projection.nation import Start
from bayespop.projection.regions import with_regions
from bayespop.results.atomic import write_file
from bayespop.results.netcdf import netcdf_bytes

type Forecaster = Callable[..., xr.Dataset]
"""With the arguments of `projection.forecast.forecast_dataset`."""

UNCERTAINTIES = ("posterior", "plug-in")


def uncertainties(settings: Settings, only: str | None = None) -> tuple[str, ...]:
    names = [only] if only else COMPONENTS
    sampled = any(getattr(settings, name).method == "bayesian" for name in names)
    return UNCERTAINTIES if sampled else ("plug-in",)


def has_later_targets(settings: Settings, origin: int) -> bool:
    """Targets or assumptions without a `targets_set_in` count as set after every origin."""
    return settings.has_targets and (
        settings.targets_set_in is None or settings.targets_set_in > origin
    )


def has_later_priors(settings: Settings, origin: int) -> bool:
    seen = settings.pooled.last_year if settings.pooled else settings.priors_set_in
    return uncertainties(settings) == UNCERTAINTIES and seen > origin


@dataclass(frozen=True, eq=False)
class Job:
    """Holds nothing later than the origin."""

    data: Data
    settings: Settings
    origin: int
    forecaster: Forecaster

    @classmethod
    def of(
        cls, data: Data, settings: Settings, origin: int, leads: int, forecaster: Forecaster
    ) -> "Job":
        known = data.through(origin)
        if known.jump_off != origin + 1:
            lacking = f"{EVENTS_OF[known.only]}.csv has none for {origin}." if known.only else ""
            raise InputError(lacking or f"population.csv has no count for {origin + 1}.")
        changes = {"window": {"last_year": origin}, "forecast": {"horizon": leads}}
        settings = with_censuses(override(settings, changes), known.regions)
        return cls(known, suited_to(known.observations, settings), origin, forecaster)

    @cached_property
    def key(self) -> str:
        """Differs whenever anything that the result depends on does."""
        parts = (code_version(), repr(versions()), self.data.digest, to_toml(self.settings))
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:24]

    def __call__(self) -> xr.Dataset:
        """`draws` by (uncertainty, indicator, lead, draw), the first arm's quantiles `by_age`, and
        the fit's verdict as attributes."""
        began, (settings, note) = perf_counter(), self._usable_settings()
        note += require_sound(self.data)
        note += caveats(self.data.observations, settings) if self.data.only else []
        Start.of(self.data.observations, settings)
        arms: list[xr.DataArray] = []
        with progress_bars(False) as bars:
            trees, diagnoses = fit_components(
                self.data.observations, settings, bars, regions=self.data.regions
            )
            note += [f"Doubtful priors: {one}" for one in doubts_of_priors(trees, settings)]
            for uncertainty in uncertainties(settings, self.data.only):
                arm = override(settings, {"forecast": {"uncertainty": uncertainty}})
                forecast = self.forecaster(trees, self.data.observations, arm, bars)
                if not arms:
                    by_age = quantiles_by_age(forecast, self._last_exposure(arm))
                    parts = {"by_age": ((*DIMS, "quantile"), by_age)}
                    parts |= self._by_region(forecast, trees, arm, bars)
                arms.append(by_year(forecast)[:, :-1])
        summaries = [diagnosis.summary() for diagnosis in diagnoses.values()]
        problems = [f"{n}: {d.problems}" for n, d in diagnoses.items() if d.misses]
        return xr.Dataset(
            {
                "draws": (("uncertainty", "indicator", "lead", "draw"), np.stack(arms)),
                **parts,
            },
            {
                "uncertainty": list(uncertainties(settings, self.data.only)),
                "indicator": arms[0]["indicator"].to_numpy(),
                "lead": arms[0]["year"].to_numpy() - self.origin,
            },
            {
                "converged": int(not problems),
                "r_hat": max((summary["r_hat"] for summary in summaries), default=np.nan),
                "ess_bulk": min((summary["ess_bulk"] for summary in summaries), default=np.nan),
                "retries": sum(trees[name].attrs["retries"] for name in diagnoses),
                "seconds": perf_counter() - began,
                "message": " ".join([*(f"Not converged in {p}." for p in problems), *note]),
                "simulated": int(self.data.simulated),
            },
        )

    def _last_exposure(self, settings: Settings) -> Array | None:
        """Of one component alone, whose forecast has no people of its own."""
        if not (only := self.data.only):
            return None
        events = settings.births if only == "fertility" else settings.deaths
        return events(self.data.observations).exposure[-1]

    def _by_region(self, nation: xr.Dataset, fits: Any, settings: Settings, bars: Any) -> dict:
        innovations = innovations_of(self.data.observations, settings)
        some = nation.isel(draw=slice(DRAWS))
        forecast = with_regions(some, fits, self.data.regions, settings, innovations, bars)
        return {"by_region": regional_groups(forecast)} if "region" in forecast.dims else {}

    def _usable_settings(self) -> tuple[Settings, list[str]]:
        targets = self.settings.migration.targets
        if (
            self.data.only
            or not (targets.immigration or targets.emigration)
            or (
                self.settings.migration.method == "bayesian"
                and self.settings.migrants(self.data.observations).flows == GROSS
            )
        ):
            return self.settings, []
        without = {"migration": {"targets": dict.fromkeys(GROSS, False)}}
        note = "The targets for gross migration are left out, as only net migration is fitted."
        return override(self.settings, without), [note]


class Kept:
    """Finished jobs and pooled priors, one file each. Without a folder, nothing is kept."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder)

    def read(self, job: Job) -> xr.Dataset | None:
        """None where the file is missing or damaged, so that the job is run again."""
        if self.folder is None:
            return None
        try:
            result = xr.load_dataset(self.folder / f"{job.key}.nc", engine="h5netcdf")
        except (OSError, ValueError, KeyError):
            return None
        return result if "draws" in result else None

    def write(self, job: Job, result: xr.Dataset) -> None:
        if self.folder is not None:
            content = netcdf_bytes(result)
            write_file(self.folder / f"{job.key}.nc", lambda path: path.write_bytes(content))

    def priors(self, key: object, learn: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The keys of a model file. `key` has all that they depend on."""
        path = None
        if self.folder:
            digest = hashlib.sha256(repr((code_version(), versions(), key)).encode()).hexdigest()
            path = self.folder / f"pooled-{digest[:24]}.toml"
            with suppress(OSError, InputError):
                if "migration" in (keys := read_toml(path)):
                    return keys
        content = readable_toml(learn()).encode(errors="replace")
        if path:
            write_file(path, lambda new: new.write_bytes(content))
        # In the file's order, or else a study that goes on would not know its finished jobs.
        return tomllib.loads(content.decode())
