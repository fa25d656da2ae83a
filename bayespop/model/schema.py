"""The kinds of value that the TOML files hold, and clear errors for wrong ones."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from bayespop.errors import InputError, suggest
from bayespop.old_formats import RENAMED_KEYS


def ascending[T: tuple[float, float]](pair: T) -> T:
    if not pair[0] < pair[1]:
        raise ValueError("the first number must be below the second")
    return pair


def _year(key: str) -> str:
    if not re.fullmatch("[12][0-9]{3}", key):
        raise ValueError(f"'{key}' is not a year. Write as in {{ 2050 = 1.8 }}")
    return key


# Strict, so that `true` or "3" is a mistake and not a number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Bound = Annotated[float, Field(strict=True)]
Range = Annotated[tuple[Bound, Bound], AfterValidator(ascending)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Switch = Annotated[bool, Field(strict=True)]
Year = Annotated[str, AfterValidator(_year)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    if not TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any:
            if key in RENAMED_KEYS:
                return getattr(self, RENAMED_KEYS[key])
            return super().__getattr__(key)


class Normal(Section):
    mean: Number
    sd: Positive


class LogNormal(Section):
    median: Positive
    log_sd: Positive


def validated[S: Section](kind: type[S], values: Mapping[str, Any], source: str) -> S:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        # A key that may also be `false` is reported once, for its other form.
        details = [
            d for d in error.errors() if not any(str(at).endswith("False]") for at in d["loc"][-1:])
        ]
        problems = dict.fromkeys(_describe(kind, detail) for detail in details)
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems)) from None


def _describe(kind: type[BaseModel], detail: Mapping[str, Any]) -> str:
    place, known = _follow(kind, detail["loc"])
    key = ".".join(place)
    if detail["type"] == "extra_forbidden":
        unknown = str(detail["loc"][-1])
        place, known = _follow(kind, detail["loc"][:-1])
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


def _follow(section: type[BaseModel], location: Sequence[str | int]) -> tuple[list[str], list[str]]:
    """The keys of a place that Pydantic names, and those of the last table on the way."""
    place: list[str] = []
    named = False
    for part in location:
        # The other parts are the places in a list, and the branches of a union.
        if named:
            place, named = [*place, str(part)], False
        elif part in section.model_fields:
            place.append(str(part))
            annotation = section.model_fields[str(part)].annotation
            named = get_origin(annotation) is dict
            section = _table_in(annotation) or section
    return place, [field.alias or key for key, field in section.model_fields.items()]


def _table_in(kind: Any) -> type[BaseModel] | None:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind
    return next(filter(None, map(_table_in, get_args(kind))), None)
