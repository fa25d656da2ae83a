"""The years, sexes and ages that an imported table lacks."""

import numpy as np
import pandas as pd

from bayespop.data.io.importing.totals import in_words
from bayespop.data.tables import LAYOUTS
from bayespop.demography.grid import OPEN_AGE, SEXES


def holes(table: pd.DataFrame, kind: str) -> list[str]:
    """Warnings. Ages above 100 often have no rate, as nobody is alive, and are not counted."""
    columns = [name for name in (*LAYOUTS[kind].values, "rate") if name in table]
    known = table.dropna(subset=columns)
    if known.empty:
        return []
    years, found = set(known["year"]), []
    stepped = "last_year" in known or (len(years) > 1 and set(np.diff(sorted(years))) <= {5, 10})
    if not stepped and (missing := set(range(min(years), max(years))) - years):
        found.append(f"there are no figures for {in_words(missing)}.")
    if "sex" in known and known["sex"].nunique() == 1:
        found.append(f"all rows are {known['sex'].iloc[0]}. Import both sexes in one command.")
    elif "sex" in known:
        lacking = {sex: years - set(known["year"][known["sex"] == sex]) for sex in SEXES}
        found += [f"{sex}s have no figures in {in_words(x)}." for sex, x in lacking.items() if x]
    if "age" in known:
        found += _ages(known, kind)
    return [f"WARNING: {kind}: {text}" for text in found]


def _ages(known: pd.DataFrame, kind: str) -> list[str]:
    series = known.groupby([key for key in ("year", "sex") if key in known])
    row, first = series.ngroup().to_numpy(), known["age"].to_numpy()
    last = known.get("last_age", known["age"]).to_numpy()
    steps = np.zeros((series.ngroups, last.max() + 2), int)
    np.add.at(steps, (row, first), 1)
    np.add.at(steps, (row, last + 1), -1)
    lacking = steps.cumsum(axis=1)[:, :-1] == 0
    lacking[:, OPEN_AGE + 1 :] = False
    if kind == "births":
        lacking[:, : max(first.min(), 15)] = lacking[:, 50:] = False
    if not lacking.any():
        return []
    years = set(known["year"][lacking.any(axis=1)[row]])
    ages = in_words(set(np.flatnonzero(lacking.any(axis=0))))
    return [f"figures are missing at age {ages}, in {in_words(years)}."]
