"""A country's tables from the bulk files of the UN's World Population Prospects."""

import pandas as pd

from bayespop.data.dataset import Data
from bayespop.data.io.importing.holes import holes
from bayespop.data.io.reading.columns import Columns
from bayespop.data.io.services.countries import Place
from bayespop.data.io.services.http import Refused
from bayespop.data.io.services.wpp_files import (
    CORRECTED,
    CORRECTIONS,
    DEATHS,
    EXPOSURE,
    FERTILITY,
    GROUPED_FERTILITY,
    INDICATORS,
    LAST_POPULATION,
    LIFE_TABLES,
    POPULATION,
    REVISION,
    WITHOUT,
    Files,
    stem,
)
from bayespop.data.tables import check_table
from bayespop.errors import InputError

_FEWEST_DEATHS = 10
"""Deaths are rounded to whole persons, which puts a rate from fewer than these out by over 5%."""

type Fetched = tuple[Data, list[str]]
"""The data, and an account of what was read."""


def read_place(files: Files, place: Place) -> Fetched:
    """One of the places that `files` has chosen."""
    reader, code, name = _Country(files, place), place.code, place.name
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
    credit = f"UN World Population Prospects {REVISION} (CC BY 3.0 IGO), location {code}"
    credit += ", with its corrections" * bool(reader.corrected)
    return Data(checked, name, credit, areas=place.areas), notes + reader.notes


class _Country:
    def __init__(self, files: Files, place: Place) -> None:
        self.files, self.place, self.notes = files, place, list[str]()
        self.corrected = files.corrections.get(place.code, {})
        if self.corrected:
            self.notes.append(f"Took the UN's corrections, from {files.corrections_from}.")
        elif place.code in CORRECTED:
            mend = f"Name {CORRECTIONS} with --file."
            self.notes.append(f"WARNING: the UN has corrected this country. {mend}")

    def has(self, name: str) -> bool:
        """For a file that can be done without. Corrected deaths go with corrected files alone."""
        if stem(name) in self.corrected:
            return True
        if stem(DEATHS) in self.corrected and name in (EXPOSURE, *LIFE_TABLES.values()):
            cause = "is not among the corrections"
        elif not (cause := self.files.lacking(name)):
            return True
        self.notes.append(f"WARNING: {WITHOUT[name]}, as {name}.csv.gz {cause}.")
        return False

    def population(self) -> pd.DataFrame:
        names = [POPULATION, *[LAST_POPULATION] * self.has(LAST_POPULATION)]
        people = pd.concat([self._by_sex(name, "Pop") for name in names])
        return people[~people.index.duplicated()].rename("count").reset_index()

    def deaths(self) -> pd.DataFrame:
        """As rates, which a fit takes for estimates and not for counted events."""
        tables = LIFE_TABLES.values()
        given = set(tables) <= set(self.files.given) and not self.corrected
        deaths = pd.Series() if given else self._by_sex(DEATHS, "Death")
        if not deaths.min() >= _FEWEST_DEATHS and all(map(self.has, tables)):
            self.notes.append("The death rates are those of the UN's life tables.")
            rates = {sex: self._figures(name, ["mx"])["mx"] for sex, name in LIFE_TABLES.items()}
            return pd.concat(rates, names=["sex"]).rename("rate").reset_index()
        if not self.has(EXPOSURE):
            return deaths.rename("count").reset_index()
        exposure = self._by_sex(EXPOSURE, "Pop").reindex(deaths.index)
        return (deaths / exposure.where(exposure > 0)).round(10).rename("rate").reset_index()

    def births(self) -> pd.DataFrame:
        """The single ages are 15 to 49. The groups bring those below and above."""
        names = [FERTILITY] * self.has(FERTILITY)
        names += [GROUPED_FERTILITY] * (not names or self.has(GROUPED_FERTILITY))
        rates, *groups = (self._figures(name, ["ASFR"]).reset_index() for name in names)
        if groups:
            beyond = ~groups[0]["age"].str.extract(r"(\d+)")[0].isin(rates["age"])
            rates = pd.concat([rates, groups[0][beyond & groups[0]["year"].isin(rates["year"])]])
        return rates.assign(rate=(rates["ASFR"] / 1000).round(10))

    def births_by_sex(self) -> pd.DataFrame | None:
        """SRB is the number of boys for 100 girls."""
        if not self.has(INDICATORS):
            return None
        try:
            given = self._figures(INDICATORS, ["Births", "SRB"])
        except Refused as error:
            self.notes.append(f"WARNING: {WITHOUT[INDICATORS]}. {error}")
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
        last_year = REVISION - (name not in (POPULATION, LAST_POPULATION))
        aged = name != INDICATORS
        if (rows := self.corrected.get(stem(name))) is not None:
            path = f"The correction of {name}"
        else:
            rows = self.files.rows(name, self.place.code)
            path = str(self.files.path(name))
            self.notes += [f"WARNING: {name} has no correction."] * bool(self.corrected)
        if missing := [x for x in (*wanted, *["AgeGrp"] * aged) if x not in rows]:
            raise Refused(f"{path} has no column {missing[0]}.")
        rows = rows[rows["Variant"].isin(["Medium", "Estimates"])] if "Variant" in rows else rows
        columns = Columns(
            rows.rename(columns={"Time": "year"}), f"{path}, {self.place.name}'s row", ".", "."
        )
        keys = {"year": columns.years()} | ({"age": rows["AgeGrp"].to_numpy()} if aged else {})
        table = pd.DataFrame(keys | {x: columns.numbers(x) for x in wanted})
        if (table := table[table["year"] <= last_year]).empty:
            raise Refused(f"{path} has no estimates for {self.place.name}.")
        if table.duplicated(list(keys)).any():
            raise InputError(f"{path} has rows for {self.place.name} twice. Download it again.")
        return table.set_index(list(keys))
