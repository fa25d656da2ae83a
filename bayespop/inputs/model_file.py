"""Reading, overriding and writing model files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import BaseModel, ValidationError

from bayespop.bundled import bundled
from bayespop.errors import InputError, suggest
from bayespop.inputs.reading.text import read_toml
from bayespop.inputs.settings import Settings

type ModelSource = str | os.PathLike[str] | Mapping[str, Any] | Settings
type Changes = str | os.PathLike[str] | Mapping[str, Any]


def named_models() -> list[str]:
    return sorted(path.stem for path in bundled("models").glob("*.toml"))


def load_settings(model: ModelSource = "default") -> Settings:
    """The settings of a named model, a file or a mapping. Keys left out are those of its `base`."""
    if isinstance(model, Settings):
        return model
    if isinstance(model, Mapping):
        return _validate(_with_base({"name": "custom", **model}, "model"), "model")
    path = _named(model) if model in named_models() else Path(model)
    if not path.is_file():
        raise InputError(
            f"The model '{model}' is neither a file nor a named model. "
            + suggest(str(model), named_models())
        )
    return _validate(_with_base({"name": path.stem, **read_toml(path)}, str(path)), str(path))


def override(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Settings with nested `changes` laid over them. A change to None is no change."""
    return _validate(_merge(settings.model_dump(), changes), "arguments")


def with_judgement(settings: Settings, changes: Changes) -> Settings:
    """`override` by a mapping or a file, for only those keys that leave the fit as it is."""
    source = "model"
    if not isinstance(changes, Mapping):
        if not (isinstance(changes, str | os.PathLike) and Path(changes).is_file()):
            raise InputError(
                f"The model '{changes}' is not a file. A fit keeps its own model: give a file or "
                "a mapping with only the targets, bounds or hold_width that change."
            )
        source, changes = str(changes), read_toml(Path(changes))
    # The fit's own model is the base.
    changes = {key: value for key, value in changes.items() if key != "base"}
    changed = _validate(_merge(settings.model_dump(), changes), source)
    free = {"targets", "bounds", "hold_width"}
    exclude: dict = {"name": True, "targets_set_in": True, "forecast": True}
    exclude |= {"fertility": free, "mortality": free, "migration": free}
    if key := _difference(*(one.model_dump(exclude=exclude) for one in (settings, changed))):
        raise InputError(
            f"{source}: '{key}' needs a new fit. Only targets, bounds and hold_width can change "
            "without sampling."
        )
    return changed


def to_toml(settings: Settings) -> str:
    """A file that stands on its own, so that no later change to a named model alters it."""
    return tomli_w.dumps({"base": False, **settings.model_dump(exclude_none=True)})


def _difference(one: Mapping[str, Any], other: Mapping[str, Any]) -> str:
    """The first key, with its sections, at which they differ."""
    for key, value in one.items():
        if value != (changed := other.get(key, {})):
            nested = isinstance(value, Mapping) and isinstance(changed, Mapping)
            return f"{key}.{_difference(value, changed)}" if nested else key
    return ""


def _named(name: object) -> Path:
    return bundled("models") / f"{name}.toml"


def _with_base(values: dict[str, Any], source: str) -> dict[str, Any]:
    base = values.pop("base", "default")
    if base is False:
        return _merge({}, values)
    if base not in named_models():
        raise InputError(
            f"{source}: base '{base}' is unknown. {suggest(str(base), named_models())}"
        )
    return _merge(_with_base(read_toml(_named(base)), base), values)


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in ((str(key), value) for key, value in changes.items()):
        if isinstance(value, Mapping):
            below = base.get(key)
            merged[key] = _merge(below if isinstance(below, Mapping) else {}, value)
        elif value is not None:
            # NumPy's scalars, as a loop over an array gives them, count as plain numbers.
            merged[key] = value.tolist() if hasattr(value, "tolist") else value
    return merged


def _validate(values: Mapping[str, Any], source: str) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        # A key that may also be `false` is reported once, for its other form.
        details = [d for d in error.errors() if d["loc"][-1:] != ("literal[False]",)]
        problems = dict.fromkeys(_describe(detail) for detail in details)
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems)) from None


def _describe(detail: Mapping[str, Any]) -> str:
    place, known = _follow(detail["loc"])
    key = ".".join(place)
    if detail["type"] == "extra_forbidden":
        unknown = str(detail["loc"][-1])
        place, known = _follow(detail["loc"][:-1])
        return f"unknown key '{'.'.join([*place, unknown])}'. {suggest(unknown, known)}"
    if detail["type"] == "missing":
        return f"'{key}' is missing."
    if detail["type"] == "value_error":
        return f"'{key}': {detail['ctx']['error']}." if key else f"{detail['ctx']['error']}."
    if detail["type"] == "model_type":
        return f"'{key}' is {detail['input']!r}. It must be a table of {', '.join(known)}."
    if detail["type"] == "dict_type":
        return f"'{key}' is {detail['input']!r}. Give years and values, as in {{ 2050 = 1.8 }}."
    return f"'{key}' is {detail['input']!r}. {detail['msg']}."


def _follow(location: Sequence[str | int]) -> tuple[list[str], list[str]]:
    """The keys of a place that Pydantic names, and those of the last table on the way."""
    section: type[BaseModel] = Settings
    place = []
    for part in location:
        # The other parts are the places in a list, and the branches of a union.
        if part in section.model_fields:
            place.append(str(part))
            section = _table_in(section.model_fields[str(part)].annotation) or section
    return place, list(section.model_fields)


def _table_in(kind: Any) -> type[BaseModel] | None:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind
    return next(filter(None, map(_table_in, get_args(kind))), None)
