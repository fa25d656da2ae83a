"""Writing a folder or a file so that it appears whole or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bayespop.errors import InputError

type Writer = Callable[[Path], object]

_PARTIAL = ".bayespop-partial-"


def write_folder(
    folder: Path,
    writers: Mapping[str, Writer],
    owned: Collection[str] = (),
    meanwhile: Mapping[str, Writer] | None = None,
) -> None:
    """Write each named entry, and only then put the folder in place of any that exists.

    Entries of the old folder that are neither written again nor `owned` are the user's: they stay.
    The entries of `meanwhile` are written by this thread, while another writes the rest.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    with _deferred_signals() as signals:
        workspace = Path(tempfile.mkdtemp(prefix=_PARTIAL, dir=folder.parent))
        new, old = workspace / "new", workspace / "old"

        def write_all(some: Mapping[str, Writer]) -> None:
            for name, write in some.items():
                (new / name).parent.mkdir(parents=True, exist_ok=True)
                write(new / name)
                _flush(new / name)
                if signals:
                    raise KeyboardInterrupt

        try:
            with ThreadPoolExecutor(1) as pool:
                others = pool.submit(write_all, writers)
                write_all(meanwhile or {})
                others.result()
            if signals:
                raise KeyboardInterrupt
            if folder.exists():
                _keep_foreign(folder, new, owned)
                folder.rename(old)
            new.rename(folder)
        finally:
            if old.exists() and not folder.exists():
                old.rename(folder)
            shutil.rmtree(workspace, ignore_errors=True)


def write_file(path: Path, write: Writer) -> None:
    """Write beside `path`, and only then put the file in place of any that exists."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        _deferred_signals(stop_at_once=True),
        tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=path.parent) as workspace,
    ):
        new = Path(workspace) / path.name
        write(new)
        _flush(new)
        new.replace(path)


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
