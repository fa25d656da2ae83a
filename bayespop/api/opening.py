"""`open` and `open_fit`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bayespop.api.forecast import Forecast
from bayespop.data.dataset import Data, load
from bayespop.results.stored import Stamp, manifest_of, open_forecast, require_unchanged, stamp_of

if TYPE_CHECKING:
    from bayespop.api.fit import Fit


def open(folder: str | os.PathLike[str]) -> Forecast:
    """Open a stored run. Its arrays are read as they are used.

    Parameters
    ----------
    folder : path
        Written by `Forecast.save` or ``bayespop forecast``, of this or any earlier release.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> bp.open("norway").query("population", years=2050)  # doctest: +SKIP
    """
    dataset, place = open_forecast(Path(folder)), Path(folder).resolve()
    later = partial(partial, _if_unchanged, place, stamp_of(place))
    return Forecast(dataset, later(open_fit), later(_data_of))


def open_fit(folder: str | os.PathLike[str]) -> "Fit":
    """Read the fits of a stored run, or those that were kept without a forecast.

    Parameters
    ----------
    folder : path
        A run, or a folder that `Fit.save` wrote.

    Returns
    -------
    Fit

    Examples
    --------
    >>> bp.open_fit("norway-fits").forecast(to=2050)  # doctest: +SKIP
    """
    from bayespop.api.fit import Fit
    from bayespop.model.model_file import load_settings
    from bayespop.results.store import read_fits

    manifest_of(folder := Path(folder))
    data = _data_of(folder)
    return Fit(read_fits(folder, data.only), data, load_settings(folder / "model.toml"))


def _data_of(folder: Path) -> Data:
    return load(folder / "data")


def _if_unchanged[T](folder: Path, stamp: Stamp, read: Callable[[Path], T]) -> T:
    require_unchanged(folder, stamp)
    return read(folder)
