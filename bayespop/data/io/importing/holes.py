"""The years, sexes and ages that an imported table lacks."""

import numpy as np
import pandas as pd

from bayespop.data.age_groups import in_single_ages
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
    rows = in_single_ages(known)
    given = rows.value_counts([key for key in ("year", "sex", "age") if key in rows]).unstack()
    first, last = (max(rows["age"].min(), 15), 49) if kind == "births" else (0, OPEN_AGE)
    wanted = range(first, min(rows["age"].max(), last) + 1)
    lacking = given.reindex(columns=wanted).isna()
    if not (years := set(lacking.index.get_level_values("year")[lacking.any(axis=1)])):
        return []
    ages = in_words(set(lacking.columns[lacking.any()]))
    return [f"figures are missing at age {ages}, in {in_words(years)}."]
