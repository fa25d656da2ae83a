"""`import_files`, `fetch` and `check`: making data folders, and judging them."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from bayespop.api.sources import DataSource, loaded
from bayespop.data.check import coverage, findings
from bayespop.data.dataset import ABOUT_FILE, folder_files, table_files
from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.convert import convert
from bayespop.data.tables import as_csv
from bayespop.errors import InputError
from bayespop.progress import progress_bars
from bayespop.results.atomic import write_file, write_folder

type PathLike = str | os.PathLike[str]


@dataclass(frozen=True, repr=False)
class DataReport:
    """What some tables cover, how they were read, and what is wrong with them."""

    coverage: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        table = self.coverage.rename_axis(None).to_string()
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*self.notes, table, *warnings, *(f"Error: {e}" for e in self.errors)])


def check(data: DataSource) -> DataReport:
    """What a data folder covers, the `errors` that would stop a fit, and `warnings`."""
    data = loaded(data)
    found = findings(data)
    warnings, errors = ([f.text for f in found if f.fatal == fatal] for fatal in (False, True))
    return DataReport(_coverage(data.tables), [], warnings, errors)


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
    overwrite: bool = False,
) -> DataReport:
    """Write downloaded tables into the data folder `out`, as the tidy table `kind`.

    The options are those of `bayespop import`. Nothing is written unless every file is understood,
    and only `overwrite` replaces a table that differs.
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    folder = Path(out)
    if not paths:
        raise InputError("Name at least one file.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{out} is a file. Name a folder for the data.")
    select_, rename_ = ({str(k): str(v) for k, v in (m or {}).items()} for m in (select, rename))
    summed = [sum] if isinstance(sum, str) else list(sum)
    choices = Choices(select_, summed, rename_, date, age_basis, scale, decimal, ignore_totals)
    try:
        converted = convert(paths, kind, choices)
    except MissingOption as error:
        options = [*(["--as", kind] if kind else []), "--out", out, *["--overwrite"] * overwrite]
        raise error.after(["bayespop", "import", *paths, *options, *choices.arguments()]) from None

    existing, contents = table_files(folder) if folder.exists() else {}, {}
    for name, one in converted.items():
        path, content = folder / f"{name}.csv", as_csv(one.table).encode()
        if old := existing.get(name):
            if any(old.samefile(source) for source in paths):
                raise InputError(f"{old} is the file being imported. Choose another --out.")
            if old != path:
                raise InputError(f"{folder} already has {old.name}. Move it away first.")
            if not overwrite and old.read_bytes() != content:
                raise InputError(f"{old} exists. Replace it with --overwrite (overwrite=True).")
        contents[path] = content
    for path, content in contents.items():
        write_file(path, partial(Path.write_bytes, data=content))
    notes = [note for one in converted.values() for note in one.notes]
    return _report({name: one.table for name, one in converted.items()}, notes)


def fetch(
    source: str,
    country: str,
    out: PathLike,
    *,
    url: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> DataReport:
    """Build the data folder `out` from "eurostat" or "ssb", whole or not at all, and check it.

    `url` stands in for the service's own address.
    """
    from bayespop.data.io.services.offices import fetch_data

    folder = Path(out).resolve()
    old = table_files(folder) if folder.is_dir() else {}
    if folder.is_file() or (not old and folder.exists() and any(folder.iterdir())):
        raise InputError(f"{out} exists and is not a data folder. Choose another name.")
    if old and not overwrite:
        raise InputError(
            f"{out} already holds data. Replace them with --overwrite (overwrite=True)."
        )
    with progress_bars(progress) as bars:
        task = bars.add_task("fetch", total=None, status="")
        data, notes = fetch_data(source, country, url, lambda code: bars.update(task, status=code))
        bars.update(task, total=1, completed=1, status="done")
    files = folder_files(data)
    writers = {name: partial(Path.write_bytes, data=content) for name, content in files.items()}
    write_folder(folder, writers, owned=[ABOUT_FILE, *(path.name for path in old.values())])
    read, checked = _report(data.tables, notes), check(data)
    return DataReport(read.coverage, read.notes, read.warnings + checked.warnings, checked.errors)


def _coverage(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rows = {kind: coverage(kind, table) for kind, table in tables.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("table")


def _report(tables: Mapping[str, pd.DataFrame], notes: list[str]) -> DataReport:
    plain = [note for note in notes if "WARNING: " not in note]
    warnings = [note.partition("WARNING: ")[2] for note in notes if "WARNING: " in note]
    return DataReport(_coverage(tables), plain, [text[0].upper() + text[1:] for text in warnings])
