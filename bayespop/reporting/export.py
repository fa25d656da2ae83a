"""Answers as CSV, Parquet and xlsx files."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from bayespop.chunks import chunks
from bayespop.errors import InputError
from bayespop.reporting.assumptions import describe
from bayespop.reporting.summary import flags
from bayespop.results.atomic import write_file
from bayespop.spreadsheets import inert

_SHEET_ROWS = 1_048_575
_ROWS_AT_A_TIME = 500_000
TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx")


def check_file(
    file: str | os.PathLike[str], overwrite: bool, suffixes: Collection[str] = TABLE_SUFFIXES
) -> Path:
    path = Path(file)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{file} must end in one of {', '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{file} is a folder. Choose another name.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{file} exists. Choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    return path


def write_files(
    folder: str | os.PathLike[str], files: Mapping[str, bytes], overwrite: bool
) -> Path:
    """None is written if any of them may not be."""
    paths = {name: check_file(Path(folder, name), overwrite, [Path(name).suffix]) for name in files}
    for name, content in files.items():
        write_file(paths[name], partial(Path.write_bytes, data=content))
    return Path(folder)


def export_table(table: pd.DataFrame, path: Path, dataset: xr.Dataset) -> None:
    _export([table], len(table), table.attrs, path, dataset)


def export_draws(draws: xr.DataArray, path: Path, dataset: xr.Dataset) -> None:
    """One row for each draw and cell."""
    size = max(_ROWS_AT_A_TIME * len(draws) // draws.size, 1)
    parts = (draws[at].to_series().rename("value").reset_index() for at in chunks(len(draws), size))
    _export(parts, draws.size, draws.attrs, path, dataset)


def _export(
    parts: Iterable[pd.DataFrame], rows: int, attrs: dict, path: Path, dataset: xr.Dataset
) -> None:
    suffix = path.suffix.lower()
    if suffix == ".xlsx" and rows > _SHEET_ROWS:
        raise InputError(
            f"{rows:,} rows do not fit in a sheet, which holds {_SHEET_ROWS:,}. Choose fewer "
            "years or ages, or write .csv or .parquet."
        )
    about = {
        "Forecast": dataset.attrs["title"],
        "What-if": dataset.attrs.get("what_if", ""),
        "Indicator": attrs["long_name"],
        "Units": attrs["units"],
        "Run": describe(dataset),
        "Remarks": " ".join(attrs.get("remarks", "").splitlines()),
        "Data": dataset.attrs["source"],
        "Warnings": " ".join(flags(dataset.attrs)),
    }
    noted = (part.assign(note=attrs["note"]) if attrs["note"] else part for part in parts)
    write = {".csv": _csv, ".parquet": _parquet, ".xlsx": _xlsx}[suffix]
    write_file(path, partial(write, noted, {key: text for key, text in about.items() if text}))


def _csv(parts: Iterator[pd.DataFrame], about: dict[str, str], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for i, part in enumerate(parts):
            part = part.assign(
                **{key: inert(part[key]) for key in ("region", "group") if key in part}
            )
            part.to_csv(file, index=False, header=not i, lineterminator="\n")


def _parquet(parts: Iterator[pd.DataFrame], about: dict[str, str], path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    tables = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema.with_metadata(about)) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _xlsx(parts: Iterator[pd.DataFrame], about: dict[str, str], path: Path) -> None:
    import io

    import xlsxwriter

    # Text such as "=1+1" or an address stays text.
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, options) as book:
        sheet, notes = book.add_worksheet("values"), book.add_worksheet("about")
        bold, row = book.add_format({"bold": True}), 1
        for part in parts:
            sheet.write_row(0, 0, part.columns, bold)
            for cells in part.astype(object).where(part.notna(), None).itertuples(index=False):
                sheet.write_row(row, 0, cells)
                row += 1
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(part.columns), 15)
        for row, (key, text) in enumerate(about.items()):
            notes.write_string(row, 0, key, bold)
            notes.write_string(row, 1, text)
        notes.set_column(0, 0, 12)
    path.write_bytes(content.getvalue())
