"""The result of `Forecast.monitor`."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.dataset import Data
from bayespop.errors import InputError
from bayespop.evaluation.monitor.attribution import attribution, central_course, observed_course
from bayespop.evaluation.monitor.joint_test import joint_test
from bayespop.evaluation.monitor.outcomes import BY_AGE, BY_REGION, Outcomes, outcomes
from bayespop.reporting import monitor_page
from bayespop.reporting.summary import flags, note
from bayespop.results.atomic import write_results
from bayespop.spreadsheets import inert_csv

_OTHER_POPULATION = 0.15
"""A revision of the jump-off population past which the data are probably another's."""


class Monitoring:
    """A forecast beside newer data, and perhaps a newer forecast. Made by `Forecast.monitor`.

    Printing it gives the verdict in words.

    Attributes
    ----------
    on_track : bool or None
        Whether the observations, taken together, are what the forecast allowed for. None where
        there is nothing to test.
    p_value : float
        The share of the forecast's own paths that lie at least as far out as the observations.
    table : pandas.DataFrame
        A row for each indicator and year: observed, median, mean, the 80% and 95% intervals, and
        pit, the share of the draws below the observed value.
    by_age, by_region : pandas.DataFrame
        The same for the population by sex and five-year group, and by region.
    tests : pandas.DataFrame
        Each indicator's p-value, which allows for all the others, and its farthest observation.
    miss : pandas.DataFrame
        By year, the observed population less the median, and its parts: revisions, fertility,
        mortality and migration.
    change : pandas.DataFrame
        By year, a newer forecast's median population less this one's, and its parts: jump_off,
        fertility, mortality and migration.
    notes : list of str
        What could not be compared, and why.
    """

    def __init__(
        self,
        forecast: xr.Dataset,
        known: Data,
        data: Data,
        newer: xr.Dataset | None,
        year: int | None,
        alpha: float,
        derived: Callable[[], tuple[dict[str, Outcomes], list[str]]] | None = None,
        derived_flags: Sequence[str] = (),
    ) -> None:
        _require_comparable(forecast, known, data, newer, year, alpha)
        self._attrs = dict(forecast.attrs) | {"simulated": known.simulated or data.simulated}
        self._alpha, self.notes = alpha, list[str]()
        families = outcomes(forecast, known.observations, data)
        if derived:
            more, self.notes = derived()
            families |= more
            caveats = [*forecast.attrs.get("caveats", "").splitlines(), *derived_flags]
            self._attrs["caveats"] = "\n".join(caveats)
        if not families and newer is None:
            raise InputError(
                f"The data hold nothing that the forecast had not seen: they end in "
                f"{data.jump_off}, and it runs from "
                f"{known.jump_off} to {forecast['year'][-1].item()}. "
                "Add the newer years to the data folder."
            )
        tables = {name: one.table() for name, one in families.items()}
        self.tests = self._tested(joint_test(families, int(forecast.attrs["seed"])), tables)
        self.p_value = float(self.tests["p"].min())
        self.on_track = None if self.tests.empty else self.p_value > alpha
        if (draws := forecast.sizes["draw"]) + 1 < 1 / alpha and families:
            self.on_track = None
            self.notes.append(f"{draws} draws are too few for a test at {100 * alpha:g}%.")
        if "region" in forecast.dims and BY_REGION not in tables and families:
            self.notes.append("The data have no newer population of any of the forecast's regions.")
        self.by_age, self.by_region = (
            self._noted(tables.pop(name, _NO_ROWS)) for name in (BY_AGE, BY_REGION)
        )
        rows = [table.assign(indicator=name) for name, table in tables.items()]
        table = pd.concat(rows, ignore_index=True) if rows else _NO_ROWS.assign(indicator="")
        self.table = self._noted(table[["indicator", *table.columns[:-1]]])
        self.miss = self._noted(self._miss(forecast, data))
        self.change = self._noted(_change(forecast, newer))
        self._year = year

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write index.html, monitor.png, monitor.csv and the other tables that have rows.

        Parameters
        ----------
        folder : path
            New, empty, or from an earlier call, in which case it is replaced.

        Returns
        -------
        pathlib.Path
        """
        names = ("by_age", "by_region", "tests", "miss", "change")
        files: dict[str, bytes | str] = {
            f"{name}.csv": inert_csv(table) for name in names if len(table := getattr(self, name))
        }
        files["monitor.csv"] = inert_csv(self.table)
        files |= monitor_page.files(self, self._sentences(), self._attrs)
        return write_results(folder, files, "monitor.csv", [f"{name}.csv" for name in names])

    def __repr__(self) -> str:
        return "\n".join([*self._sentences(), *flags(self._attrs)])

    def _sentences(self) -> list[str]:
        return monitor_page.sentences(self, self._alpha, self._year)

    def _noted(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(note=note(self._attrs))

    def _tested(self, tests: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        rows = [
            {"indicator": name, "p": p, **tables[name].iloc[cell]}
            for name, p, cell in tests.itertuples()
        ]
        columns = ["indicator", "p", "year", "sex", "age", "region", *_NO_ROWS.columns[1:]]
        table = pd.DataFrame(rows, columns=columns).astype({"p": float, "year": int})
        return self._noted(table.sort_values("p", kind="stable", ignore_index=True))

    def _miss(self, forecast: xr.Dataset, data: Data) -> pd.DataFrame:
        years = forecast["year"].to_numpy()
        names = {"before": "median", "after": "observed", "difference": "miss"}
        names["jump_off"] = "revisions"
        if (found := observed_course(data.observations, years)) is None:
            self.notes.append(f"The miss is not split, as the data lack the people of {years[0]}.")
            return _NO_PARTS.rename(columns=names)
        course, years = found
        table = attribution(central_course(forecast, years), course, years).rename(columns=names)
        if abs(revision := table["miss"][0] / table["median"][0]) > _OTHER_POPULATION:
            self.notes.append(
                f"The population of {years[0]} differs from the forecast's own by {revision:+.0%}. "
                "Check that the data are of the same population."
            )
        if years[-1] < min(data.jump_off, int(forecast["year"][-1])):
            self.notes.append(f"The miss is split up to {years[-1]}, where the accounts end.")
        counted = data.observations.population.dropna("year")["year"]
        return table[table["year"].isin(counted.to_numpy())].reset_index(drop=True)


_NO_ROWS = pd.DataFrame(
    columns=[
        *("year", "observed", "median", "mean"),
        *("lower_80", "upper_80", "lower_95", "upper_95", "pit"),
    ]
)
_NO_PARTS = pd.DataFrame(
    columns=[
        *("year", "before", "after", "difference"),
        *("jump_off", "fertility", "mortality", "migration"),
    ]
)


def _change(forecast: xr.Dataset, newer: xr.Dataset | None) -> pd.DataFrame:
    table = _NO_PARTS
    if newer is not None:
        years = np.intersect1d(forecast["year"], newer["year"])
        table = attribution(central_course(forecast, years), central_course(newer, years), years)
    return table.rename(columns={"before": "earlier", "after": "newer", "difference": "change"})


def _require_comparable(
    forecast: xr.Dataset,
    known: Data,
    data: Data,
    newer: xr.Dataset | None,
    year: int | None,
    alpha: float,
) -> None:
    if not (isinstance(alpha, float) and 0 < alpha <= 0.5):
        raise InputError(f"alpha is {alpha!r}. Give a share above 0 and up to 0.5, as in 0.05.")
    if only := known.only or data.only:
        raise InputError(f"Monitoring needs whole populations, and not {only} alone.")
    if known.population_date != data.population_date:
        raise InputError(
            f"The forecast's populations are of {known.population_date}, and the data's of "
            f"{data.population_date}. Import the data with the forecast's date."
        )
    first, last = int(forecast["year"][0]), int(forecast["year"][-1])
    if newer is not None:
        if not first <= data.jump_off <= last:
            raise InputError(
                f"The second run starts in {data.jump_off}, outside the first one's years, "
                f"{first}-{last}. Name the earlier run first, and forecast it far enough."
            )
        first, last = data.jump_off, min(last, int(newer["year"][-1]))
    else:
        last = min(last, data.jump_off)
    if year is not None and year not in range(first, last + 1):
        raise InputError(f"The year {year!r} cannot be compared. Choose from {first} to {last}.")
