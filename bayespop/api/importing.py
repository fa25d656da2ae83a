"""`import_files`."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from bayespop.api.folders import DataReport, PathLike, paths_of, report_of, texts_of
from bayespop.api.imports import import_into
from bayespop.data.io.importing.choices import Choices
from bayespop.errors import InputError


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
    paths, folder = paths_of(files), Path(out)
    if not paths:
        raise InputError("Name at least one file.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{out} is a file. Name a folder for the data.")
    choices = Choices(
        select=texts_of(select),
        sum=[sum] if isinstance(sum, str) else list(sum),
        rename=texts_of(rename),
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
    return report_of({name: one.table for name, one in tables.items()}, notes)


def _with_commas(names: str | Iterable[str] | None) -> str | None:
    return names if names is None or isinstance(names, str) else ",".join(map(str, names))
