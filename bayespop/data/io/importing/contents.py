"""Which of a cube's figures are wanted, what they measure, and in what unit."""

import numpy as np

from bayespop.data.io.importing import conventions, measures
from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.cube import PARTS, VALUE, Cube, listed
from bayespop.data.io.reading.columns import Columns
from bayespop.data.io.reading.labels import is_total
from bayespop.data.io.reading.numbers import NIL
from bayespop.data.tables import LAYOUTS
from bayespop.errors import InputError

_HIGHEST_RATE = 7
_PEAK = 40, 450
"""Of fertility rates per 1,000. Those per 100 stay below, and those per 10,000 reach above."""
_MOST_CONTENTS = 200


def figures(
    cube: Cube, kind: str, roles: dict[str, str], choices: Choices, notes: list[str]
) -> dict[str, Cube]:
    """In persons or per person, under "count", "rate", "probability", "exposure" or a flow."""
    extras = [dim for dim in cube.dims if dim not in roles.values()]
    found = {}
    for measure, part in _by_measure(cube, kind, extras, notes).items():
        part = with_numbers(part, choices, notes)
        if kind == "births" and part.form != conventions.R_FORM and not choices.scale:
            _require_no_shares(part, roles["age"])
        measure = measure or _measure_by_content(part, kind, choices, notes)
        found[measure] = _scaled(part, kind, measure, extras, choices, notes)
    return found


def _require_no_shares(cube: Cube, age: str) -> None:
    """They add up to 100, or to 1, in every year."""
    values = cube.frame[VALUE].mask(cube.frame[age].isin(filter(is_total, cube.labels(age))))
    sums = values.groupby([cube.frame[x] for x in cube.dims if x != age], observed=True).sum()
    sums, wholes = sums[sums > 0], (100, 1) if len(sums) > 2 else (100,)
    if (values % 1 > 0).any() and any(np.allclose(sums, x, rtol=0.004) for x in wholes):
        raise InputError(
            f"{cube.source} holds each age's share, as they add up to {sums.mean():.0f}. Import "
            "births or rates instead, or bayesPop's percentASFR together with its tfr."
        )


def _by_measure(cube: Cube, kind: str, extras: list[str], notes: list[str]) -> dict[str, Cube]:
    """The part of the cube for each measure. Under "", one that no label names."""
    measure = ""
    for dim in extras:
        if len(found := cube.labels(dim)) >= _MOST_CONTENTS:
            continue
        texts = {label: cube.described(dim, label) for label in found}
        if named := _named(texts, kind, dim):
            if (count := sum(map(len, named.values()))) < len(found) or count == len(named):
                notes.append(f"{dim}: took {listed([x for same in named.values() for x in same])}.")
            parts = {name: cube.where(cube.frame[dim].isin(same)) for name, same in named.items()}
            if set(parts) != {"count"}:
                return parts
            # A later dimension may yet part the counts from the rates.
            cube, measure = parts["count"], "count" * (dim not in PARTS)
        elif len(statistics := list(filter(measures.is_statistic, found))) < len(found):
            cube = cube.without(dim, statistics, notes)
    if len(names := LAYOUTS[kind].values) > 1:
        flows = measures.subjects(conventions.description(cube)) & set(names)
        if len(flows) != 1:
            raise InputError(
                f"{cube.source}: no labels were found that mean {' and '.join(names)}. Name "
                f"them with --rename LABEL={names[0]} --rename LABEL={names[1]}."
            )
        return {flows.pop(): cube}
    return {measure: cube}


def _named(texts: dict[str, str], kind: str, dim: str) -> dict[str, list[str]]:
    """The labels of each measure, where a dimension tells the contents apart."""
    subject, named = kind.removesuffix("_by_sex"), dict[str, list[str]]()
    for label, text in texts.items():
        if len(LAYOUTS[kind].values) > 1:
            for flow in measures.subjects(text) & set(LAYOUTS[kind].values):
                if measures.column_for(text, flow) == "count":
                    named.setdefault(flow, []).append(label)
        elif len(texts) > 1 and (measure := measures.column_for(text, subject)):
            named.setdefault(measure, []).append(label)
    taken = [label for same in named.values() for label in same]
    telling = [texts[x] for x in (texts if dim == "contents" else taken)]
    if not any(measures.subjects(text) or measures.is_rate(text) for text in telling):
        return {}
    # The deaths of a life table are those of an imagined cohort.
    if any(map(measures.is_of_life_table, texts)) and set(named) & {"rate", "probability"}:
        named = {name: named[name] for name in ("rate", "probability") if name in named}
    ranked = [name for name in ("count", "rate", "probability") if name in named]
    for name in ranked[1:] if LAYOUTS[kind].has_rates else set(ranked) - {"count"}:
        del named[name]
    # Several labels of one measure are kept only if the rest are plainly something else.
    rest = [text for label, text in texts.items() if label not in taken]
    plain = dim in PARTS or all(measures.subjects(x) or measures.is_derived(x) for x in rest)
    return named if plain or all(len(same) == 1 for same in named.values()) else {}


