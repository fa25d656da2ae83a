"""`fetch`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from bayespop.api.fetched import CountriesFolder
from bayespop.api.folders import DataReport, PathLike, check, paths_of, report_of, texts_of
from bayespop.data.dataset import (
    ABOUT_FILE,
    NATION_FOLDER,
    Data,
    folder_files,
    table_files,
)
from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.trying import with_command
from bayespop.data.io.services.countries import ALL, Place
from bayespop.errors import InputError
from bayespop.progress import progress_bars
from bayespop.results.atomic import write_folder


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
    folder, paths, choices = Path(out), paths_of(files), Choices(texts_of(select))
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
    read = report_of(data.tables, notes)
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
