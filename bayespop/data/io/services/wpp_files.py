"""The bulk files of the UN's World Population Prospects: where each is, and some places' rows."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import pandas as pd

from bayespop.data.io.reading.archives import files_in
from bayespop.data.io.reading.words import says
from bayespop.data.io.services import bulk
from bayespop.data.io.services.downloads import Progress, cached_path, download
from bayespop.data.io.services.http import Refused, Service
from bayespop.demography.grid import SEXES
from bayespop.errors import InputError

URL = "https://population.un.org/wpp/assets/Excel%20Files/1_Indicator%20(Standard)/CSV_FILES"
REVISION = 2024
"""Its estimates end on 1 January of that year. All that comes later is projected."""
POPULATION = "WPP2024_Population1JanuaryBySingleAgeSex_Medium_1950-2023"
LAST_POPULATION = "WPP2024_Population1JanuaryBySingleAgeSex_Medium_2024-2100"
DEATHS = "WPP2024_DeathsBySingleAgeSex_Medium_1950-2023"
EXPOSURE = "WPP2024_PopulationExposureBySingleAgeSex_Medium_1950-2023"
FERTILITY, GROUPED_FERTILITY = "WPP2024_Fertility_by_Age1", "WPP2024_Fertility_by_Age5"
INDICATORS = "WPP2024_Demographic_Indicators_Medium"
LIFE_TABLES = {x: f"WPP2024_Life_Table_Complete_Medium_{x.title()}_1950-2023" for x in SEXES}
WITHOUT = {
    LAST_POPULATION: "the population ends in 2023",
    EXPOSURE: "deaths are written as counts and not as rates",
    FERTILITY: "fertility is in five-year groups",
    GROUPED_FERTILITY: "the births to mothers under 15 and over 49 are missing",
    **dict.fromkeys(
        LIFE_TABLES.values(),
        "deaths are rounded to whole persons, which in a small population raises life expectancy",
    ),
    INDICATORS: "there is no births_by_sex.csv for the sex ratio at birth",
}
"""The files that can be done without, and what follows."""
_NAMES = (POPULATION, DEATHS, *WITHOUT)
CORRECTIONS = "WPP2024_CSV_files_update.zip"
"""The UN's corrections to some countries. It lies beside the folder of the bulk files."""
CORRECTED = {768}
"""Togo. For such a country the corrections are sought even where the cache has all else."""
_is_correction = says("_update")


class Files:
    """Those that are given, or the cache's. Nothing is downloaded if those given are enough.

    A file is read when a place first needs it, for all the places that are chosen. One that cannot
    be had is not tried again.
    """

    def __init__(
        self, url: str | None, paths: Sequence[Path], spool: IO[bytes], progress: Progress
    ) -> None:
        self._service, self._progress = Service("The UN", url or URL, 0), progress
        self._paths, self._spool = paths, spool
        self.given = given = _by_name(paths)
        fertility = FERTILITY in given or GROUPED_FERTILITY in given
        deaths = DEATHS in given or set(LIFE_TABLES.values()) <= set(given)
        self._offline = fertility and deaths and POPULATION in given
        self._online = not self._at_hand(POPULATION)
        self._codes: Collection[int] = ()
        self._extracts: dict[str, bulk.Extract] = {}
        self._faults: dict[str, InputError] = {}
        self.corrections: dict[int, dict[str, pd.DataFrame]] = {}
        """A place's rows, as text, by the `stem` of their file."""
        self.corrections_from = ""

    def locations(self) -> pd.DataFrame:
        with self._reading(POPULATION):
            return bulk.locations(self.path(POPULATION), self._progress)

    def choose(self, codes: Collection[int]) -> None:
        """Says which places will be asked for, and reads their corrections."""
        self._codes = codes
        service = Service("The UN", self._service.url.removesuffix("/CSV_FILES"), 0)
        paths = [x for path in self._paths for x in (path, *path.glob("*"))]
        paths = [path for path in paths if _is_correction(path.name)]
        cached = cached_path(service, CORRECTIONS)
        online = self._online or (CORRECTED & set(codes) and not self._offline)
        with suppress(Refused):
            if not paths and (online or cached.exists()):
                paths = [download(service, CORRECTIONS, self._progress)]
        try:
            for file in (x for path in paths for x in files_in(path) if _is_correction(x.name)):
                rows = pd.read_csv(io.BytesIO(file.read()), dtype=object, keep_default_na=False)
                for code in set(rows["LocID"]) & set(map(str, codes)):
                    own = self.corrections.setdefault(int(code), {})
                    own[stem(file.name)] = rows[rows["LocID"] == code]
        except (ValueError, KeyError) as error:
            cached.unlink(missing_ok=True)
            raise InputError(f"The UN's corrections cannot be read: {error}") from None
        self.corrections_from = ", ".join(path.name for path in paths)

    def lacking(self, name: str) -> str:
        """Why a file that can be done without is not to be had. It is empty if the file is."""
        if self._at_hand(name) or name in self._extracts:
            return ""
        if self._offline or (name == FERTILITY and GROUPED_FERTILITY in self.given):
            return "was not given"
        try:
            self.path(name)
        except Refused:
            return "is not on the server"
        return ""

    def path(self, name: str) -> Path:
        if name in self._faults:
            raise self._faults[name].with_traceback(None)
        if name in self._extracts:
            return self._extracts[name].path
        with self._only_once(name):
            return self.given.get(name) or download(self._service, f"{name}.csv.gz", self._progress)

    def rows(self, name: str, code: int) -> pd.DataFrame:
        if name not in self._extracts:
            path = self.path(name)
            with self._only_once(name), self._reading(name):
                self._extracts[name] = bulk.Extract(path, self._codes, self._spool, self._progress)
        with self._reading(name):
            return self._extracts[name].rows(code)

    def _at_hand(self, name: str) -> bool:
        return name in self.given or cached_path(self._service, f"{name}.csv.gz").exists()

    @contextmanager
    def _only_once(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._faults[name] = error
            raise

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        """A damaged file does not stay in the cache."""
        try:
            yield
        except bulk.Damaged as error:
            if name in self.given:
                raise InputError(f"{error} Download it again.") from None
            cached_path(self._service, f"{name}.csv.gz").unlink(missing_ok=True)
            raise InputError(f"{error} It has been removed: give the command again.") from None


def _by_name(given: Sequence[Path]) -> dict[str, Path]:
    """A browser may have unpacked a file, or put a number after its name."""
    found: dict[str, Path] = {}
    for path in given:
        if not path.exists():
            raise InputError(f"{path} does not exist.")
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        bulky = [x for x in files if not _is_correction(x.name)]
        whole = [x for x in bulky if x.suffix in (".csv", ".gz", path.suffix)]
        own = {x: file for file in whole for x in _NAMES if x.lower() in file.name.lower()}
        if not own and bulky == files:
            raise InputError(
                f"{path} {'holds' if path.is_dir() else 'is'} none of the files that are read, "
                f"which are known by their names: {', '.join(sorted(_NAMES))}."
            )
        found |= own
    return found


def stem(name: str) -> str:
    """What the names of a bulk file and of its correction share."""
    return re.sub(r"_medium|_\d{4}-\d{4}|_update.*", "", name.lower())
