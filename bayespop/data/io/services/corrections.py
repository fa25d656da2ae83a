"""The UN's corrections to some countries, which come apart from its bulk files as `..._Update`."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayespop.data.io.reading.archives import files_in
from bayespop.data.io.services.downloads import Progress, cached_path, download
from bayespop.data.io.services.http import Refused, Service
from bayespop.errors import InputError

CORRECTED = {768}
"""Togo. For such a country the corrections are sought even where the cache has all else."""
_ARCHIVE = "WPP2024_CSV_files_update.zip"


def is_correction(path: Path) -> bool:
    return "_update" in path.name.lower()


def stem(name: str) -> str:
    """What the names of a bulk file and of its correction share."""
    return re.sub(r"_medium|_\d{4}-\d{4}|_update.*", "", name.lower())


def corrections(
    code: int, given: Sequence[Path], url: str, online: bool, progress: Progress, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """A location's rows, as text, by the `stem` of the file that they correct."""
    # The archive lies beside the folder of the bulk files.
    service, found = Service("The UN", url.rstrip("/").removesuffix("/CSV_FILES"), 0), {}
    paths = [x for path in given for x in (path, *path.glob("*")) if is_correction(x)]
    cached = cached_path(service, _ARCHIVE)
    try:
        paths = paths or (
            [download(service, _ARCHIVE, progress)] if online or cached.exists() else []
        )
        for file in (x for path in paths for x in files_in(path) if is_correction(Path(x.name))):
            rows = pd.read_csv(io.BytesIO(file.read()), dtype=object, keep_default_na=False)
            if len(rows := rows[rows["LocID"] == str(code)]):
                found[stem(file.name)] = rows
    except Refused:
        pass
    except (ValueError, KeyError) as error:
        cached.unlink(missing_ok=True)
        raise InputError(f"The UN's corrections cannot be read: {error}") from None
    if found:
        notes.append(f"Took the UN's corrections, from {', '.join(x.name for x in paths)}.")
    elif code in CORRECTED:
        notes.append(f"WARNING: the UN has corrected this country. Name {_ARCHIVE} with --file.")
    return found
