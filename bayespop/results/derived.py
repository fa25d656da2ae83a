"""A derived indicator as it is stored, in RUN/derived/NAME. See docs/reference/runs.md."""

import json
import re
import shutil
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayespop.data.rates import Rates
from bayespop.demography.grid import Array
from bayespop.errors import InputError, suggest
from bayespop.results.question import INDICATORS
from bayespop.results.stored import reading

FOLDER, RATE = "derived", "_rate"
_ABOUT, _RATES, _FIT, _MODEL = "derived.json", "rates.nc", "fit.nc", "model.toml"
_NAME = re.compile(r"[^\W\d_]\w{0,39}")
_TAKEN = re.compile(r"e[0-9]+(_female|_male)?|migration|con|prn|aux|nul|(com|lpt)[0-9]")
"""Other names of indicators, and those that Windows refuses for a folder."""


@dataclass(frozen=True, eq=False, repr=False)
class Derived:
    """Rates per person that were fitted and forecast. Made by `Forecast.derive`.

    Attributes
    ----------
    name : str
        The indicator, which is the rates times the people. NAME_rate is the rates themselves.
    title : str
        What plots and pages call it.
    converged : bool
        Whether the fit met the run's convergence thresholds.
    flags : list of str
        The warnings that nobody should read its results without.
    sentences : list of str
        What was fitted and assumed, and what of the file was not used.
    """

    name: str
    title: str
    converged: bool
    flags: list[str]
    sentences: list[str]
    _parts: dict[str, Any] = field(default_factory=dict)
    """By file, until they are stored."""
    _folder: Callable[[], Path] | None = None

    @classmethod
    def of(cls, about: dict, fit: xr.DataTree, model: str, rates: xr.DataArray) -> "Derived":
        """From its first five attributes, the fit, the text of the model file, and the draws."""
        return cls(**about, _parts={_FIT: fit, _MODEL: model, _RATES: rates})

    @cached_property
    def fit(self) -> xr.DataTree:
        """The posterior of the model's sizes, as ArviZ reads it, and the observed rates."""
        if not self._folder:
            return self._parts[_FIT]
        with reading(path := self._folder() / _FIT), xr.open_datatree(path, engine="h5netcdf") as f:
            return f.load()

    @cached_property
    def model(self) -> str:
        """The text of a model file that stands on its own."""
        if not self._folder:
            return self._parts[_MODEL]
        with reading(path := self._folder() / _MODEL):
            return path.read_text(encoding="utf-8")

    @cached_property
    def observed(self) -> Rates:
        """The rates that were given, or worked out from counts."""
        if not self._folder:
            return Rates.from_dataset(self.fit["observed_data"].to_dataset())
        path = self._folder() / _FIT
        with reading(path), xr.open_dataset(path, engine="h5netcdf", group="observed_data") as data:
            return Rates.from_dataset(data)

    def diagnostics(self) -> pd.DataFrame:
        """The mean, the sd, R-hat and the effective sample sizes of each of the model's sizes."""
        return self.fit["diagnostics"].to_dataset().to_dataframe()

    def rates(self, years: Array) -> Array:
        """The draws by (draw, year, area, sex, age group), in some of the forecast's years."""
        if not self._folder:
            return self._parts[_RATES].sel(year=years).to_numpy()
        with (
            reading(path := self._folder() / _RATES),
            xr.open_dataset(path, engine="h5netcdf") as f,
        ):
            block = f["rate"].sel(year=slice(years[0], years[-1]))
            return block.to_numpy()[:, years - years[0]]

    def writers(self) -> dict[str, Callable[[Path], object]]:
        """Of its folder's files, by name."""
        if self._folder:
            files = (_ABOUT, _RATES, _FIT, _MODEL)
            return {name: partial(shutil.copyfile, self._folder() / name) for name in files}
        from bayespop.results.netcdf import write_netcdf

        about = {key: getattr(self, key) for key in ("title", "converged", "flags", "sentences")}
        texts = {_ABOUT: json.dumps(about, indent=2) + "\n", _MODEL: self.model}
        return {
            _RATES: partial(write_netcdf, self._parts[_RATES].to_dataset(name="rate")),
            _FIT: partial(write_netcdf, self.fit),
            **{
                n: partial(Path.write_bytes, data=t.encode(errors="replace"))
                for n, t in texts.items()
            },
        }

    def __repr__(self) -> str:
        return "\n".join([*self.sentences, *self.flags])


def stored_derived(run: Callable[[], Path]) -> dict[str, Derived]:
    """Those in a run's folder. `run` gives that, and refuses once it has been replaced."""
    found = {}
    for folder in sorted((run() / FOLDER).glob("*")):
        if _NAME.fullmatch(name := folder.name) and (folder / _ABOUT).is_file():
            with reading(folder / _ABOUT):
                about = json.loads((folder / _ABOUT).read_bytes())
                place = partial(_unchanged, run, name, _stamp(folder))
                found[name] = Derived(name, **about, _folder=place)
    return found


def _stamp(folder: Path) -> tuple[int, int] | None:
    status = (folder / _ABOUT).stat() if (folder / _ABOUT).is_file() else None
    return (status.st_ino, status.st_mtime_ns) if status else None


def _unchanged(run: Callable[[], Path], name: str, stamp: object) -> Path:
    if _stamp(folder := run() / FOLDER / name) != stamp:
        raise InputError(
            f"{folder} was replaced or removed after it was opened. Open the run again."
        )
    return folder


def plain_name(name: object) -> str:
    """As indicators are matched."""
    return str(name).strip().lower().replace("-", "_")


def named(derived: Mapping[str, Derived], name: str) -> Derived:
    if (plain := plain_name(name)) not in derived:
        known = suggest(plain, derived) if derived else "Use `derive` first."
        raise InputError(f"The run has derived no '{name}'. {known}")
    return derived[plain]


def is_built_in(name: str) -> bool:
    return name in INDICATORS or bool(_TAKEN.fullmatch(name))


def checked_name(name: object, taken: Collection[str]) -> str:
    """`taken` are the names that may not be replaced."""
    plain = plain_name(name)
    if not (isinstance(name, str) and _NAME.fullmatch(plain)) or plain.endswith(RATE):
        raise InputError(
            f"The name {name!r} cannot be used. Start with a letter, use up to 40 letters, digits "
            f"and underscores, and do not end in {RATE}, as in labour_force."
        )
    if is_built_in(plain) or is_built_in(plain + RATE):
        raise InputError(f"The name '{plain}' or '{plain}{RATE}' is taken. Choose another.")
    if plain in taken:
        raise InputError(
            f"The run already has '{plain}'. Choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    return plain
