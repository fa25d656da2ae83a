"""`import_files`, `fetch` and `check`: making data folders, and judging them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayespop.api.fetched import CountriesFolder
from bayespop.api.imports import import_into
from bayespop.api.sources import DataSource
from bayespop.data.check import coverage, findings
from bayespop.data.dataset import (
    ABOUT_FILE,
    NATION_FOLDER,
    Data,
    folder_files,
    load,
    table_files,
)
from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.trying import with_command
from bayespop.data.io.services.countries import ALL, Place
from bayespop.data.selection import written
from bayespop.demography.grid import AGES, OPEN_AGE
from bayespop.errors import InputError
from bayespop.progress import progress_bars
from bayespop.results.atomic import write_folder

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
    is_file = isinstance(data, str | os.PathLike) and Path(data).is_file()
    if isinstance(data, pd.DataFrame) or is_file or str(data).startswith("example:"):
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


def import_files(
    files: PathLike | Iterable[PathLike],
    out: PathLike,
    kind: str | None = None,
    *,
    select: Mapping[str, object] | None = None,
    sum: str | Iterable[str] = (),
    rename: Mapping[object, str] | None = None,
    date: str | None = None,
    age_basis: str | None = None,
    scale: float | None = None,
    decimal: str | None = None,
    ignore_totals: bool = False,
    regions: str | None = None,
    cells: str | None = None,
    header: str | Iterable[str] | None = None,
    columns: str | Iterable[str] | None = None,
    encoding: str | None = None,
    population_date: str | None = None,
    recipe: PathLike | None = None,
    overwrite: bool = False,
) -> DataReport:
    """Write downloaded tables into a data folder, as one of its tidy tables.

    Nothing is written unless every file is understood. The options are recorded in the folder's
    about.toml, and serve again for a file of the same dimensions that is given without any.

    Parameters
    ----------
    files : path or iterable of paths
        Text tables, spreadsheets, PC-Axis or JSON-stat files, archives, or folders of files from
        the Human Mortality and Fertility Databases or for R's bayesPop. Several may bring other
        years, the other sex or the exposures.
    out : path
        The data folder, which is made if need be.
    kind : str, optional
        "population", "deaths", "births", "births_by_sex", "immigration", "emigration" or
        "migration_totals". The two databases' files and bayesPop's are known by their names.
    select : mapping, optional
        For a dimension, the label or code to keep, as in ``{"region": "Oslo"}``. Several, with
        commas between them, are summed. "sheet" and "file" pick within a workbook or an archive,
        and "year" and "sex" state what a file leaves out.
    sum : str or iterable of str, optional
        Dimensions to add up, without their totals and subtotals.
    rename : mapping, optional
        What a label or a column's name means, as in ``{1: "male", 2: "female"}``. A label that
        is renamed "omit" is left out.
    date : str, optional
        The day on which a population was counted, such as "1-july" or "31-december", in place of
        what the file says. Populations are converted to the folder's `population_date`.
    age_basis : {"completed", "reached"}, optional
        Whether the file's ages are those at the event, or at the end of the year.
    scale : float, optional
        What to multiply the figures by, in place of the file's unit: 0.001 for rates per 1,000.
    decimal : {".", ","}, optional
        The decimal mark, where the figures do not show it.
    ignore_totals : bool, default False
        Warn, and do not stop, where the figures miss the file's own totals.
    regions : str, optional
        A dimension to keep, as the column `region`.
    cells : str, optional
        Where the table lies, with its header, as in "B5:K120". "B5:K" and "B5" leave the end open.
    header : str or iterable of str, optional
        What each row of the header holds: "year", "sex", "age", "omit" or a name of your own.
        "none" says that there is no header.
    columns : str or iterable of str, optional
        What each column is. "year", "sex", "age" and names of your own hold labels. "value",
        "count", "rate", "exposure", a sex, an age or a year hold figures, as do columns that are
        left unnamed at the end. "omit" leaves one out.
    encoding : str, optional
        Of a text file, such as "cp1250" or "shift-jis".
    population_date : {"1-january", "1-july"}, optional
        The day of the folder's populations, on which its years start. By default it is the one
        that the folder has. A new folder has 1 January, unless the file's years run from July.
    recipe : path, optional
        A data folder whose recorded options to use, under any that are given. "none" uses none.
    overwrite : bool, default False
        Replace a table of the folder that differs.

    Returns
    -------
    DataReport
        Its `notes` give the date, the unit and all else that was understood or assumed.

    Raises
    ------
    InputError
        Where a file cannot be read, or is ambiguous. If an option would settle it, the message
        gives the whole command, which has been tried.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("births.csv").write_text("Age,2023\\n15-29,400\\n30-49,600\\n")
    >>> bp.import_files("births.csv", "utopia", "births").coverage.loc["births", "last year"]
    '1,000'
    """
    paths, folder = _paths(files), Path(out)
    if not paths:
        raise InputError("Name at least one file.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{out} is a file. Name a folder for the data.")
    choices = Choices(
        select=_texts(select),
        sum=[sum] if isinstance(sum, str) else list(sum),
        rename=_texts(rename),
        date=date,
        age_basis=age_basis,
        scale=scale,
        decimal=decimal,
        ignore_totals=ignore_totals,
        regions=regions,
        cells=cells,
        header=_with_commas(header),
        columns=_with_commas(columns),
        encoding=encoding,
        population_date=population_date,
    ).checked()
    tables, notes = import_into(
        folder, paths, kind, choices, str(recipe) if recipe else None, overwrite
    )
    return _report({name: one.table for name, one in tables.items()}, notes)


def fetch(
    source: str,
    country: str | int | Iterable[str | int],
    out: PathLike,
    *,
    select: Mapping[str, object] | None = None,
    files: PathLike | Iterable[PathLike] = (),
    regions: bool = False,
    members: bool = False,
    url: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> DataReport:
    """Build a data folder from the UN or a statistical office, whole or not at all, and check it.

    Several countries of the UN become a folder each, named by its ISO code, beside an areas.csv.
    One that cannot be read is left out, and named in the report's `errors`.

    Parameters
    ----------
    source : {"wpp", "eurostat", "ssb"}
        The UN's World Population Prospects, Eurostat or Statistics Norway. The UN's bulk files
        are downloaded once, into the folder that BAYESPOP_CACHE names or else the user's cache
        folder, and a broken download is resumed.
    country : str, int or iterable of them
        For "wpp" a name, an ISO code or a UN code: "Nigeria", "NGA" or 566. A list of them, or
        "all", gives a folder for each country. Otherwise a code of two letters, such as "NO".
    out : path
        The data folder, or the folder that is to hold one for each country.
    select : mapping, optional
        For "eurostat" and "ssb": the label or code to keep of a dimension, in the tables that
        have that dimension.
    files : path or iterable of paths, optional
        For "wpp": bulk files that are already downloaded, or folders of them.
    regions : bool, default False
        Also get Eurostat's NUTS 2 regions, or Norway's counties.
    members : bool, default False
        For "wpp": a subregion or a continent stands for its countries, which get a folder each.
        Without it, an area is one population.
    url : str, optional
        An address that stands in for the source's own.
    overwrite : bool, default False
        Replace the tables of a folder that has some.
    progress : bool, default True
        Show a progress bar.

    Returns
    -------
    DataReport
        What was read, with the findings of `check`. For several countries, its `coverage` has a
        row for each.

    Raises
    ------
    InputError
        Where the country is unknown, or a table that a forecast needs cannot be had. For several
        countries, only where a name is unknown or none can be read.

    Examples
    --------
    >>> report = bp.fetch("wpp", "Nigeria", "nigeria")  # doctest: +SKIP
    >>> fit = bp.fit(bp.load("nigeria"))  # doctest: +SKIP
    >>> report = bp.fetch("wpp", "Western Africa", "west", members=True)  # doctest: +SKIP
    """
    from bayespop.data.io.services.sources import fetch_data, from_un

    if isinstance(country, Iterable) and not isinstance(country, str):
        names, several = [str(name) for name in country], True
    else:
        names, several = [str(country)], members or str(country).strip().lower() == ALL
    if several and source.lower() != "wpp":
        raise InputError("Several countries at once, and --members, are for wpp alone.")
    folder, paths, choices = Path(out), _paths(files), Choices(_texts(select))
    if several:
        countries = CountriesFolder(folder)
    else:
        _require_free(folder, overwrite)
    with progress_bars(progress) as bars:
        task = bars.add_task("fetch", total=None, status="")

        def show(status: str, done: int, total: int | None) -> None:
            # A task that reaches its total stops its clock, and more steps follow.
            bars.update(task, status=status, completed=done, total=total and total + 1)

        def attempt(tried: Choices) -> tuple[Data, list[str]]:
            if tried != Choices(tried.select):
                raise InputError("Download the table, and use `bayespop import`.")
            return fetch_data(source, names[0], url, tried.select, paths, regions, show)

        if several:
            with from_un(names, members, url, choices.select, paths, regions, show) as found:
                report = _write_each(*found, countries, overwrite, show)
        else:
            try:
                fetched = attempt(choices)
            except MissingOption as error:
                start = ["bayespop", "fetch", source, *names, "--out", out]
                start += ["--regions"] * regions + (["--url", url] if url else [])
                start += ["--overwrite"] * overwrite
                raise with_command(error, attempt, choices, start) from None
            report = _write(*fetched, folder)
        bars.update(task, total=1, completed=1, status="done")
    return report


def _require_free(folder: Path, overwrite: bool) -> None:
    old = folder.is_dir() and table_files(folder)
    if folder.is_file() or (not old and folder.exists() and any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not a data folder. Choose another name.")
    if old and not overwrite:
        raise InputError(
            f"{folder} already holds data. Replace them with --overwrite (overwrite=True)."
        )


def _write(data: Data, notes: list[str], folder: Path) -> DataReport:
    old, contents = table_files(folder) if folder.is_dir() else {}, folder_files(data)
    writers = {name: partial(Path.write_bytes, data=content) for name, content in contents.items()}
    owned = [ABOUT_FILE, NATION_FOLDER, *(path.name for path in old.values())]
    write_folder(folder.resolve(), writers, owned)
    read = _report(data.tables, notes)
    try:
        checked = check(data)
    except InputError as error:
        checked = DataReport(read.coverage, errors=[str(error)])
    return DataReport(read.coverage, read.notes, read.warnings + checked.warnings, checked.errors)


def _write_each(
    places: Sequence[Place],
    read: Callable[[Place], tuple[Data, list[str]]],
    countries: CountriesFolder,
    overwrite: bool,
    show: Callable[[str, int, int], None],
) -> DataReport:
    for place in places:
        _require_free(countries.folder / place.folder, overwrite)
    # One at a time, so that neither memory nor a failure depends on their number.
    for done, place in enumerate(places):
        show(f"country {done + 1} of {len(places)}", done, len(places))
        try:
            data, notes = read(place)
        except InputError as error:
            countries.leave_out(place, error)
            continue
        # The first note names the country, as its row of the coverage does.
        one = _write(data, notes[1:], countries.folder / place.folder)
        countries.add(place, one.coverage, one.notes, one.warnings, one.errors)
    return DataReport(*countries.account())


def _paths(files: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]


def _with_commas(names: str | Iterable[str] | None) -> str | None:
    return names if names is None or isinstance(names, str) else ",".join(map(str, names))


def _texts(pairs: Mapping[Any, object] | None) -> dict[str, str]:
    return {str(name): str(value) for name, value in (pairs or {}).items()}


def _coverage(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rows = {kind: coverage(kind, table) for kind, table in tables.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("table")


def _report(tables: Mapping[str, pd.DataFrame], notes: list[str]) -> DataReport:
    plain = [note for note in notes if "WARNING: " not in note]
    warnings = [note.partition("WARNING: ")[2] for note in notes if "WARNING: " in note]
    return DataReport(_coverage(tables), plain, [text[0].upper() + text[1:] for text in warnings])
