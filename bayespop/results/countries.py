"""The folder of a run of several countries. See docs/reference/runs.md."""

import json
import shutil
from pathlib import Path

from bayespop.data.dataset import Data, load
from bayespop.errors import InputError
from bayespop.model.model_file import load_settings, needs_new_fit
from bayespop.model.settings import COMPONENTS, Settings
from bayespop.results.stored import MANIFEST, is_run, manifest_of


def holds_fits(folder: Path, data: Data, settings: Settings) -> bool:
    """Whether `folder` has the fits that these data and settings would give."""
    try:
        stored = load_settings(folder / "model.toml")
        same = not needs_new_fit(stored, settings, ("regions", "pooled", "pooling"))
        whole = all((folder / "fits" / f"{name}.nc").is_file() for name in COMPONENTS)
        return same and whole and is_run(folder) and load(folder / "data").digest == data.digest
    except InputError:
        return False


def copy_fits(source: Path, folder: Path) -> None:
    """Those of a run, with their data and model."""
    for part in ("data", "fits"):
        shutil.copytree(source / part, folder / part)
    shutil.copyfile(source / "model.toml", folder / "model.toml")
    manifest = json.dumps(manifest_of(source) | {"has_forecast": False}, indent=2)
    (folder / MANIFEST).write_bytes(f"{manifest}\n".encode())
