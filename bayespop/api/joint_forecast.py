"""`JointForecast`: that of several countries, their areas and their sum."""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayespop.api.forecast import Forecast
from bayespop.api.sources import loaded, named_sources
from bayespop.data.dataset import Data
from bayespop.errors import InputError, suggest
from bayespop.reporting.rounding import interval
from bayespop.reporting.summary import flags
from bayespop.results.derived import FOLDER
from bayespop.results.question import Question
from bayespop.results.statistics import Levels, percentages
from bayespop.results.stored import (
    COUNTRIES,
    DIAGNOSTICS,
    FORMAT_VERSION,
    MANIFEST,
    OBSERVED,
    is_together,
    open_forecast,
    open_observed,
)


class JointForecast(Forecast):
    """A `Forecast` whose regions are countries. Made by `bayespop.together` or `bayespop.open`."""

    def __init__(
        self, dataset: xr.Dataset, fit: Callable[[], Any], history: Callable[[], xr.Dataset]
    ) -> None:
        super().__init__(dataset, fit, self._as_data)
        self._read_history = history

    def compare(
        self, levels: Levels = (80, 95), draws: int | None = None, *, progress: bool = True
    ) -> Any:
        """Compare each sum's intervals with those of independent countries, and with plug-in.

        Parameters
        ----------
        levels, draws, progress
            As in `Forecast.compare`.

        Returns
        -------
        JointComparison
        """
        from bayespop.api.joint_checking import JointComparison
        from bayespop.evaluation.compare import FEWEST_DRAWS
        from bayespop.evaluation.together import kinds_of, of_sums, widths
        from bayespop.model.model_file import override

        fit, shown, arms = self.fit, percentages(levels), dict[str, xr.DataArray]()
        if (count := draws or self.dataset.sizes["draw"]) < FEWEST_DRAWS:
            raise InputError(
                f"Widths need at least {FEWEST_DRAWS} draws, not {count}. Set --draws."
            )
        for arm in ("together", "independent", "plug-in"):
            kind = "plug-in" if arm == "plug-in" else "posterior"
            changes = {"forecast": {"draws": count, "uncertainty": kind}}
            if arm == "together" and override(fit.model, changes) == fit.model:
                arms[arm] = of_sums(self.dataset)
                continue
            settings = override(fit.model, changes | {"together": {"single_ages": False}})
            made = fit._forecast(settings, None, progress, independent=arm == "independent")
            arms[arm] = of_sums(made.dataset)
        table = widths(arms, shown).join(kinds_of(fit.areas, list(fit.folders)), on="area")
        result = JointComparison(table, self.dataset.attrs)
        result.left_out += [
            f"{name} is left out: a derived indicator's interval is split in a country's own run."
            for name in self.derived
        ]
        return result

    def monitor(
        self, data: Any, *, year: int | None = None, alpha: float = 0.05, rates: Any = None
    ) -> Any:
        """Say whether the sum and its countries are on track, and why the sum missed or changed.

        Parameters
        ----------
        data : path, Forecast, or a list or mapping of paths or Data
            The countries' newer data, as for `bayespop.together`, or a newer run of them.
        year, alpha, rates
            As in `Forecast.monitor`.

        Returns
        -------
        Monitoring
        """
        from bayespop.data.areas import Areas
        from bayespop.results.sums import as_data, summed_history

        codes = self.dataset["region"].to_numpy().tolist()
        if isinstance(data, str | os.PathLike) and is_together(Path(data)):
            data = self._other(data)
        if isinstance(data, Forecast):
            if sorted(data.dataset.coords.get("region", pd.Series()).to_numpy()) != sorted(codes):
                raise InputError("The two runs are not of the same countries.")
            return super().monitor(data, year=year, alpha=alpha, rates=rates)
        sources = named_sources(data, nested=True)
        for code in (code for code in codes if code not in sources):
            raise InputError(f"The sum needs newer data for '{code}' too. {suggest(code, sources)}")
        newer = {code: loaded(sources[code]).observations for code in codes}
        date, mothers = self.dataset.attrs["population_date"], self.dataset["mother_age"].to_numpy()
        summed = as_data(summed_history(newer, Areas(), date, mothers), date)
        result = super().monitor(summed, year=year, alpha=alpha, rates=rates)
        if unused := [name for name in sources if name not in codes]:
            result.notes.append(f"The run has no {', '.join(unused)}, whose data are not used.")
        return result

    def printout(self) -> list[str | pd.DataFrame]:
        """What ``bayespop forecast --together`` prints.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        found = super().printout()
        table = self.query(
            "population",
            by="parent" if all(self.dataset["region_parent"]) else "region",
            years=self.headline_years[-1],
            levels=80,
        )
        ends = table[["median", "lower_80", "upper_80"]].to_numpy()
        cells = pd.DataFrame([interval(one, 0) for one in ends], table["region"], ["Median", "80%"])
        return [*found[:2], cells.rename_axis(f"People in {self.headline_years[-1]}"), *found[2:]]

    @cached_property
    def against_plug_in(self) -> pd.DataFrame:
        """Refused: `compare` has it for each sum."""
        raise InputError("For countries together, `bayespop compare RUN` makes it.")

    @cached_property
    def alternatives(self) -> None:
        """None: scenarios are of one population."""
        return None

    def _draws(self, question: Question) -> xr.DataArray:
        name = str(question.indicator).replace("-", "_")
        if name.startswith("cohort_") or (question.cohorts is not None and name != "population"):
            raise InputError(
                "Cohorts' rates are each country's own. Make its run, without a new fit, by "
                "`bayespop forecast RUN/countries/NAME --out OTHER`."
            )
        return super()._draws(question)

    @staticmethod
    def _other(run: Any) -> Forecast:
        if isinstance(run, str | os.PathLike) and is_together(Path(run)):
            return JointForecast(
                open_forecast(Path(run)), lambda: None, partial(open_observed, Path(run))
            )
        return Forecast._other(run)

    @cached_property
    def _history(self) -> xr.Dataset:
        attrs = {"units_are": "country"}
        return self._read_history().assign_attrs(attrs)

    @cached_property
    def _data(self) -> Data:
        return self._as_data()

    def _as_data(self) -> Data:
        from bayespop.results.sums import as_data

        attrs = self.dataset.attrs
        return replace(
            as_data(self._history, attrs["population_date"]), simulated=bool(attrs["simulated"])
        )

    def _save(self, path: Path, found: int | None, report: bool, run: Path | None = None) -> Path:
        from bayespop.model.model_file import to_toml
        from bayespop.results import store
        from bayespop.results.atomic import write_folder
        from bayespop.results.countries import copy_fits
        from bayespop.results.netcdf import write_netcdf
        from bayespop.spreadsheets import inert_csv

        fit, attrs = self.fit, self.dataset.attrs
        documents = {"summary.csv": lambda: self._summary.to_csv(index=False, lineterminator="\n")}
        if report:
            from bayespop.reporting.page import render_report

            documents["report.html"] = lambda: render_report(self)
        if not fit.converged:
            documents["NOT-CONVERGED.txt"] = lambda: "\n".join(flags(self.dataset.attrs)) + "\n"
        manifest = {
            "format_version": FORMAT_VERSION,
            "data": fit.data.label,
            **{key: bool(attrs[key]) for key in ("simulated", "converged")},
            **{key: attrs[key] for key in ("model", "seed", "versions")},
            "has_forecast": True,
            COUNTRIES: list(fit.folders),
            "areas": {"names": dict(fit.areas.names), "parents": dict(fit.areas.parents)},
            "left_out": dict(fit.left_out),
        }
        files = {
            MANIFEST: (json.dumps(manifest, indent=2, default=int) + "\n").encode(),
            "model.toml": to_toml(fit.model).encode(),
            DIAGNOSTICS: inert_csv(fit.diagnostics("country").reset_index()),
        }
        writers: dict[str, Any] = {n: partial(Path.write_bytes, data=b) for n, b in files.items()}
        writers["forecast.nc"] = partial(write_netcdf, self.dataset)
        writers[OBSERVED] = partial(write_netcdf, self._history)
        for code, source in fit.folders.items():
            writers[f"{COUNTRIES}/{code}"] = partial(copy_fits, source)
        for name, one in self.derived.items():
            writers |= {f"{FOLDER}/{name}/{file}": write for file, write in one.writers().items()}
        owned = (*store.OWNED, "data", "fits")
        write_folder(path, writers, owned, store.text_writers(documents), found)
        vars(fit)["folders"] = {code: path / COUNTRIES / code for code in fit.folders}
        return path
