"""Reading, overriding and writing model files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from bayespop.bundled import bundled
from bayespop.data.io.reading.text import read_toml
from bayespop.data.regions import Regions
from bayespop.errors import InputError, suggest
from bayespop.model.plausible import require_plausible
from bayespop.model.rate_tables import with_tables_read
from bayespop.model.schema import validated
from bayespop.model.settings import COMPONENTS, Settings
from bayespop.model.user_keys import changes_for_user_keys
from bayespop.old_formats import with_new_keys

type ModelSource = str | os.PathLike[str] | Mapping[str, Any] | Settings
type Changes = str | os.PathLike[str] | Mapping[str, Any]

_WIDTH = 97
_OF_A_COMPONENT = ("targets", "paths", "most_sds", "bounds", "hold_width")
_OF_THE_FUTURE = ("developments", "align", "together", "assumptions", "scaled_error")


def named_models() -> list[str]:
    return sorted(path.stem for path in bundled("models").glob("*.toml"))


def load_settings(
    model: ModelSource = "default", default: Mapping[str, Any] | None = None
) -> Settings:
    """The settings of a named model, a file or a mapping. Keys left out are those of its `base`.

    `default` stands in for the keys of the model of that name.
    """
    if isinstance(model, Settings):
        return model
    if default and model == "default":
        model = {**default, "name": "default"}
    if isinstance(model, Mapping):
        values, source = {"name": "custom", **with_tables_read(model, Path())}, "model"
    else:
        path = _named(model) if model in named_models() else Path(model)
        if not path.is_file():
            raise InputError(
                f"The model '{model}' is neither a file nor a named model. "
                + suggest(str(model), named_models())
            )
        values = {"name": path.stem, **with_tables_read(read_toml(path), path.parent)}
        source = str(path)
    return validated(Settings, _with_base(values, source, default), source)


def override(settings: Settings, changes: Mapping[str, Any], source: str = "arguments") -> Settings:
    """Settings with nested `changes` laid over them. A change to None is no change."""
    return validated(Settings, _merge(settings.model_dump(), changes), source)


def with_censuses(settings: Settings, regions: Regions | None) -> Settings:
    """With the years in which most regions leap, as that is no migration of the nation's either."""
    years = []
    if regions and settings.regions.find_breaks:
        years = regions.accounts.years[regions.accounts.breaks.all(axis=1)].tolist()
    return override(settings, {"regions": {"censuses": years}})


def with_judgement(settings: Settings, changes: Changes, also: Sequence[str] = ()) -> Settings:
    """`override` by a mapping or a file, for the keys that leave the fit as it is, and `also`."""
    source, folder = "model", Path()
    if not isinstance(changes, Mapping):
        if not (isinstance(changes, str | os.PathLike) and Path(changes).is_file()):
            raise InputError(
                f"The model '{changes}' is not a file. A fit keeps its own model: give a file or "
                "a mapping with only the judgement that changes."
            )
        source, folder, changes = str(changes), Path(changes).parent, read_toml(Path(changes))
    # The fit's own model is the base.
    changed = override(settings, {**with_tables_read(changes, folder), "base": None}, source)
    if key := needs_new_fit(settings, changed, also):
        *most, last = *_OF_A_COMPONENT, *_OF_THE_FUTURE
        raise InputError(
            f"{source}: '{key}' needs a new fit. Only {', '.join(most)} and {last} can change "
            "without sampling."
        )
    if changes:
        require_plausible(changed)
    stated: dict = {name: {"targets", "paths"} for name in (*COMPONENTS, "regions")}
    before, after = (
        one.model_dump(include=stated | {"developments": True, "align": True})
        for one in (settings, changed)
    )
    if (
        key := _difference(after, before)
    ) and changed.forecast.what_if == settings.forecast.what_if:
        name = changes.get("name") or (Path(source).stem if source != "model" else _named_by(key))
        return override(changed, {"forecast": {"what_if": name}})
    return changed


def needs_new_fit(settings: Settings, changed: Settings, but: Sequence[str] = ()) -> str:
    """The first key that differs and that a fit depends on, `but` for those sections, or ""."""
    exclude: dict = {name: set(_OF_A_COMPONENT) for name in (*COMPONENTS, "regions")}
    exclude |= dict.fromkeys(("name", "unusual", "targets_set_in", "forecast"), True)
    exclude |= dict.fromkeys((*_OF_THE_FUTURE, *but), True)
    return _difference(*(one.model_dump(exclude=exclude) for one in (settings, changed)))


def _named_by(key: str) -> str:
    """For a what-if that has no name, as "other fertility" or "other developments"."""
    return f"other {key.partition('.')[0]}".replace("other align", "an official projection")


def to_toml(settings: Settings) -> str:
    """A file that stands on its own, so that no later change to a named model alters it."""
    return tomli_w.dumps({"base": False, **settings.model_dump(exclude_none=True)})


def readable_toml(keys: Mapping[str, Any], section: str = "") -> str:
    """With each prior and each list of numbers on one line."""
    lines, sections = [], []
    for key, value in keys.items():
        name = tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
        if isinstance(value, Mapping) and (not section or len(name + _inline(value)) > _WIDTH):
            sections.append(readable_toml(value, f"{section}.{name}".lstrip(".")))
        elif len(name + _inline(value)) > _WIDTH and isinstance(value, list):
            lines.append(tomli_w.dumps({key: value}))
        else:
            lines.append(f"{name} = {_inline(value)}\n")
    return f"\n[{section}]\n" * bool(section and lines) + "".join(lines + sections)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (tomli_w.dumps({key: 0})[:-2] + _inline(one) for key, one in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"k": value})[4:-1]


def _difference(one: Mapping[str, Any], other: Mapping[str, Any]) -> str:
    """The first key, with its sections, at which they differ."""
    for key, value in one.items():
        if value != (changed := other.get(key, {})):
            nested = isinstance(value, Mapping) and isinstance(changed, Mapping)
            return f"{key}.{_difference(value, changed)}" if nested else key
    return ""


def _named(name: object) -> Path:
    return bundled("models") / f"{name}.toml"


def _with_base(
    values: dict[str, Any], source: str, default: Mapping | None = None
) -> dict[str, Any]:
    base = values.pop("base", "default")
    if base is False:
        return _merge({}, values)
    if base not in named_models():
        raise InputError(
            f"{source}: base '{base}' is unknown. {suggest(str(base), named_models())}"
        )
    below = _with_base(
        dict(default) if default and base == "default" else read_toml(_named(base)), base
    )
    if below.get("pooled") and "pooled" not in values:
        below = _merge(below, changes_for_user_keys(read_toml(_named("fixed-priors")), values))
    return _merge(below, values)


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    if "regional_draws" in base and changes.get("draws") is not None:
        merged["regional_draws"] = False
    if "at" in base and "value" in changes:
        merged["sd"] = False
    for key, value in with_new_keys(changes).items():
        if isinstance(value, Mapping):
            below = base.get(key)
            # A path by year is one value: the years of two paths are never mixed.
            whole = value and all(str(name).isdigit() for name in value)
            merged[key] = _merge(below if isinstance(below, Mapping) and not whole else {}, value)
        elif value is not None:
            # NumPy's scalars, as a loop over an array gives them, count as plain numbers.
            merged[key] = value.tolist() if hasattr(value, "tolist") else value
    return merged
