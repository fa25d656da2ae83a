"""Choosing the source that a data folder is fetched from."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bayespop.data.dataset import Data
from bayespop.data.io.services.downloads import Progress
from bayespop.data.io.services.offices import OFFICES, fetch_tables
from bayespop.data.io.services.regions import fetch_regions
from bayespop.data.io.services.wpp import fetch_wpp
from bayespop.errors import InputError, suggest


def fetch_data(
    source: str,
    country: str,
    url: str | None,
    select: Mapping[str, str],
    files: Sequence[Path],
    regions: bool,
    progress: Progress,
) -> tuple[Data, list[str]]:
    """The data, and an account of what was read."""
    if source.lower() == "wpp":
        if select or regions:
            option = "--select" if select else "--regions"
            raise InputError(f"{option} is for eurostat and ssb. The UN's files take none.")
        return fetch_wpp(country, url, files, progress)
    if source.lower() not in OFFICES:
        raise InputError(f"'{source}' is not a source. {suggest(source, ['wpp', *OFFICES])}")
    if files:
        raise InputError("--file is for wpp. Read an office's files with `bayespop import`.")
    data, notes = fetch_tables(office := OFFICES[source.lower()], country, url, select, progress)
    data, more = fetch_regions(office, data, url, progress) if regions else (data, [])
    return data, notes + more
