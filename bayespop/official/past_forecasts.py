"""A table of old forecasts beside what happened."""

import numpy as np
import pandas as pd

from bayespop.data.io.reading import labels
from bayespop.data.io.reading.tidy import Table, composed, read_tidy, words
from bayespop.errors import InputError, suggest

_OTHER_NAMES = {
    **dict.fromkeys(("forecast", "jump-off", "jump off", "made"), "jump_off"),
    **dict.fromkeys(("cal year", "calendar year"), "year"),
    **dict.fromkeys(("pred value", "prediction"), "predicted"),
    **dict.fromkeys(("obs value", "outcome", "actual"), "observed"),
}
_KEYS = ["country", "variant", "jump_off", "year"]


def read_past_forecasts(table: Table, indicator: str | None) -> tuple[pd.DataFrame, str | None]:
    """The columns variant, jump_off, year, predicted and observed, and the indicator's name."""
    needed, optional = ["jump_off", "year", "predicted", "observed"], ["indicator", *_KEYS[:2]]
    columns = read_tidy(table, needed, optional, "forecasts", _OTHER_NAMES)
    source = columns.source

    def year(word: str) -> int | None:
        return found.year if (found := labels.period(word)) else None

    frame = pd.DataFrame({name: words(columns, name) for name in optional})
    frame["indicator"] = [name.lower() for name in frame["indicator"]]
    frame["jump_off"] = columns.meanings("jump_off", year, "is not a year").astype(np.int64)
    frame["year"] = columns.years()
    frame = frame.assign(**{name: columns.numbers(name, signed=True) for name in needed[2:]})
    columns.refuse("year", (frame["year"] < frame["jump_off"]).to_numpy(), "is before its jump-off")
    twice = frame.duplicated(["indicator", *_KEYS]).to_numpy()
    columns.refuse("year", twice, "is given twice for one jump-off. Add a column 'variant'")

    names = sorted(set(frame["indicator"]))
    if names != [""]:
        if indicator is None and len(names) > 1:
            raise InputError(f"{source} holds {', '.join(names)}. Choose one as the indicator.")
        indicator = names[0] if indicator is None else composed(indicator.lower())
        if indicator not in names:
            raise InputError(f"{source} has no '{indicator}'. {suggest(indicator, names)}")
        frame = frame[frame["indicator"] == indicator]
    return frame.dropna(subset=needed[2:]), indicator
