"""A table of old forecasts beside what happened."""

import numpy as np
import pandas as pd

from bayespop.errors import InputError, suggest
from bayespop.inputs.reading import labels
from bayespop.inputs.reading.tidy import Table, read_tidy, words

_OTHER_NAMES = {
    **dict.fromkeys(("forecast", "jump_off", "jump-off", "made"), "origin"),
    **dict.fromkeys(("cal year", "calendar year"), "year"),
    **dict.fromkeys(("pred value", "prediction"), "predicted"),
    **dict.fromkeys(("obs value", "outcome", "actual"), "observed"),
}
_KEYS = ["country", "variant", "origin", "year"]


def read_past_forecasts(table: Table, indicator: str | None) -> tuple[pd.DataFrame, str | None]:
    """The columns variant, origin, year, predicted and observed, and the indicator's name."""
    needed, optional = ["origin", "year", "predicted", "observed"], ["indicator", *_KEYS[:2]]
    columns = read_tidy(table, needed, optional, "forecasts", _OTHER_NAMES)
    source = columns.where.rpartition(",")[0]

    def year(word: str) -> int | None:
        return found.year if (found := labels.period(word)) else None

    frame = pd.DataFrame({name: words(columns, name) for name in optional})
    frame["indicator"] = [name.lower() for name in frame["indicator"]]
    frame["origin"] = columns.meanings("origin", year, "is not a year").astype(np.int64)
    frame["year"] = columns.years()
    frame = frame.assign(**{name: columns.numbers(name, signed=True) for name in needed[2:]})
    columns.refuse("year", (frame["year"] < frame["origin"]).to_numpy(), "is before its origin")
    twice = frame.duplicated(["indicator", *_KEYS]).to_numpy()
    columns.refuse("year", twice, "is given twice for one origin. Add a column 'variant'")

    names = sorted(set(frame["indicator"]))
    if names != [""]:
        if indicator is None and len(names) > 1:
            raise InputError(f"{source} holds {', '.join(names)}. Choose one as the indicator.")
        indicator = names[0] if indicator is None else indicator.lower()
        if indicator not in names:
            raise InputError(f"{source} has no '{indicator}'. {suggest(indicator, names)}")
        frame = frame[frame["indicator"] == indicator]
    return frame.dropna(subset=needed[2:]), indicator
