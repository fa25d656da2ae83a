"""The bytes of a file, unpacked if need be. Nothing is ever unpacked to disk."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from bayespop.data.io.reading import limits
from bayespop.errors import InputError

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
    try:
        limits.require_at_most(path.stat().st_size, limits.MOST_BYTES, "bytes", str(path))
        with path.open("rb") as file:
            raw = file.read(limits.MOST_BYTES + 1) if not path.is_file() else file.read()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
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
    archive, files = _archive(raw, str(path), limits.MOST_BYTES), []

    def read(member: zipfile.ZipInfo) -> bytes:
        # No more than the declared size, which has been checked, whatever the stream holds.
        with _unpacking(str(path)), archive.open(member) as file:
            return file.read(member.file_size)

    for member in archive.infolist():
        name = PurePosixPath(member.filename).name
        if name and not (member.is_dir() or name.startswith(".")):
            files.append(File(name, f"{path}: {member.filename}", partial(read, member)))
    return files


def is_spreadsheet(raw: bytes, source: str) -> bool:
    if not raw.startswith(_ZIP):
        return raw.startswith(b"\xd0\xcf\x11\xe0")
    if not {"[Content_Types].xml", "mimetype"} & set(
        _archive(raw, source, limits.MOST_BYTES).namelist()
    ):
        return False
    return bool(_archive(raw, source, limits.MOST_DOCUMENT_BYTES))


def require_sheets_fit(raw: bytes, source: str) -> None:
    """A sheet is read as a full rectangle, which one stray cell far away can make vast."""
    if not raw.startswith(_ZIP):
        return
    archive = _archive(raw, source, limits.MOST_DOCUMENT_BYTES)
    for member in archive.infolist():
        with _unpacking(source), archive.open(member) as file:
            places = _FILLED_CELL.findall(file.read(member.file_size))
        if places:
            letters = max({column for column, _ in places}, key=lambda x: (len(x), x)).decode()
            width = sum(26**i * (ord(x) - 64) for i, x in enumerate(reversed(letters)))
            if width * (rows := max(int(row) for _, row in places)) > limits.MOST_VALUES:
                raise InputError(
                    f"{source} has a sheet that reaches column {letters} and row {rows:,}. At most "
                    f"{limits.MOST_VALUES:,} cells are read: clear any that lie far from the table."
                )


def _archive(raw: bytes, source: str, most_bytes: int) -> zipfile.ZipFile:
    with _unpacking(source):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    size = sum(member.file_size for member in archive.infolist())
    limits.require_at_most(size, most_bytes, "bytes unpacked", source)
    return archive


@contextmanager
def _unpacking(source: str) -> Iterator[None]:
    damaged = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)
    try:
        yield
    except InputError:
        raise
    except (*damaged, ValueError) as error:
        raise InputError(f"{source} cannot be unpacked ({error}). Download it again.") from None
