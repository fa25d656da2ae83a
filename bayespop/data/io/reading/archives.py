"""The bytes of a file, unpacked if need be. Nothing is ever unpacked to disk."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from bayespop.data.io.reading import limits
from bayespop.errors import InputError, refusing

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_FILLED_CELL = re.compile(rb'[<:]c [^<>]*?\br="([A-Z]{1,9})([0-9]{1,12})"[^<>/]*+>')


@dataclass(frozen=True)
class File:
    name: str
    """Without its folders."""
    source: str
    """As messages name it."""
    read: Callable[[], bytes]


def read_bytes(path: Path) -> bytes:
    """Unpacked, if the file is gzipped."""
    with refusing((OSError,), f"{path} cannot be read", "Check its name."), path.open("rb") as file:
        limits.require_at_most(path.stat().st_size, limits.MOST_BYTES, "bytes", str(path))
        raw = file.read() if path.is_file() else file.read(limits.MOST_BYTES + 1)
    limits.require_at_most(len(raw), limits.MOST_BYTES, "bytes", str(path))
    if not raw.startswith(_GZIP):
        return raw
    unpacked = io.BytesIO()
    with _unpacking(str(path)), gzip.GzipFile(fileobj=io.BytesIO(raw)) as packed:
        while piece := packed.read(2**24):
            unpacked.write(piece)
            limits.require_at_most(unpacked.tell(), limits.MOST_BYTES, "bytes unpacked", str(path))
    return unpacked.getvalue()


def files_in(path: Path) -> list[File]:
    """Those of a folder and its own folders, those of a zip archive, or else the file itself."""
    if path.is_dir():
        found = sorted(p for p in (*path.glob("*"), *path.glob("*/*")) if p.is_file())
        return [File(p.name, str(p), partial(read_bytes, p)) for p in found if p.name[0] != "."]
    raw = read_bytes(path)
    if not raw.startswith(_ZIP) or is_spreadsheet(raw, str(path)):
        return [File(path.name, str(path), lambda: raw)]
    members = _members(raw, str(path), limits.MOST_BYTES)
    return [file for file in members if file.name and not file.name.startswith(".")]


def is_spreadsheet(raw: bytes, source: str) -> bool:
    if not raw.startswith(_ZIP):
        return raw.startswith(b"\xd0\xcf\x11\xe0")
    names = {file.name for file in _members(raw, source, limits.MOST_BYTES)}
    return bool(names & {"[Content_Types].xml", "mimetype"})


def require_sheets_fit(raw: bytes, source: str) -> None:
    """A sheet is read as a full rectangle, which one stray cell far away can make vast."""
    for file in _members(raw, source, limits.MOST_DOCUMENT_BYTES) if raw.startswith(_ZIP) else ():
        if places := _FILLED_CELL.findall(file.read()):
            letters = max({column for column, _ in places}, key=lambda x: (len(x), x)).decode()
            width = sum(26**i * (ord(x) - 64) for i, x in enumerate(reversed(letters)))
            if width * (rows := max(int(row) for _, row in places)) > limits.MOST_VALUES:
                raise InputError(
                    f"{source} has a sheet that reaches column {letters} and row {rows:,}. At most "
                    f"{limits.MOST_VALUES:,} cells are read: clear any that lie far from the table."
                )


def _members(raw: bytes, source: str, most_bytes: int) -> list[File]:
    def read(member: zipfile.ZipInfo) -> bytes:
        # No more than the declared size, which has been checked, whatever the stream holds.
        with _unpacking(source), archive.open(member) as file:
            return file.read(member.file_size)

    with _unpacking(source):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    found = [member for member in archive.infolist() if not member.filename.endswith("/")]
    limits.require_at_most(sum(x.file_size for x in found), most_bytes, "bytes unpacked", source)
    return [
        File(PurePosixPath(x.filename).name, f"{source}: {x.filename}", partial(read, x))
        for x in found
    ]


def _unpacking(source: str) -> AbstractContextManager[None]:
    damaged = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)
    return refusing((*damaged, ValueError), f"{source} cannot be unpacked", "Download it again.")
