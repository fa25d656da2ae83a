"""Where the files that ship with the package are."""

from pathlib import Path
from typing import Literal


def bundled(folder: Literal["models", "data"]) -> Path:
    """The folder inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
