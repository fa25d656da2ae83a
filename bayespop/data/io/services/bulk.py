"""One location's rows of a bulk file of World Population Prospects, which is never held whole."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from bayespop.data.io.reading import limits
from bayespop.data.io.services.downloads import Progress
from bayespop.errors import InputError, refusing

_BLOCK, _LONGEST_LINE = 2**22, 2**16
_FIELD = rb'(?:"[^"\n]*+"|[^,\n"])*+,'


class Damaged(InputError):
    """The file is not what the UN publishes."""


def locations(path: Path, progress: Progress) -> pd.DataFrame:
    """The first row of each location, as text."""
    blocks = _blocks(path, progress)
    header, first = _header(next(blocks), path), dict[bytes, bytes]()
    any_location = _lines_of(rb"(\d+)", header)
    for block in blocks:
        for code in set(any_location.findall(block)) - set(first):
            first[code] = _lines_of(code + rb"(?=\W)", header, rb"[^\n]*").findall(block)[0]
    return _table(list(first.values()), header, path)


def rows_of(path: Path, code: int, progress: Progress) -> pd.DataFrame:
    """Those of the location with a UN code, as text."""
    blocks = _blocks(path, progress)
    header, lines = _header(next(blocks), path), list[bytes]()
    wanted = _lines_of(b"%d" % code, header, rb'"?,[^\n]*')
    for block in blocks:
        # Far faster than the pattern, and most blocks have no such number at all.
        if b"%d," % code in block or b'"%d"' % code in block:
            lines += wanted.findall(block)
            limits.require_at_most(len(lines), limits.MOST_ROWS, "rows of one place", str(path))
    return _table(lines, header, path)


def _lines_of(code: bytes, header: list[str], rest: bytes = b"") -> re.Pattern[bytes]:
    return re.compile(b"\n" + _FIELD * header.index("LocID") + b'"?' + code + rest)


def _blocks(path: Path, progress: Progress) -> Iterator[bytes]:
    """The header, and then whole lines, each after a line break."""
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            yield file.readline(_LONGEST_LINE)
            while block := file.read(_BLOCK):
                yield b"".join([b"\n", block, file.readline(_LONGEST_LINE)])
                progress(f"reading {path.name}", raw.tell(), path.stat().st_size)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise Damaged(f"{path} is cut off or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _header(line: bytes, path: Path) -> list[str]:
    names = [name.strip('"') for name in line.decode("utf-8-sig", "replace").strip().split(",")]
    if missing := [name for name in ("LocID", "Location", "Time") if name not in names]:
        page = " It is a web page, such as a proxy's or a login page." * line.startswith(b"<")
        raise Damaged(f"{path} is not one of the UN's CSV files: it has no {missing[0]}.{page}")
    return names


def _table(lines: list[bytes], header: list[str], path: Path) -> pd.DataFrame:
    with refusing((csv.Error,), f"{path} is not CSV", "It may be cut off.", Damaged):
        rows = list(csv.reader(line.strip().decode(errors="replace") for line in lines))
    if any(len(row) != len(header) for row in rows):
        raise Damaged(f"{path} is cut off or damaged: a row does not have {len(header)} values.")
    return pd.DataFrame(rows, columns=header, index=range(1, len(rows) + 1), dtype=object)
