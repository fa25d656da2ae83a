"""Several populations, as users name them."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from bayespop.bundled import example_or
from bayespop.data.alone import alone_instead
from bayespop.data.dataset import Data, load
from bayespop.data.tables import LAYOUTS
from bayespop.errors import InputError
from bayespop.results.stored import MANIFEST, is_run

_POPULATION = "*[Pp]opulation*.*"

type DataSource = Data | str | os.PathLike[str]
type DataSources = DataSource | Iterable[DataSource] | Mapping[str, DataSource]


def named_sources(sources: DataSources, nested: bool = False) -> dict[str, DataSource]:
    """By the mapping's keys, or else by the names of the folders or of the loaded data.

    With `nested`, a folder of data folders stands for them, and those of one name are told apart
    by their parents'.
    """
    if isinstance(sources, Data | str | os.PathLike):
        sources = [sources]
    given = [
        example_or(one) for one in (sources.values() if isinstance(sources, Mapping) else sources)
    ]
    for source in given:
        if not isinstance(source, Data | str | os.PathLike):
            raise InputError(
                f"Data must be folders or come from bayespop.load, not {type(source).__name__}."
            )
    if isinstance(sources, Mapping):
        names = [*map(str, sources)]
    else:
        given = [one for source in given for one in _within(source)] if nested else given
        names = [_name(one, 1) for one in given]
        names = [_name(one, 1 + nested * (names.count(_name(one, 1)) > 1)) for one in given]
    require_distinct(names, "population", "Rename one, or in Python give a dict of names and data")
    return dict(zip(names, given, strict=True))


def _name(source: DataSource, parts: int) -> str:
    if isinstance(source, Data):
        return source.name
    return "/".join(Path(source).resolve().parts[-parts:])


def _within(source: DataSource) -> list[DataSource]:
    if isinstance(source, Data) or any(Path(source).glob(_POPULATION)) or is_run(Path(source)):
        return [source]
    files = [file for name in (_POPULATION, MANIFEST) for file in Path(source).glob(f"*/{name}")]
    return [*sorted({file.parent for file in files})] or [source]


def loaded(source: DataSource, only: str | None = None) -> Data:
    """A folder is never taken for one component's unless `only` asks for that."""
    if isinstance(source, Data):
        return source.alone(only)
    data = load(source, only=only)
    if data.only and not only:
        lacking = (f"{k}.csv" for k in LAYOUTS if LAYOUTS[k].needed and k not in data.tables)
        raise InputError(
            f"A population forecast needs {' and '.join(lacking)}, which {data.name} lacks."
            + alone_instead(data.tables)
        )
    return data


def require_distinct(names: list[str], what: str, mend: str) -> None:
    if not names:
        raise InputError(f"Name at least one {what}.")
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"More than one {what} is called '{name}'. {mend}.")
