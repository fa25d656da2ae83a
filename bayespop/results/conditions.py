"""Conditions on the draws, as in "tfr@2040<1.3" or "population[ages=80+]@2050>500000"."""

import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayespop.demography.grid import SEXES, Array
from bayespop.errors import InputError, suggest
from bayespop.results.question import Question

FEWEST_DRAWS = 200
"""With fewer, each end of a 95% interval rests on under five draws."""
_CONDITION = re.compile(r"([^\[\]@]+?)\s*(?:\[(.*)\])?\s*@([^<>]+)(<=|>=|<|>)(.+)", re.DOTALL)
_SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CHOICES = ("region", "group", "ages", "sex", "per_ages", "per_sex")


@dataclass(frozen=True)
class Condition:
    text: str
    question: Question
    sign: str
    value: float

    @classmethod
    def of(cls, text: object) -> "Condition":
        parts = _CONDITION.fullmatch(text.strip()) if isinstance(text, str) else None
        try:
            value = float(parts[5].replace("\N{MINUS SIGN}", "-")) if parts else np.nan
        except ValueError:
            value = np.nan
        if not (parts and np.isfinite(value)):
            raise InputError(
                f'{text!r} is no condition. Write as in "tfr@2040<1.3", or for some people, '
                '"population[region=Coast,ages=80+]@2050>5000". A number has no commas.'
            )
        name, chosen = parts[1], _choices(parts[2] or "")
        if sexed := re.fullmatch(rf"(e[0-9]+)_({'|'.join(SEXES)})", name):
            name, chosen = sexed[1], chosen | {"sex": sexed[2]}
        chosen["cohorts" if name.startswith("cohort") else "years"] = parts[3].strip()
        return cls(parts[0], Question(name, **chosen), parts[4], value)  # type: ignore[arg-type]

    def met(self, answer: Callable[[Question], xr.DataArray]) -> Array:
        """Whether each draw meets it in all of its years."""
        try:
            draws = answer(self.question)
        except InputError as error:
            raise InputError(f'In the condition "{self.text}": {error}') from None
        for dim in (dim for dim in draws.dims[2:] if draws.sizes[dim] > 1):
            key = {"sex": "sex=female", "age": "ages=65"}.get(str(dim))
            mend = f"Choose one, as in {self.question.indicator}[{key}]." if key else ""
            raise InputError(f'The condition "{self.text}" is of more than one {dim}. {mend}')
        return _SIGNS[self.sign](draws.to_numpy(), self.value).reshape(len(draws), -1).all(axis=1)


def _choices(text: str) -> dict[str, str]:
    """Commas part the choices only before a key, as they also part ages and regions."""
    found = {}
    for part in filter(None, re.split(r"[,;]\s*(?=[\w-]+\s*=)", text.strip())):
        key, _, value = part.rpartition("=")
        if (key := key.strip().replace("-", "_") or "region") not in _CHOICES:
            raise InputError(f"A condition takes no '{key}'. {suggest(key, _CHOICES)}")
        found[key] = value.strip()
    return found


def meeting(
    given: str | Iterable[str], answer: Callable[[Question], xr.DataArray]
) -> tuple[Array, str]:
    """The draws that meet all the conditions, and those in words."""
    texts = list(given) if isinstance(given, list | tuple | set) else [given]
    conditions = [Condition.of(text) for text in texts]
    each, words = [one.met(answer) for one in conditions], " and ".join(map(str, texts))
    if not (met := np.all(each, axis=0)).any():
        counts = (f'"{c.text}" in {m.sum():,}' for c, m in zip(conditions, each, strict=True))
        raise InputError(
            f"None of the {len(met):,} draws has {words} ({'; '.join(counts)}). Loosen it, or make "
            "a what-if with a target or a path."
        )
    return np.flatnonzero(met), words
