"""A country's tables from the bulk files of the UN's World Population Prospects."""

import io
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayespop.data.dataset import Data
from bayespop.data.io.importing.holes import holes
from bayespop.data.io.reading.archives import files_in
from bayespop.data.io.reading.columns import Columns
from bayespop.data.io.reading.words import says
from bayespop.data.io.services import bulk
from bayespop.data.io.services.countries import find_location
from bayespop.data.io.services.downloads import Progress, cached_path, download
from bayespop.data.io.services.http import Refused, Service
from bayespop.data.tables import check_table
from bayespop.demography.grid import SEXES
from bayespop.errors import InputError

URL = "https://population.un.org/wpp/assets/Excel%20Files/1_Indicator%20(Standard)/CSV_FILES"
_REVISION = 2024
"""Its estimates end on 1 January of that year. All that comes later is projected."""
_POPULATION = "WPP2024_Population1JanuaryBySingleAgeSex_Medium_1950-2023"
_LAST_POPULATION = "WPP2024_Population1JanuaryBySingleAgeSex_Medium_2024-2100"
_DEATHS = "WPP2024_DeathsBySingleAgeSex_Medium_1950-2023"
_EXPOSURE = "WPP2024_PopulationExposureBySingleAgeSex_Medium_1950-2023"
_FERTILITY, _GROUPED_FERTILITY = "WPP2024_Fertility_by_Age1", "WPP2024_Fertility_by_Age5"
_INDICATORS = "WPP2024_Demographic_Indicators_Medium"
_LIFE_TABLES = {x: f"WPP2024_Life_Table_Complete_Medium_{x.title()}_1950-2023" for x in SEXES}
_FEWEST_DEATHS = 10
"""Deaths are rounded to whole persons, which puts a rate from fewer than these out by over 5%."""
_WITHOUT = {
    _LAST_POPULATION: "the population ends in 2023",
    _EXPOSURE: "deaths are written as counts and not as rates",
    _FERTILITY: "fertility is in five-year groups",
    _GROUPED_FERTILITY: "the births to mothers under 15 and over 49 are missing",
    **dict.fromkeys(
        _LIFE_TABLES.values(),
        "deaths are rounded to whole persons, which in a small population raises life expectancy",
    ),
    _INDICATORS: "there is no births_by_sex.csv for the sex ratio at birth",
}
"""The files that can be done without, and what follows."""
_NAMES = (_POPULATION, _DEATHS, *_WITHOUT)
_CORRECTIONS = "WPP2024_CSV_files_update.zip"
"""The UN's corrections to some countries. It lies beside the folder of the bulk files."""
_CORRECTED = {768}
"""Togo. For such a country the corrections are sought even where the cache has all else."""
_is_correction = says("_update")

type Fetched = tuple[Data, list[str]]
"""The data, and an account of what was read."""


def fetch_wpp(country: str, url: str | None, given: Sequence[Path], progress: Progress) -> Fetched:
    """Files that are `given` are not downloaded."""
    if not country.strip():
        raise InputError("Name a country, by its name, its ISO code or its UN code.")
    reader = _Country(country, url or URL, given, progress)
    code, name = reader.code, reader.name
    tables = {
        "population": reader.population(),
        "deaths": reader.deaths(),
        "births": reader.births(),
        "births_by_sex": reader.births_by_sex(),
    }
    checked = {
        kind: check_table(table, kind, f"the UN's {kind} of {name}")
        for kind, table in tables.items()
        if table is not None
    }
    notes = [f"{name} (UN code {code}): the UN's estimates, with populations of 1 January."]
    # Deaths have no rate at ages at which nobody is alive, and that is no hole.
    notes += [note for kind in ("population", "births") for note in holes(checked[kind], kind)]
    credit = f"UN World Population Prospects {_REVISION} (CC BY 3.0 IGO), location {code}"
    credit += ", with its corrections" * bool(reader.corrected)
    return Data(checked, name, credit), notes + reader.notes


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


