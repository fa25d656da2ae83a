"""What is built on any indicator's draws: bands of ages, ratios, differences and conditions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayespop.data.selection import select, written
from bayespop.demography.grid import AGES, OPEN_AGE
from bayespop.errors import InputError
from bayespop.results.conditions import FEWEST_DRAWS, meeting
from bayespop.results.question import PLACES, Question
from bayespop.results.statistics import ratio

type Answer = Callable[[Question], xr.DataArray]

FEW_DRAWS = "FEW DRAWS"


def composed(answer: Answer, question: Question) -> xr.DataArray:
    """`answer` need know nothing of `bands`, `per` and `group`."""
    if "/" in str(question.indicator) and question.per is None:
        above, below = map(str.strip, question.indicator.split("/", 1))
        question = replace(question, indicator=above, per=below)
    if question.per is not None:
        return _divided(answer, question)
    return answer(question) if question.bands is None else _in_bands(answer, question)


def _in_bands(answer: Answer, question: Question) -> xr.DataArray:
    if question.ages is not None or "age" in question.split:
        raise InputError("Bands are a choice of ages. Leave out --ages and --by age.")
    bands: Any = question.bands
    parts = list(bands) if isinstance(bands, list | tuple) else str(bands).split(",")
    labels = [written(select(part, AGES, "age"), OPEN_AGE) for part in parts]
    if not labels:
        raise InputError("No band is given. Write as in 0-5,6-15,16+.")
    found = {b: answer(replace(question, bands=None, ages=b)) for b in dict.fromkeys(labels)}
    if "age" in (first := found[labels[0]]).dims:
        raise InputError(f"'{first.name}' is not summed over ages, so it takes --ages, not bands.")
    title = first.attrs["long_name"].replace(f"aged {labels[0]}", "by age")
    joined = xr.concat([one.expand_dims(age=[b], axis=-1) for b, one in found.items()], "age")
    return joined.assign_attrs(long_name=title)


def _divided(answer: Answer, question: Question) -> xr.DataArray:
    above = composed(answer, replace(question, per=None, per_ages=None, per_sex=None))
    by = [p for p in question.split if p in PLACES or (p == "sex" and not question.per_sex)]
    chosen: dict[str, Any] = {key: getattr(question, key) for key in ("years", "region", "group")}
    chosen |= {"sex": question.per_sex or question.sex, "by": ",".join(by) or None}
    below = answer(Question(str(question.per), question.per_ages, **chosen))
    for dim in set(below.dims) - set(above.dims):
        raise InputError(
            f"'{below.name}' is by {dim}, and '{above.name}' is not. Choose one {dim}."
        )
    title = f"{above.attrs['long_name']}, divided by {below.attrs['long_name']}"
    return ratio(above, below).rename(above.name).assign_attrs(long_name=title, units="ratio")


def difference(
    draws: xr.DataArray, others: xr.DataArray, own: Mapping[str, Any], other: Mapping[str, Any]
) -> xr.DataArray:
    """Draw by draw, in the years that both have. The last two are the forecasts' attributes."""
    if own["population_date"] != other["population_date"]:
        raise InputError(
            f"One run's populations are of {own['population_date']}, and the other's of "
            f"{other['population_date']}, so their years are not the same."
        )
    found, name = draws - others, other.get("what_if") or "the other run"
    for dim in (dim for dim in found.dims if not found.sizes[dim]):
        raise InputError(f"The two runs have no {dim} in common.")
    if own.get("innovations_seed", "") == other.get("innovations_seed"):
        remarks = ["The two runs share their random numbers, so this is the effect alone."]
    else:
        remarks = [
            "NOT SHARED: the two runs do not share their random numbers, so the interval holds the "
            "uncertainty of both. For the effect alone, make both from one stored run."
        ]
    for dim in (d for d in found.dims if found.sizes[d] < max(draws.sizes[d], others.sizes[d])):
        remarks.append(f"Only the {found.sizes[dim]:,} {dim}s that both runs have are compared.")
    title = f"{draws.attrs['long_name']}: {own.get('what_if') or 'this run'} less {name}"
    return _with(found.assign_attrs(draws.attrs), long_name=title, remarks=remarks)


def among(draws: xr.DataArray, given: str | Iterable[str], answer: Answer) -> xr.DataArray:
    """Those that meet the conditions."""
    met, words = meeting(given, lambda question: composed(answer, question))
    if not len(met := met[met < len(draws)]):
        raise InputError(f"None of the draws that both runs have has {words}.")
    remarks = [f"{len(met):,} of the {len(draws):,} draws have {words}."]
    if len(met) < FEWEST_DRAWS:
        wanted = int(np.ceil(FEWEST_DRAWS * len(draws) / len(met) / 1000)) * 1000
        remarks.append(
            f"{FEW_DRAWS}: intervals from under {FEWEST_DRAWS} draws are rough. Forecast again "
            f"with --draws {wanted}, or make a what-if."
        )
    return _with(draws[met], f"{draws.attrs['long_name']}, given {words}", remarks)


def _with(draws: xr.DataArray, long_name: str, remarks: list[str]) -> xr.DataArray:
    lines = [*draws.attrs.get("remarks", "").splitlines(), *remarks]
    marks = [line.partition(":")[0].lower() for line in remarks if line.split(":")[0].isupper()]
    note = "; ".join(filter(None, [draws.attrs["note"], *marks]))
    return draws.assign_attrs(long_name=long_name, remarks="\n".join(lines), note=note)
