"""Several populations, as users name them."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from bayespop.data.dataset import Data, load
from bayespop.errors import InputError

type DataSource = Data | str | os.PathLike[str]
type DataSources = DataSource | Iterable[DataSource] | Mapping[str, DataSource]


def named_sources(sources: DataSources) -> dict[str, DataSource]:
    """By the mapping's keys, or else by the names of the folders or of the loaded data."""
    if isinstance(sources, Data | str | os.PathLike):
        sources = [sources]
    given = list(sources.values() if isinstance(sources, Mapping) else sources)
    for source in given:
        if not isinstance(source, Data | str | os.PathLike):
            raise InputError(
                f"Data must be folders or come from bayespop.load, not {type(source).__name__}."
            )
    names = [one.name if isinstance(one, Data) else Path(one).resolve().name for one in given]
    names = [*map(str, sources)] if isinstance(sources, Mapping) else names
    require_distinct(names, "population", "Rename one, or in Python give a dict of names and data")
    return dict(zip(names, given, strict=True))


def loaded(source: DataSource) -> Data:
    return source.through(None) if isinstance(source, Data) else load(source)


def require_distinct(names: list[str], what: str, mend: str) -> None:
    if not names:
        raise InputError(f"Name at least one {what}.")
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"More than one {what} is called '{name}'. {mend}.")
