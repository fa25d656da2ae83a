"""The model files of `derive`. models/rates/default.toml explains every key."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bayespop.bundled import bundled
from bayespop.data.io.reading.text import read_toml
from bayespop.data.io.reading.tidy import span
from bayespop.errors import InputError, suggest
from bayespop.model.beliefs import Target, cell_of, require_agreement
from bayespop.model.schema import Number, Positive, Range, Section, Share, Whole, Year, validated
from bayespop.model.settings import LogNormal

type RateModel = str | os.PathLike[str] | Mapping[str, Any]

Inside = Annotated[Number, Field(gt=0, lt=1)]


class LogitNormal(Section):
    median: Inside
    logit_sd: Positive


class Layer(Section):
    """The priors of a level with a damped trend."""

    shock_sd: LogNormal
    cell_sd: LogNormal
    trend_sd: LogNormal
    noise_sd: LogNormal
    phi: LogitNormal


class RegionalLayer(Layer):
    level_sd: LogNormal


class Standard(Section):
    """A schedule with a history of its own, from which the nation's rates deviate."""

    ages: tuple[str, ...]
    female: dict[Year, tuple[Inside, ...]]
    male: dict[Year, tuple[Inside, ...]]
    female_scale: tuple[Positive, ...]
    male_scale: tuple[Positive, ...]
    shock_sd: Positive
    cell_sd: Positive
    trend_sd: Positive
    noise_sd: Positive
    phi: Inside
    convergence: Annotated[Number, Field(ge=0, le=0.5)]
    convergence_ages: Range
    cohort_effect: Annotated[Number, Field(ge=0, le=0.5)]
    cohort_ages: Range
    cohort_lag: Positive

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        ends = [span(label) for label in self.ages]
        if not ends or None in ends or ends != sorted(ends):  # type: ignore[type-var]
            raise ValueError("ages must be groups in rising order, such as 15-19 and 65+")
        rows = [*self.female.values(), *self.male.values(), self.female_scale, self.male_scale]
        if set(self.female) != set(self.male) or {len(row) for row in rows} != {len(ends)}:
            raise ValueError(
                "female and male need the same years, and a number for each age in each"
            )
        return self


class RateSettings(Section):
    name: str
    kind: Literal["auto", "share", "amount"]
    years: Annotated[Whole, Field(ge=1, le=60)]
    breaks: tuple[Whole, ...]
    skip_years: tuple[Whole, ...]
    momentum: Annotated[Share, Field(lt=1)]
    few_events: Positive
    age_range: Positive
    sex_correlation: Annotated[Share, Field(lt=1)]
    nation: Layer
    regions: RegionalLayer
    standard: Standard | None = None
    targets: dict[str, Target] = Field(default_factory=dict)
    paths: dict[str, Target] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _states_what_can_hold(self) -> Self:
        for label in (*self.targets, *self.paths):
            try:
                people_of(label)
            except ValueError:
                raise ValueError(
                    f'targets and paths are for all, a sex, some ages, or both, as in "female '
                    f"60-64\", and not for '{label}'"
                ) from None
        require_agreement(self.targets.items(), self.paths.items())
        return self


def people_of(label: str) -> tuple[str | None, range]:
    """The sex, if only one, and the ages of a key of `targets` or `paths`."""
    sexes, first, last = cell_of("0+" if label == "all" else label)
    return sexes[0] if len(sexes) == 1 else None, range(first, last + 1)


def named_rate_models() -> list[str]:
    return sorted(path.stem for path in (bundled("models") / "rates").glob("*.toml"))


def load_rate_settings(model: RateModel = "default", **changes: Any) -> RateSettings:
    """Of a named model, a file or a mapping. A change to None is no change."""
    given = {key: value for key, value in changes.items() if value is not None}
    source = "model" if isinstance(model, Mapping) else str(model)
    return validated(RateSettings, _keys(model) | given, source)


def _keys(model: RateModel) -> dict[str, Any]:
    """Those that are left out are the `base`'s."""
    if isinstance(model, Mapping):
        keys = {"name": "custom", **_with_text_keys(model)}
    elif not isinstance(model, str | os.PathLike):
        raise InputError(f"Give a model's name, file or keys, not {type(model).__name__}.")
    else:
        named = named_rate_models()
        path = bundled("models") / "rates" / f"{model}.toml" if model in named else Path(model)
        if not path.is_file():
            raise InputError(
                f"The model '{model}' is neither a file nor a named model of rates. "
                + suggest(str(model), named)
            )
        keys = {"name": path.stem, **read_toml(path)}
    if (base := keys.pop("base", "default")) is False:
        return keys
    if base not in named_rate_models():
        raise InputError(f"The base '{base}' is unknown. {suggest(str(base), named_rate_models())}")
    return _laid_over(_keys(base), keys)


def _with_text_keys(value: Any) -> Any:
    """As TOML has them. Python writes years as numbers."""
    if not isinstance(value, Mapping):
        return value
    return {str(key): _with_text_keys(one) for key, one in value.items()}


def _laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        # A table by year is one value: the years of two are never mixed.
        nested = isinstance(value, Mapping) and not any(str(name).isdigit() for name in value)
        merged[key] = _laid_over(base[key], value) if nested and _is_table(base, key) else value
    return merged


def _is_table(keys: Mapping[str, Any], key: str) -> bool:
    return isinstance(keys.get(key), Mapping)
