"""The report as a file: a page or a workbook, by the file's ending."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from bayespop.errors import InputError
from bayespop.reporting.export import check_file
from bayespop.reporting.places import chosen_place
from bayespop.reporting.results import Results
from bayespop.results.atomic import write_file


def write_report(
    forecast: Results,
    file: str | os.PathLike[str],
    title: str | None,
    geojson: Any,
    region: str | None,
    overwrite: bool,
) -> Path:
    path = check_file(file, overwrite, (".html", ".htm", ".xlsx"))
    title = title and title.encode(errors="replace").decode()
    place = None if region is None else chosen_place(forecast.dataset, region)
    if path.suffix.lower() == ".xlsx":
        from bayespop.reporting.workbook import workbook

        if geojson is not None:
            raise InputError("A workbook has no map. Leave out --map, or write an .html file.")
        content = workbook(forecast, title, place)
    else:
        from bayespop.reporting.page import render_report

        content = render_report(forecast, title, geojson, place).encode(errors="replace")
    write_file(path, partial(Path.write_bytes, data=content))
    return path
