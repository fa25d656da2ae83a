"""`check`, and the account of a data folder that `import_files` and `fetch` give too."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bayespop.api.sources import DataSource
from bayespop.bundled import example_or
from bayespop.data.check import coverage, findings
from bayespop.data.dataset import Data, load
from bayespop.data.selection import written
from bayespop.demography.grid import AGES, OPEN_AGE
from bayespop.errors import InputError

type PathLike = str | os.PathLike[str]


@dataclass(frozen=True, repr=False)
class DataReport:
    """What some tables cover, how they were read, and what is wrong with them.

    `import_files`, `fetch` and `check` give one. Printing it shows all of it.

    Attributes
    ----------
    coverage : pandas.DataFrame
        A row for each table, with its "years", its "ages" and the total of its "last year".
        For several countries that are fetched, a row for each folder.
    notes : list of str
        What was summed, left out, converted or assumed in reading.
    warnings : list of str
        What is doubtful or missing, but would not stop a fit.
    errors : list of str
        What cannot be true, and would stop a fit.

    Examples
    --------
    >>> report = bp.check(bp.example())
    >>> report.coverage.loc["population", "ages"]
    '0 to 100+'
    """

    coverage: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        table = self.coverage.rename_axis(None).to_string()
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*self.notes, table, *warnings, *(f"Error: {e}" for e in self.errors)])


def check(data: DataSource | pd.DataFrame, *, only: str | None = None) -> DataReport:
    """Say what a data folder covers, and whether its tables can be true together.

    Parameters
    ----------
    data : path, Data or mapping of pandas.DataFrame
        A data folder, loaded data, or frames as `load` takes them. Or a file or frame of rates for
        `Forecast.derive`, whose plain breaks are then the warnings.
    only : {"mortality", "fertility"}, optional
        Check what that component needs to be forecast alone.

    Returns
    -------
    DataReport
        With the `errors` that would stop a fit, and `warnings`.

    Raises
    ------
    InputError
        Where a table cannot be read at all.

    Examples
    --------
    >>> bp.check(bp.example()).errors
    []
    """
    is_file = isinstance(data, str | os.PathLike) and Path(example_or(data)).is_file()
    if isinstance(data, pd.DataFrame) or is_file:
        return _check_rates(data, only)
    data = data.alone(only) if isinstance(data, Data) else load(data, only=only)
    found = findings(data)
    warnings, errors = ([f.text for f in found if f.fatal == fatal] for fatal in (False, True))
    return DataReport(_coverage(data.tables), [], warnings, errors)


def _check_rates(table: Any, only: str | None) -> DataReport:
    from bayespop.data.rate_breaks import find_breaks
    from bayespop.data.rates import example_rates, read_rates

    if only:
        raise InputError("--only is for a data folder, and not for a file of rates.")
    try:
        rates = read_rates(example_rates(table)[0])
    except InputError as error:
        raise InputError(
            f"{error} A single file is checked as rates for `derive`. For a population's tables, "
            "name their folder."
        ) from None
    row = {
        "years": written(rates.observed_years),
        "ages": written(AGES[rates.in_group.any(axis=0)], OPEN_AGE),
        "age groups": str(len(rates.groups)),
        "sexes": ", ".join(rates.sexes),
        "regions": str(len(rates.areas) - 1),
    }
    names = pd.Index(["counts" if rates.are_counts else "rates"], name="table")
    return DataReport(pd.DataFrame(row, names), list(rates.notes), [*find_breaks(rates).values()])


def paths_of(files: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]


def texts_of(pairs: Mapping[Any, object] | None) -> dict[str, str]:
    return {str(name): str(value) for name, value in (pairs or {}).items()}


def _coverage(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rows = {kind: coverage(kind, table) for kind, table in tables.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("table")


def report_of(tables: Mapping[str, pd.DataFrame], notes: list[str]) -> DataReport:
    plain = [note for note in notes if "WARNING: " not in note]
    warnings = [note.partition("WARNING: ")[2] for note in notes if "WARNING: " in note]
    return DataReport(_coverage(tables), plain, [text[0].upper() + text[1:] for text in warnings])
