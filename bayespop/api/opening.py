"""`open` and `open_fit`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from bayespop.api.forecast import Forecast
from bayespop.data.dataset import Data, load
from bayespop.results.stored import (
    COUNTRIES,
    DIAGNOSTICS,
    Stamp,
    is_together,
    manifest_of,
    open_forecast,
    open_observed,
    reading,
    require_unchanged,
    stamp_of,
)

if TYPE_CHECKING:
    from bayespop.api.fit import Fit
    from bayespop.api.joint_fit import JointFit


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
    if is_together(place):
        from bayespop.api.joint_forecast import JointForecast

        return JointForecast(dataset, later(open_fit), later(open_observed))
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
        For a run of countries together, a `JointFit`.

    Examples
    --------
    >>> bp.open_fit("norway-fits").forecast(to=2050)  # doctest: +SKIP
    """
    from bayespop.api.fit import stored_fit

    path = Path(folder)
    return cast("Fit", open_joint_fit(path)) if is_together(path) else stored_fit(path)


def open_joint_fit(folder: Path) -> "JointFit":
    import pandas as pd

    from bayespop.api.joint_fit import About, JointFit
    from bayespop.data.areas import Areas
    from bayespop.model.model_file import load_settings

    manifest, folder = manifest_of(folder), folder.resolve()
    with reading(folder / DIAGNOSTICS):
        text = {"dtype": {"country": str}, "keep_default_na": False, "na_values": [""]}
        table = pd.read_csv(folder / DIAGNOSTICS, **text).set_index(["country", "component"])
    return JointFit(
        {code: folder / COUNTRIES / code for code in manifest[COUNTRIES]},
        Areas(**manifest["areas"]),
        load_settings(folder / "model.toml"),
        manifest["left_out"],
        (About(manifest["data"], manifest["simulated"]), table),
    )


def _data_of(folder: Path) -> Data:
    return load(folder / "data")


def _if_unchanged[T](folder: Path, stamp: Stamp, read: Callable[[Path], T]) -> T:
    require_unchanged(folder, stamp)
    return read(folder)
