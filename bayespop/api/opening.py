"""`open`."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bayespop.api.forecast import Forecast
from bayespop.data.dataset import load
from bayespop.results.stored import open_forecast

if TYPE_CHECKING:
    from bayespop.api.fit import Fit


def open(folder: str | os.PathLike[str]) -> Forecast:
    """A stored run. Its arrays are read as they are used."""
    dataset, place = open_forecast(Path(folder)), Path(folder).resolve()
    return Forecast(dataset, partial(open_fit, place), partial(load, place / "data"))


def open_fit(folder: Path) -> "Fit":
    from bayespop.api.fit import Fit
    from bayespop.official.model_file import load_settings
    from bayespop.results.store import read_fits

    return Fit(read_fits(folder), load(folder / "data"), load_settings(folder / "model.toml"))
