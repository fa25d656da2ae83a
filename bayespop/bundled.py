"""Where the files that ship with the package are."""

from pathlib import Path
from typing import Literal

from bayespop.errors import InputError, suggest

_POPULATIONS = {"nation": "example", "regions": "regions", "groups": "groups"}


def bundled(folder: Literal["models", "data"]) -> Path:
    """The folder inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parent / folder


def example_or[Source](source: Source) -> Source | Path:
    """The simulated folder or file that "example:NAME" stands for. Any other source is itself."""
    text = str(source) if isinstance(source, str | Path) else ""
    if not text.startswith("example:") or Path(text).exists():
        return source
    examples = {name: bundled("data") / folder for name, folder in _POPULATIONS.items()}
    examples |= {file.stem: file for file in sorted((bundled("data") / "rates").glob("*.csv"))}
    if (name := text.removeprefix("example:")) not in examples:
        raise InputError(f"There is no example '{name}'. {suggest(name, examples)}")
    return examples[name]
