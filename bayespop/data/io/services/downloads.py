"""Large files of a service, downloaded once into a cache. A broken download is resumed."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path

import requests
from filelock import FileLock

from bayespop.caches import cache_place
from bayespop.data.io.reading import limits
from bayespop.data.io.services.http import Service, TryAgain
from bayespop.errors import refusing

type Progress = Callable[[str, int, int | None], None]
"""Is told what is being done, how much of it is done, and of how much."""


def cached_path(service: Service, name: str) -> Path:
    """Each address has a folder of its own, so that a mirror's files never pass for another's."""
    return cache_place("downloads") / hashlib.sha256(service.url.encode()).hexdigest()[:12] / name


def download(service: Service, name: str, progress: Progress) -> Path:
    """The file in the cache, to which it is first downloaded unless it is there."""
    path = cached_path(service, name)
    if path.exists():
        return path
    mend = "Name another folder in the environment variable BAYESPOP_CACHE."
    with refusing((OSError,), f"{name} cannot be saved in {path.parent}", mend):
        path.parent.mkdir(parents=True, exist_ok=True)
        progress(f"waiting for {name}", 0, None)
        # Another process may be fetching another country from the same file.
        with FileLock(path.with_name(f"{name}.lock")):
            if not path.exists():
                advice = "Give the command again to resume, or download it and use --file."
                service.retried(name, lambda: _resume(service, path, progress), advice)
    return path


def _resume(service: Service, path: Path, progress: Progress) -> None:
    """Into a `.part`, whose `.version` holds the ETag or the date of the file that it starts."""
    name, (part, version) = path.name, (Path(f"{path}.{end}") for end in ("part", "version"))
    have = part.stat().st_size if part.exists() else 0
    headers = {"Accept-Encoding": "identity"}
    if have:
        headers["Range"] = f"bytes={have}-"
        if version.exists() and (known := version.read_text(encoding="utf-8")):
            headers["If-Range"] = known
    with service.request(name, {}, headers) as answer:
        if answer.status_code not in (200, 206, 416):
            service.refuse(name, answer)
        start, size = _extent(answer, have, part)
        if not start:
            tag = answer.headers.get("ETag", "W/")
            known = answer.headers.get("Last-Modified", "") if tag.startswith("W/") else tag
            part.write_bytes(b"")
            version.write_text(known, encoding="utf-8")
        # Some servers call a .gz file's packing its encoding. Ranges count the packed bytes.
        answer.raw.headers.pop("Content-Encoding", None)
        with part.open("ab") as file:
            try:
                for piece in answer.iter_content(2**14):
                    file.write(piece)
                    limits.require_at_most(file.tell(), limits.MOST_BYTES, "bytes", name)
                    progress(f"downloading {name}", file.tell(), size)
                broken = size is not None and file.tell() < size
            except requests.RequestException:
                broken = True
            if broken:
                cause = f"the download broke off after {file.tell():,} bytes"
                raise TryAgain(cause, advanced=bool(start) and file.tell() > start)
    part.replace(path)
    version.unlink(missing_ok=True)


def _extent(answer: requests.Response, have: int, part: Path) -> tuple[int, int | None]:
    """The byte at which the answer starts, and the size of the whole file."""
    if answer.status_code == 200:
        length = answer.headers.get("Content-Length", "")
        return 0, int(length) if length.isdecimal() else None
    rest = re.fullmatch(rf"bytes {have}-\d+/(\d+|\*)", answer.headers.get("Content-Range", ""))
    if answer.status_code == 206 and rest:
        return have, None if rest[1] == "*" else int(rest[1])
    part.unlink(missing_ok=True)
    raise TryAgain("the download could not be resumed")
