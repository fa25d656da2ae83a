"""Reconstruct real populations with their rates withheld, and set the results beside those rates.

    python reports/reconstruction.py COUNTRIES_FOLDER

Writes reconstruction.csv and reconstruction.png beside this script. All settings are the defaults.
"""

import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import bayespop as bp
from bayespop.data.events import ALL_YEARS
from bayespop.demography.life_table import life_table
from bayespop.reporting.figures import BLUE, png, titled

HERE = Path(__file__)


def observed(data: bp.Data) -> pd.DataFrame:
    deaths = data.observations.deaths()
    births = data.observations.births(ALL_YEARS, (12, 55))
    tables = life_table(deaths.death_rates())
    columns = {
        "births": data.tables["births_by_sex"].groupby("year")["count"].sum(),
        "deaths": data.tables["deaths"].groupby("year")["count"].sum(),
        "population": data.tables["population"].groupby("year")["count"].sum(),
        "e0": pd.Series(tables.e0 @ [1 / 2.05, 1.05 / 2.05], deaths.years),
        "tfr": pd.Series(births.fertility_rates().sum(axis=1), births.years),
        "e60 female": pd.Series(tables.life_expectancy[:, 0, 60], deaths.years),
        "e60 male": pd.Series(tables.life_expectancy[:, 1, 60], deaths.years),
    }
    return pd.DataFrame(columns).rename_axis("year")


def reconstructed(data: bp.Data, method: str, first: int, last: int, totals: list) -> pd.DataFrame:
    people = data.tables["population"]
    if method == "variable-r":
        table = bp.reconstruct.variable_r(people[people["year"].between(first, last + 1)]).table
        table = table[table["age"] == 60].pivot(
            index="year", columns="sex", values="life_expectancy"
        )
        return table.add_prefix("e60 ")
    pyramid = people[people["year"] == (first if method == "inverse" else last + 1)]
    given = observed(data).loc[first:last, totals].reset_index()
    return getattr(bp.reconstruct, method)(pyramid, given).table.set_index("year")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.DataWarning)
    events, counted = ["births", "deaths"], ["births", "deaths", "population"]
    cases = {
        "Sweden, inverse": ("SWE", "inverse", 1930, 1980, counted),
        "Denmark, inverse": ("DNK", "inverse", 1930, 1980, counted),
        "Norway, back": ("NOR", "back", 1900, 1999, events),
        "Norway, variable-r": ("NOR", "variable-r", 1900, 2023, []),
        "Sweden, inverse, closed": ("SWE", "inverse", 1930, 1980, events),
        "Denmark, inverse, closed": ("DNK", "inverse", 1930, 1980, events),
        "Norway, inverse": ("NOR", "inverse", 1900, 1999, counted),
        "Norway, back, with totals": ("NOR", "back", 1900, 1999, counted),
    }
    figure, rows = titled("Reconstructed (blue) and observed (black)", "", (14, 6)), []
    axes = figure.subplots(2, 4).T
    for i, (name, (code, *case)) in enumerate(cases.items()):
        data, began = bp.load(Path(sys.argv[1], code)), perf_counter()
        found, seconds = reconstructed(data, *case), perf_counter() - began
        seen = observed(data).reindex(found.index)
        for j, what in enumerate(
            seen.columns.intersection(found.columns).sort_values(key=lambda n: n == "population")
        ):
            error = (
                100 * (found[what] / seen[what] - 1)
                if what == "population"
                else found[what] - seen[what]
            )
            parts = [error[:50], error[50:]] if case[0] == "back" else [error]
            for part in (part.dropna() for part in parts if part.notna().any()):
                years = f"{part.index[0]}-{part.index[-1]}"
                rows.append(
                    [name, what, years, part.abs().mean(), part.mean(), np.abs(part).max(), seconds]
                )
            if i < len(axes) and j < 2:
                axes[i, j].plot(seen[what], "k", lw=1)
                axes[i, j].plot(found[what], color=BLUE)
                axes[i, j].set_title(f"{name}: {what}")
    columns = [
        "case",
        "indicator",
        "years",
        "mean_absolute_error",
        "mean_error",
        "largest",
        "seconds",
    ]
    table = pd.DataFrame(rows, columns=columns)
    table.to_csv(HERE.with_suffix(".csv"), index=False, float_format="%.3g")
    HERE.with_suffix(".png").write_bytes(png(figure))
    print(table.round(3).to_string())
