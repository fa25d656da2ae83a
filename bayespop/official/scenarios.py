"""`Scenarios`: the alternatives of an official projection, and their chances."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.data.selection import Selection, select
from bayespop.demography.grid import AGES
from bayespop.errors import InputError, suggest
from bayespop.model.settings import Settings
from bayespop.official.alternatives import alternatives, ranges, scenario_dataset
from bayespop.official.central import Central
from bayespop.official.group_files import IMMIGRANT, read_groups
from bayespop.official.group_projection import GroupProjection
from bayespop.reporting.export import write_files
from bayespop.reporting.results import Results
from bayespop.reporting.summary import HEADLINES, flags, note, usual_years
from bayespop.results.indicators import indicator_draws
from bayespop.results.netcdf import netcdf_bytes
from bayespop.results.question import Question
from bayespop.spreadsheets import inert_csv

_GROUP_KEYS = ("category", "background", "stay")


class Scenarios:
    """The alternatives of a model's assumptions. Made by `bayespop.scenarios` or `Fit.scenarios`.

    A name such as "HML" gives the assumptions of fertility, life expectancy and migration.

    Attributes
    ----------
    dataset : xarray.Dataset
        A forecast's variables, with `scenario` in place of `draw`.
    ranges : list of (str, str)
        The pairs of opposite alternatives, such as ("LLL", "HHH").
    groups : xarray.Dataset or None
        The populations and events of the groups by immigrant background, if any were given.
    coefficients : pandas.DataFrame
        The estimates of the groups' regressions, if any.
    """

    def __init__(
        self,
        fits: Mapping[str, xr.DataTree],
        observations: Observations,
        settings: Settings,
        attrs: Mapping[str, Any],
        groups: str | os.PathLike[str] | None = None,
    ) -> None:
        require_assumptions(settings)
        self._observations, central = observations, Central(fits, observations, settings)
        self.dataset = scenario_dataset(central).assign_attrs(attrs, model=settings.name)
        self.ranges = ranges(alternatives(central))
        self.groups: xr.Dataset | None = None
        self.coefficients = pd.DataFrame()
        if groups is not None:
            given = read_groups(groups, central.start.population, observations.jump_off)
            projection = GroupProjection(central, given)
            self.dataset.attrs["simulated"] |= given.settings.simulated
            self.groups = projection.dataset(alternatives(central)).assign_attrs(self.dataset.attrs)
            self.coefficients = projection.estimates
            self.dataset = projection.summed(self.dataset, self.groups)

    @property
    def flags(self) -> list[str]:
        """The warnings that nobody should read the results without."""
        return flags(self.dataset.attrs)

    @property
    def headline_years(self) -> list[int]:
        """The years that short tables show: 5, 10 and 25 years ahead, and the last."""
        return usual_years(self.dataset["year"].to_numpy())

    def values(self, indicator: str = "population", **people: Any) -> xr.DataArray:
        """Work out an indicator in every alternative.

        Parameters
        ----------
        indicator : str, default "population"
            As in `Forecast.draws`.
        **people
            The arguments of `Forecast.draws`, such as `ages`, `sex` and `years`.

        Returns
        -------
        xarray.DataArray
            By (scenario, year or cohort[, sex][, age]).
        """
        names = self.dataset["scenario"].to_numpy()
        as_draws = self.dataset.rename(scenario="draw").assign_coords(draw=range(len(names)))
        values = indicator_draws(
            as_draws, Question(indicator, **people), lambda: self._observations
        )
        return values.rename(draw="scenario").assign_coords(scenario=names)

    def query(self, indicator: str = "population", **people: Any) -> pd.DataFrame:
        """Tabulate an indicator in every alternative.

        Parameters
        ----------
        indicator : str, default "population"
            As in `Forecast.draws`.
        **people
            The arguments of `Forecast.draws`, such as `ages`, `sex` and `years`.

        Returns
        -------
        pandas.DataFrame
            The columns scenario, year or cohort, perhaps sex and age, and the indicator.
        """
        values = self.values(indicator, **people)
        table = values.to_series().reset_index()
        table.attrs = dict(values.attrs)
        return table

    def by_group(
        self,
        indicator: str = "population",
        *,
        by: str = "category,background",
        years: Selection = None,
        ages: Selection = None,
        sex: str | None = None,
    ) -> pd.DataFrame:
        """Tabulate the population or an event by immigrant background.

        Parameters
        ----------
        indicator : str, default "population"
            A variable of `groups`, such as "births".
        by : str, default "category,background"
            Any of "category", "background" and "stay", with commas between them.
        years : int, str or iterable of int, optional
        ages : int, str or iterable of int, optional
            For the population alone.
        sex : {"female", "male", "both"}, optional
            For the population alone.

        Returns
        -------
        pandas.DataFrame
            The columns scenario, year, those of `by`, and the indicator.

        Raises
        ------
        InputError
            Where the scenarios were made without groups.
        """
        if self.groups is None:
            raise InputError("These scenarios have no groups. Give a folder of them as `groups`.")
        if indicator not in self.groups:
            known = map(str, self.groups.data_vars)
            raise InputError(f"Groups have no '{indicator}'. {suggest(str(indicator), known)}")
        keys = list(dict.fromkeys(part.strip() for part in str(by).split(",")))
        for key in set(keys) - set(_GROUP_KEYS):
            raise InputError(f"Groups cannot be split by '{key}'. {suggest(key, _GROUP_KEYS)}")
        sex = Question(indicator, ages, sex).checked(self.groups).sex
        values = self.groups[indicator]
        values = values.sel(year=select(years, values["year"].to_numpy(), "year"))
        if indicator == "population":
            values = values.sel(age=select(ages, AGES, "age"), sex=[sex] if sex else slice(None))
            values = values.sum(["sex", "age"])
        table = values.to_dataframe().reset_index()
        table["stay"] = table["stay"].where(table["category"] == IMMIGRANT).astype("Int64")
        grouped = table.groupby(["scenario", "year", *keys], sort=False, dropna=False)
        return grouped[indicator].sum().reset_index()

    def chances(
        self, forecast: Results, indicator: str | None = None, **people: Any
    ) -> pd.DataFrame:
        """The probability that the range between two opposite alternatives holds.

        Parameters
        ----------
        forecast : Forecast
            It gives the probabilities, and must have the same jump-off.
        indicator : str, optional
            As in `Forecast.draws`, with one value a year. By default, every range of the
            population, and the widest of each headline indicator.
        **people
            The arguments of `Forecast.draws`, such as `ages`, `sex` and `years`.

        Returns
        -------
        pandas.DataFrame
            The columns indicator, range, year, low and high, p_between for the row's year, and
            p_between_so_far for all years up to it.

        Raises
        ------
        InputError
            Where the jump-offs differ, or no two alternatives make a range.
        """
        own, other = self.dataset["year"].to_numpy(), forecast.dataset["year"].to_numpy()
        if own[0] != other[0]:
            raise InputError(
                f"The scenarios start in {own[0]} and the run in {other[0]}. Make both from the "
                "same data and last year."
            )
        if not (pairs := self.ranges):
            raise InputError("No two alternatives make a range. Assume low and high values.")
        years = own[1 : len(other)]
        shown = select(people.pop("years", None), years, "year")
        asked: dict[str, tuple[str, Mapping[str, Any]]] = {
            name: (row.indicator, people | {"sex": row.sex or people.get("sex")})
            for name, row in HEADLINES.items()
            if name == "population" or not any(v is not None for v in people.values())
        }
        tables = []
        for name, (what, who) in ({indicator: (indicator, people)} if indicator else asked).items():
            values = self.values(what, years=years, **who)
            if values.dims != ("scenario", "year"):
                raise InputError(
                    f"A range needs one value of '{what}' a year. Choose a sex or age."
                )
            widest = max(
                pairs, key=lambda pair: float(abs(values.loc[list(pair)].diff("scenario")).sum())
            )
            for pair in pairs if indicator or name == "population" else [widest]:
                both = values.loc[list(pair)].to_pandas()
                ends = pd.DataFrame({"low": both.min(), "high": both.max()}).reset_index()
                odds = forecast.query(what, between=ends, levels=80, **who).filter(like="p_between")
                tables.append(ends.join(odds).assign(indicator=name, range="-".join(pair)))
        table = pd.concat(tables).set_index(["indicator", "range"])
        return table[table["year"].isin(shown)].reset_index()

    def save(
        self,
        folder: str | os.PathLike[str],
        forecast: Results | None = None,
        *,
        overwrite: bool = False,
    ) -> Path:
        """Write scenarios.nc and scenarios.csv, and the dataset and tables of any groups.

        Parameters
        ----------
        folder : path
        forecast : Forecast, optional
            Also write its `chances` as chances.csv, and the alternatives on its fans as
            scenarios.png.
        overwrite : bool, default False
            Replace files that are there.

        Returns
        -------
        pathlib.Path
        """
        tables = {"scenarios": self.query()}
        files = {"scenarios.nc": netcdf_bytes(self.dataset)}
        if self.groups is not None:
            files["groups.nc"], tables["groups"] = netcdf_bytes(self.groups), self.by_group()
            tables |= {"coefficients": self.coefficients} if len(self.coefficients) else {}
        if forecast is not None:
            from bayespop.official.plots import overview

            tables["chances"], files["scenarios.png"] = (
                self.chances(forecast),
                overview(forecast, self),
            )
        marked = note(self.dataset.attrs) or (forecast and note(forecast.dataset.attrs))
        for name, table in tables.items():
            files[f"{name}.csv"] = inert_csv(table.assign(note=marked) if marked else table)
        return write_files(folder, files, overwrite)

    def __repr__(self) -> str:
        years = self.dataset["year"].to_numpy()
        table = self.values(years=[years[0], *usual_years(years)]).to_pandas()
        title = f"{self.dataset.attrs['title']}: population under '{self.dataset.attrs['model']}'"
        text = table.map("{:,.0f}".format).rename_axis(columns=None).to_string()
        return "\n".join([title, *flags(self.dataset.attrs), text])


def require_assumptions(settings: Settings) -> None:
    if not settings.assumptions:
        raise InputError(
            f"The model '{settings.name}' has no [assumptions] to make scenarios from. Name a "
            "model file that has, or ssb2020 for Norway."
        )