def _stem(name: str) -> str:
    """What the names of a bulk file and of its correction share."""
    return re.sub(r"_medium|_\d{4}-\d{4}|_update.*", "", name.lower())


class _Country:
    """From the files given, or the cache's. Nothing is downloaded if those given are enough."""

    def __init__(self, wanted: str, url: str, paths: Sequence[Path], progress: Progress) -> None:
        self.service, self.progress = Service("The UN", url, 0), progress
        self.given = given = _by_name(paths)
        fertility = _FERTILITY in given or _GROUPED_FERTILITY in given
        deaths = _DEATHS in given or set(_LIFE_TABLES.values()) <= set(given)
        self.offline = fertility and deaths and _POPULATION in given
        self.notes: list[str] = []
        self.corrected: dict[str, pd.DataFrame] = {}
        online = not self.at_hand(_POPULATION)
        self.code, self.name = find_location(wanted, self.read(_POPULATION, bulk.locations))
        self._correct(paths, online or (self.code in _CORRECTED and not self.offline))

    def _correct(self, given: Sequence[Path], online: bool) -> None:
        """Fills `corrected` with the country's rows, as text, by the `_stem` of their file."""
        service = Service("The UN", self.service.url.removesuffix("/CSV_FILES"), 0)
        paths = [x for path in given for x in (path, *path.glob("*")) if _is_correction(x.name)]
        cached = cached_path(service, _CORRECTIONS)
        with suppress(Refused):
            if not paths and (online or cached.exists()):
                paths = [download(service, _CORRECTIONS, self.progress)]
        try:
            for file in (x for path in paths for x in files_in(path) if _is_correction(x.name)):
                rows = pd.read_csv(io.BytesIO(file.read()), dtype=object, keep_default_na=False)
                if len(rows := rows[rows["LocID"] == str(self.code)]):
                    self.corrected[_stem(file.name)] = rows
        except (ValueError, KeyError) as error:
            cached.unlink(missing_ok=True)
            raise InputError(f"The UN's corrections cannot be read: {error}") from None
        if self.corrected:
            names = ", ".join(path.name for path in paths)
            self.notes.append(f"Took the UN's corrections, from {names}.")
        elif self.code in _CORRECTED:
            mend = f"Name {_CORRECTIONS} with --file."
            self.notes.append(f"WARNING: the UN has corrected this country. {mend}")

    def at_hand(self, name: str) -> bool:
        return name in self.given or cached_path(self.service, f"{name}.csv.gz").exists()

    def has(self, name: str) -> bool:
        """For a file that can be done without. Corrected deaths go with corrected files alone."""
        cause = "was not given"
        if _stem(name) in self.corrected:
            return True
        if _stem(_DEATHS) in self.corrected and name in (_EXPOSURE, *_LIFE_TABLES.values()):
            cause = "is not among the corrections"
        elif self.at_hand(name):
            return True
        elif not (self.offline or (name == _FERTILITY and _GROUPED_FERTILITY in self.given)):
            try:
                return bool(self.path(name))
            except Refused:
                cause = "is not on the server"
        self.notes.append(f"WARNING: {_WITHOUT[name]}, as {name}.csv.gz {cause}.")
        return False

    def path(self, name: str) -> Path:
        return self.given.get(name) or download(self.service, f"{name}.csv.gz", self.progress)

    def read(self, name: str, scan: Callable[[Path, Progress], pd.DataFrame]) -> pd.DataFrame:
        path = self.path(name)
        try:
            return scan(path, self.progress)
        except bulk.Damaged as error:
            if name in self.given:
                raise InputError(f"{error} Download it again.") from None
            path.unlink(missing_ok=True)
            raise InputError(f"{error} It has been removed: give the command again.") from None

    def population(self) -> pd.DataFrame:
        names = [_POPULATION, *[_LAST_POPULATION] * self.has(_LAST_POPULATION)]
        people = pd.concat([self._by_sex(name, "Pop") for name in names])
        return people[~people.index.duplicated()].rename("count").reset_index()

    def deaths(self) -> pd.DataFrame:
        """As rates, which a fit takes for estimates and not for counted events."""
        tables = _LIFE_TABLES.values()
        given = set(tables) <= set(self.given) and not self.corrected
        deaths = pd.Series() if given else self._by_sex(_DEATHS, "Death")
        if not deaths.min() >= _FEWEST_DEATHS and all(map(self.has, tables)):
            self.notes.append("The death rates are those of the UN's life tables.")
            rates = {sex: self._figures(name, ["mx"])["mx"] for sex, name in _LIFE_TABLES.items()}
            return pd.concat(rates, names=["sex"]).rename("rate").reset_index()
        if not self.has(_EXPOSURE):
            return deaths.rename("count").reset_index()
        exposure = self._by_sex(_EXPOSURE, "Pop").reindex(deaths.index)
        return (deaths / exposure.where(exposure > 0)).round(10).rename("rate").reset_index()

    def births(self) -> pd.DataFrame:
        """The single ages are 15 to 49. The groups bring those below and above."""
        names = [_FERTILITY] * self.has(_FERTILITY)
        names += [_GROUPED_FERTILITY] * (not names or self.has(_GROUPED_FERTILITY))
        rates, *groups = (self._figures(name, ["ASFR"]).reset_index() for name in names)
        if groups:
            beyond = ~groups[0]["age"].str.extract(r"(\d+)")[0].isin(rates["age"])
            rates = pd.concat([rates, groups[0][beyond & groups[0]["year"].isin(rates["year"])]])
        return rates.assign(rate=(rates["ASFR"] / 1000).round(10))

    def births_by_sex(self) -> pd.DataFrame | None:
        """SRB is the number of boys for 100 girls."""
        if not self.has(_INDICATORS):
            return None
        try:
            given = self._figures(_INDICATORS, ["Births", "SRB"])
        except Refused as error:
            self.notes.append(f"WARNING: {_WITHOUT[_INDICATORS]}. {error}")
            return None
        girls = 1000 * given["Births"] * 100 / (100 + given["SRB"])
        sexes = pd.concat({"female": girls, "male": girls * given["SRB"] / 100}, names=["sex"])
        return sexes.round(3).rename("count").reset_index()

    def _by_sex(self, name: str, prefix: str) -> pd.Series:
        """In persons."""
        given = self._figures(name, [f"{prefix}Female", f"{prefix}Male"])
        sexes = {sex: given[f"{prefix}{sex.title()}"] for sex in ("female", "male")}
        return (1000 * pd.concat(sexes, names=["sex"])).round(6)

    def _figures(self, name: str, wanted: list[str]) -> pd.DataFrame:
        """Those of the medium variant, by year and perhaps by the label of the age."""
        last_year = _REVISION - (name not in (_POPULATION, _LAST_POPULATION))
        aged = name != _INDICATORS
        if (rows := self.corrected.get(_stem(name))) is not None:
            path = f"The correction of {name}"
        else:
            rows = self.read(name, lambda path, told: bulk.rows_of(path, self.code, told))
            path = str(self.path(name))
            self.notes += [f"WARNING: {name} has no correction."] * bool(self.corrected)
        if missing := [x for x in (*wanted, *["AgeGrp"] * aged) if x not in rows]:
            raise Refused(f"{path} has no column {missing[0]}.")
        rows = rows[rows["Variant"].isin(["Medium", "Estimates"])] if "Variant" in rows else rows
        columns = Columns(
            rows.rename(columns={"Time": "year"}), f"{path}, {self.name}'s row", ".", "."
        )
        keys = {"year": columns.years()} | ({"age": rows["AgeGrp"].to_numpy()} if aged else {})
        table = pd.DataFrame(keys | {x: columns.numbers(x) for x in wanted})
        if (table := table[table["year"] <= last_year]).empty:
            raise Refused(f"{path} has no estimates for {self.name}.")
        if table.duplicated(list(keys)).any():
            raise InputError(f"{path} has rows for {self.name} twice. Download it again.")
        return table.set_index(list(keys))
