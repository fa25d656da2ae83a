"""Writing a folder or a file so that it appears whole or not at all."""

import errno
import os
import secrets
import shutil
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from types import EllipsisType

from bayespop.errors import InputError, cause_of

type Writer = Callable[[Path], object]

_PARTIAL = ".bayespop-partial-"
_WAITS = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0)
"""Seconds between tries of a rename. On Windows, virus scanners hold new files open for a while."""


class KeptElsewhere(InputError):
    """Finished work could not be put in its place. The message says where it is."""


def occupant(folder: Path) -> int | None:
    """What tells the folder that stands at a path from any later one. None if it holds nothing."""
    try:
        return folder.stat().st_ino if folder.is_file() or any(folder.iterdir()) else None
    except FileNotFoundError:
        return None


def write_folder(
    folder: Path,
    writers: Mapping[str, Writer],
    owned: Collection[str] = (),
    meanwhile: Mapping[str, Writer] | None = None,
    replacing: int | EllipsisType | None = ...,
) -> None:
    """Write each named entry, and only then put the folder in place of any that exists.

    Entries of the old folder that are neither written again nor `owned` are the user's: they stay.
    The entries of `meanwhile` are written by this thread, while another writes the rest.

    `replacing` is the `occupant` when the work began, or else now. A folder that has come since is
    never replaced. Then, or if the last rename fails, `KeptElsewhere` names where the new one is.
    """
    replacing = occupant(folder) if replacing is ... else replacing
    with _deferred_signals() as signals, _workspace(folder) as workspace:
        new = workspace / "new"

        def write_all(some: Mapping[str, Writer]) -> None:
            for name, write in some.items():
                (new / name).parent.mkdir(parents=True, exist_ok=True)
                write(new / name)
                _flush(new / name)
                if signals:
                    raise KeyboardInterrupt

        with ThreadPoolExecutor(1) as pool:
            others = pool.submit(write_all, writers)
            write_all(meanwhile or {})
            others.result()
        if signals:
            raise KeyboardInterrupt
        try:
            _swap(new, folder, owned, replacing)
        except OSError as error:
            raise _kept(new, folder, error) from error


def write_file(path: Path, write: Writer) -> None:
    """Write beside `path`, and only then put the file in place of any that exists."""
    path = path.resolve()
    with _deferred_signals(stop_at_once=True), _workspace(path) as workspace:
        new = workspace / path.name
        write(new)
        _flush(new)
        try:
            _retried(new.replace, path)
        except PermissionError as error:
            raise _kept(new, path, error) from error


@contextmanager
def _workspace(place: Path) -> Iterator[Path]:
    """A hidden folder beside `place`, which is removed unless finished work is stuck in it.

    On Windows, what is moved out of a folder of `tempfile` would stay its owner's alone.
    """
    folder, stuck = place.with_name(_PARTIAL + secrets.token_hex(6)), False
    folder.mkdir(parents=True)
    try:
        yield folder
    except KeptElsewhere:
        stuck = any(folder.iterdir())
        raise
    finally:
        if not stuck:
            shutil.rmtree(folder, ignore_errors=True)


def _swap(new: Path, folder: Path, owned: Collection[str], replacing: int | None) -> None:
    old = new.with_name("old")
    if occupant(folder) not in (None, replacing):
        raise FileExistsError
    if folder.exists():
        _keep_foreign(folder, new, owned)
        _retried(folder.rename, old)
    try:
        # Another process may have put its folder there between the look and the rename.
        if occupant(old) not in (None, replacing):
            raise FileExistsError
        _retried(new.rename, folder)
    except OSError:
        if old.exists():
            _retried(old.rename, _free_name(folder) if folder.exists() else folder)
        raise


def _retried(rename: Callable[[Path], object], target: Path) -> None:
    for wait in _WAITS:
        with suppress(PermissionError):
            rename(target)
            return
        time.sleep(wait)
    rename(target)


def _kept(new: Path, place: Path, error: OSError) -> KeptElsewhere:
    """Moves finished work to a free name beside `place`, or failing that leaves it where it is."""
    with suppress(OSError):
        new = new.rename(_free_name(place, place.suffix * new.is_file()))
    if isinstance(error, FileExistsError) or error.errno == errno.ENOTEMPTY:
        cause = "was written by another process in the meantime, and is not replaced."
    else:
        cause = f"cannot be written: {cause_of(error)}"
        cause += " Close any program that has it open." * isinstance(error, PermissionError)
    return KeptElsewhere(f"{place} {cause} The finished work is kept in {new}.")


def _free_name(place: Path, suffix: str = "") -> Path:
    names = (place.with_name(f"{place.name.removesuffix(suffix)}-{n}{suffix}") for n in count(2))
    return next(path for path in names if not os.path.lexists(path))


def _keep_foreign(old: Path, new: Path, owned: Collection[str]) -> None:
    for entry in old.iterdir():
        if entry.name not in owned and not (new / entry.name).exists():
            if entry.is_dir() and not entry.is_symlink():
                shutil.copytree(entry, new / entry.name, symlinks=True)
            else:
                shutil.copy2(entry, new / entry.name, follow_symlinks=False)


def _flush(entry: Path) -> None:
    """Some file systems report a full disk only now."""
    for path in (entry, *entry.rglob("*")):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


@contextmanager
def _deferred_signals(stop_at_once: bool = False) -> Iterator[list[int]]:
    """Hold Ctrl-C and SIGTERM until the block has ended and cleaned up.

    Only a block without HDF5, which cannot be interrupted safely, may `stop_at_once`.
    """
    caught: list[int] = []

    def catch(number: int, _: object) -> None:
        caught.append(number)
        if stop_at_once and len(caught) == 1:
            raise KeyboardInterrupt

    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                handlers[number] = signal.signal(number, catch)
    try:
        yield caught
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def write_results(
    folder: str | os.PathLike[str],
    files: Mapping[str, bytes | str],
    mark: str,
    owned: Collection[str] = (),
) -> Path:
    """Replaces only an empty folder, or one that has the file `mark` from an earlier call."""
    path = Path(folder).resolve()
    if path.exists() and not (path / mark).is_file() and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{folder} exists and holds something else. Choose another name.")
    writers = {
        name: partial(Path.write_bytes, data=data.encode() if isinstance(data, str) else data)
        for name, data in files.items()
    }
    write_folder(path, writers, owned)
    return path
