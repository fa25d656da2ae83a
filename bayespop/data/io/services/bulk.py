"""Some locations' rows of a bulk file of World Population Prospects, which is never held whole."""

import csv
import gzip
import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

import pandas as pd

from bayespop.data.io.reading import limits
from bayespop.data.io.services.downloads import Progress
from bayespop.errors import InputError, refusing

_BLOCK, _LONGEST_LINE = 2**22, 2**16
_FEW = 3
"""For so few locations, it pays to skip the blocks that lack their numbers."""
_ESTIMATES = (b"Medium", b"Estimates")
_FIELD = rb'(?:"[^"\n]*+"|[^,\n"])*+,'


class Damaged(InputError):
    """The file is not what the UN publishes."""


def locations(path: Path, progress: Progress) -> pd.DataFrame:
    """The first row of each location, as text."""
    blocks = _blocks(path, progress)
    header, first = _header(next(blocks), path), dict[bytes, bytes]()
    runs = _runs(header)
    for block in blocks:
        for run in runs.finditer(block):
            first.setdefault(run["code"], run["first"])
    return _table(list(first.values()), header, path)


class Extract:
    """The rows of the locations with some UN codes, found in one pass. They wait in `spool`."""

    def __init__(
        self, path: Path, codes: Collection[int], spool: IO[bytes], progress: Progress
    ) -> None:
        blocks = _blocks(path, progress)
        self.path, self._spool, self._header = path, spool, _header(next(blocks), path)
        self._pieces = {b"%d" % code: list[tuple[int, int]]() for code in codes}
        runs, marks = _runs(self._header), [x % code for code in codes for x in (b"%d,", b'"%d"')]
        for block in blocks:
            if len(codes) > _FEW or any(mark in block for mark in marks):
                self._keep(runs.finditer(block))

    def _keep(self, runs: Iterator[re.Match[bytes]]) -> None:
        found = defaultdict(list)
        for run in runs:
            variant = (run["variant"] or b"").strip(b'",')
            if run["code"] in self._pieces and (not variant or variant in _ESTIMATES):
                found[run["code"]].append(run[0])
        for code, lines in found.items():
            start = self._spool.seek(0, 2)
            self._pieces[code].append((start, self._spool.write(zlib.compress(b"".join(lines), 1))))

    def rows(self, code: int) -> pd.DataFrame:
        """As text, without the variants that are projections alone."""
        lines = list[bytes]()
        for start, size in self._pieces[b"%d" % code]:
            self._spool.seek(start)
            lines += zlib.decompress(self._spool.read(size)).split(b"\n")[1:]
            limits.require_at_most(len(lines), limits.MOST_ROWS, "rows of a place", str(self.path))
        return _table(lines, self._header, self.path)


def _runs(header: list[str]) -> re.Pattern[bytes]:
    """Matches a stretch of lines of one location and variant, so that Python meets few matches."""
    at = header.index("LocID")
    variant = rb"(?P<variant>)"
    if "Variant" in header[at:]:
        between = _FIELD * (header.index("Variant") - at - 1)
        variant = rb"(?:%s(?P<variant>%s))?" % (between, _FIELD)
    start = _FIELD * at + rb'"?(?P<code>\d+)"?,' + variant
    return re.compile(rb"\n(?P<first>(?P<start>%s)[^\n]*+)(?:\n(?P=start)[^\n]*+)*+" % start)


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
