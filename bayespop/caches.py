"""Where compiled models are kept, and what tells one version of the code from another."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

LIBRARIES = ("numpy", "pymc", "pytensor", "nutpie", "numba", "arviz", "xarray")
"""Those whose versions can change a result."""


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in ("bayespop", *LIBRARIES)}


@cache
def source_fingerprint(*packages: str) -> str:
    """Of the source of some packages, or of all. A version number stays while the code changes."""
    root, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        if not packages or path.relative_to(root).parts[0] in packages:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def code_version() -> str:
    return f"{version('bayespop')} ({source_fingerprint()})"


def cache_place(name: str) -> Path:
    """Under BAYESPOP_CACHE, or else under the user's cache folder."""
    usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    root = os.environ.get("BAYESPOP_CACHE") or Path(usual, "bayespop")
    return Path(os.path.expanduser(root), name)  # noqa: PTH111  (it does not raise without a home)


def cache_folder(name: str) -> Path | None:
    """That place, made now, if it can be written."""
    return _writable(cache_place(name))


def give_pytensor_a_folder() -> None:
    """PyTensor cannot even be imported where its own folder cannot be made."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "compiledir" in flags or os.name == "nt":
        return
    if not _writable(Path("~/.pytensor")):
        folder = cache_folder("pytensor") or tempfile.mkdtemp(prefix="bayespop-")
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")


def _writable(folder: Path) -> Path | None:
    try:
        folder = folder.expanduser()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK | os.X_OK) else None
