"""What a table covers."""

import numpy as np
import pandas as pd

from bayespop.data.io.reading.labels import OLDEST, age_label
from bayespop.data.periods import in_model_years
from bayespop.data.selection import written
from bayespop.data.tables import LAYOUTS


def coverage(kind: str, table: pd.DataFrame) -> dict[str, str]:
    """A table's years, ages and last total, as text."""
    columns = [name for name in (*LAYOUTS[kind].values, "rate") if name in table]
    column = columns[0]
    known = table.dropna(subset=columns if kind == "vital_totals" else [column], how="all")
    if known.empty:
        return {"years": "none", "ages": "", "last year": ""}
    last, ages = known[known["year"] == known["year"].max()], ""
    if "age" in table:
        ends = last.get("last_age", last["age"])
        is_open = kind in ("population", "deaths") or ends.max() == OLDEST
        top = age_label(last["age"].max(), OLDEST if is_open else ends.max())
        ages = f"{last['age'].min()} to {top}"
        ages += ", in groups" * bool(((ends > last["age"]) & (ends < OLDEST)).any())
    total = f"{last[column].sum():,.0f}" + " in" * (kind == "migration_totals")
    if kind == "vital_totals":
        total = ", ".join(f"{n:,.0f} {name}" for name, n in last[columns].iloc[0].dropna().items())
    if column == "rate":
        widths = last.get("last_age", last["age"]) - last["age"] + 1
        total = f"TFR {last['rate'] @ widths:.2f}" if kind == "births" else "rates"
    years = in_model_years(known, calendar=False)["year"]
    periods = ", in periods" * ("last_year" in table)
    return {"years": written(np.unique(years)) + periods, "ages": ages, "last year": total}