def with_numbers(cube: Cube, choices: Choices, notes: list[str]) -> Cube:
    values = cube.frame[VALUE]
    if values.dtype.kind != "f" and (nil := values.isin(NIL)).any():
        notes.append(f"Read '-' as zero, {nil.sum():,} times.")
        values = values.where(~nil, "0")
    mend = "Say which marks decimals, with --decimal . or --decimal ,"
    where = f"{cube.source}, {cube.unit}"
    columns = Columns(values.to_frame("value"), where, cube.usual_decimal, choices.decimal, mend)
    return cube.with_column(VALUE, columns.numbers("value"))


def _measure_by_content(cube: Cube, kind: str, choices: Choices, notes: list[str]) -> str:
    said, name = conventions.description(cube), conventions.file_name(cube)
    shared, has_rates = conventions.shared_labels(cube), LAYOUTS[kind].has_rates
    subjects = measures.subjects(said) or measures.subjects(name)
    values = cube.frame[VALUE].dropna()
    fractions = (values[values > 0] % 1 > 0).mean()
    small = (values < _HIGHEST_RATE).all() and fractions > 0.9
    # A title may list all that the office's table holds, of which these figures are one part.
    titled = not any(map(measures.is_generic, shared.splitlines())) or fractions > 0.5
    if kind == "deaths" and (
        measures.is_probability(shared)
        or (measures.is_probability(f"{said}\n{name.replace('_', ' ')}") and titled)
        or (measures.is_probability(cube.notes) and small and not measures.is_rate(said))
    ):
        return "probability"
    rate = measures.is_rate(said) or (
        measures.is_rate(cube.notes) and fractions > 0.5 and has_rates
    )
    if kind == "deaths" and measures.is_survival(said) and not (rate or subjects):
        raise InputError(
            f"{cube.source} holds survival or life expectancy. Download the deaths, the death "
            "rates or the probabilities of dying instead."
        )
    if has_rates and "exposure" in subjects and not (rate or small):
        return "exposure"
    if subjects and kind.removesuffix("_by_sex") not in subjects:
        notes.append(f"WARNING: the file seems to be about {' and '.join(sorted(subjects))}.")
    if (
        not (rate or choices.scale)
        and measures.is_share(said)
        and values.max() <= 100 * (fractions > 0)
    ):
        raise InputError(f"{cube.source} holds percentages. Download the numbers instead.")
    if rate and not has_rates and (fractions > 0 or measures.is_rate(shared) or titled):
        raise InputError(f"{cube.source} holds rates, but {kind} needs counts.")
    if not has_rates or not (rate or measures.is_rate(name) or small):
        return "count"
    if not (rate or measures.is_rate(name)):
        if measures.scale(said, rate=False) != 1:
            return "count"
        notes.append("The figures are taken as rates, as they are all small fractions.")
    return "rate"


def _scaled(
    cube: Cube, kind: str, measure: str, extras: list[str], choices: Choices, notes: list[str]
) -> Cube:
    rate = measure in ("rate", "probability")
    factors, place = _factors(cube, rate, extras, choices)
    values = cube.frame[VALUE]
    if rate and kind == "births" and not place and _PEAK[0] < values.max() < _PEAK[1]:
        factors, place = (
            np.array([0.001]),
            f"as fertility rates up to {values.max():g} are per 1,000",
        )
    if (factors != 1).any():
        used = " or ".join(f"{factor:.10g}" for factor in np.unique(factors))
        notes.append(f"Multiplied by {used}, {place}.")
        values = (values * factors).round(12 if factors.min() < 1 else 6)
    if rate and (values.quantile(0.9) > _HIGHEST_RATE or (measure != "rate" and values.max() > 1)):
        message = f"{cube.source} has {'rates' if measure == 'rate' else 'probabilities'} as high "
        message += f"as {values.max():g}. If they are per 1,000, add --scale 0.001."
        fits = values.max() <= 1000 and (factors == 1).all()
        raise MissingOption(message, *[{"scale": 0.001}] * bool(fits))
    return cube.with_column(VALUE, values)


def _factors(cube: Cube, rate: bool, extras: list[str], choices: Choices) -> tuple[np.ndarray, str]:
    """One, or one for each value, and where it came from. The nearest to the figures counts."""
    if choices.scale:
        return np.array([choices.scale]), "as you said"
    if cube.form == conventions.WPP:
        per = 0.001 if "births" in measures.subjects(conventions.shared_labels(cube)) else 1
        return np.array([per if rate else 1000.0]), "the unit of World Population Prospects"
    if cube.form == conventions.R_FORM and not rate and (cube.frame[VALUE] % 1 > 0).any():
        return np.array([1000.0]), "as bayesPop's counts with decimals are thousands; see --scale"
    for dim in extras:
        if len(found := cube.labels(dim)) < _MOST_CONTENTS:
            of_unit = measures.names_unit(dim) or len(found) == 1 or (dim, "") in cube.metadata
            texts = (f"{cube.described(dim, x)}\n{dim} {x.partition(':')[0]}" for x in found)
            factors = [measures.scale(text, rate) for text in texts]
            if set(factors) != {1} and (of_unit or 1 not in factors):
                by_label = dict(zip(found, factors, strict=True))
                return cube.frame[dim].map(by_label).to_numpy(float), f"from its labels of {dim}"
    places = {
        "its title": cube.title,
        "its headings": "\n".join(cube.dims),
        "its notes": cube.notes,
    }
    for place, text in places.items():
        if (factor := measures.scale(text, rate, footnote=place == "its notes")) != 1:
            return np.array([factor]), f"from {place}"
    return np.ones(1), ""
