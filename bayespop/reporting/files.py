"""The report as a file."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from bayespop.errors import InputError
from bayespop.reporting.export import check_file
from bayespop.reporting.page import render_report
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
    path = check_file(file, overwrite, (".html", ".htm"))
    if region is not None:
        raise InputError("The page has all the regions. Leave out --region.")
    page = render_report(forecast, title, geojson).encode(errors="replace")
    write_file(path, partial(Path.write_bytes, data=page))
    return path
