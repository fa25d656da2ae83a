"""The dimensions that the columns of labels hold, with their nested levels and sections."""

import re

import numpy as np
import pandas as pd

from bayespop.data.io.importing.headings import carried, in_labels, year_in_label
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.labels import TOTAL
from bayespop.data.io.reading.words import tokens

SECTION = "section"
_MOST_NESTED_LABELS = 1000

type Dimensions = list[tuple[str, pd.Categorical]]


def stub_dimensions(
    names: list[str], words: np.ndarray, stubs: np.ndarray, bare: np.ndarray
) -> tuple[Dimensions, np.ndarray]:
    """The dimensions, and the rows that are no mere headings. `bare` rows have no figures."""
    found: Dimensions = []
    headings = bare & ((stubs > 0).sum(axis=1) == 1)
    for place, name in enumerate(names):
        codes = stubs[:, place]
        own_headings = headings & (codes > 0)
        if not codes.all():
            # Under a new outer label, an inner one does not carry on: that row is a heading or a
            # total.
            outer = stubs[:, :place]
            fresh = ((outer != np.roll(outer, 1, axis=0)) & (outer > 0)).any(axis=1)
            codes = carried(codes, (codes > 0) | fresh)
        used, index = np.unique(codes, return_inverse=True)
        column = pd.Categorical.from_codes(index, words[used])
        alone = not stubs[~headings, place].any()
        levels = [] if alone else _levels(name, column, own_headings, place == len(names) - 1)
        for level in levels or [(name, column)]:
            found += _parted(*level)
    blank = np.zeros(len(stubs), bool)
    for _, column in found if headings.any() else []:
        lone = [x for x in set(column[headings]) - set(column[~headings]) if not _role(x)]
        blank |= column.isin(["", TOTAL, *lone])
    return found, np.flatnonzero(~(headings & blank))


def _role(word: str) -> str:
    if word and not labels.sexes_named(word) and labels.is_total(word):
        return "sex" if "both" in tokens(word) else TOTAL
    if labels.is_everyone(word):
        return "sex"
    tests = {"year": labels.period, "sex": labels.sex, "age": labels.age}
    if labels.sex(word) == labels.UNKNOWN:
        return "age"
    role = next((role for role, test in tests.items() if test(word)), "")
    return "" if role == "sex" and re.search(r"\d{4}|\D\d", word) else role


def _levels(name: str, column: pd.Categorical, headings: np.ndarray, innermost: bool) -> Dimensions:
    """Levels that share one column, as a sex followed by its ages. Empty where there is one."""
    if len(column.categories) >= _MOST_NESTED_LABELS and not headings.any():
        return []
    known = np.array([_role(word) for word in column.categories], object)
    present = set(known) - {TOTAL}
    if len(present) < 2 and not headings.any():
        return []
    words, roles = np.asarray(column, object), known[column.codes]
    labelled = (roles != TOTAL) & ~headings
    if "" in present and labelled.any():
        inner = pd.Series(roles[labelled]).mode()[0]
        outer = headings & ((roles != inner) | (inner == ""))
        if innermost and inner and not outer.any():
            outer = _opening(words, labelled & (roles != inner))
        repeats = pd.Series(words[labelled & ~outer]).duplicated().any()
        if not (outer.any() and (repeats or set(roles[outer]) <= {"sex", "year"})):
            return []
        sections = np.where((roles == "") | (roles == inner), SECTION, roles)
        roles = np.where(outer, sections, np.where(roles == TOTAL, TOTAL, inner or name))
    return _nested(words, roles, headings) if len(set(roles) - {TOTAL}) > 1 else []


def _opening(words: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """Of the `odd` rows, those after which the inner labels start again, if several do."""
    inner = words[~odd][0] if odd[0] else next(x for x in words[~odd] if not labels.is_total(x))
    opens = odd & np.append(words[1:] == inner, False)
    for at in np.flatnonzero(odd[:-1])[::-1][:_MOST_NESTED_LABELS]:
        opens[at] |= opens[at + 1] and _role(words[at]) in ("sex", "year")
    return opens & (len(set(words[opens])) > 1) & (opens[0] or labels.is_total(words[0]))


def _nested(words: np.ndarray, roles: np.ndarray, headings: np.ndarray) -> Dimensions:
    """The rarest level is the outermost."""
    order = pd.Series(roles[roles != TOTAL]).value_counts().index[::-1].tolist()
    level = np.array([order.index(role) if role in order else len(order) - 1 for role in roles])
    first_inner = words[roles == order[-1]][0]
    bare = headings[level == len(order) - 2].all()
    for at in np.flatnonzero((roles[:-1] == TOTAL) & (headings[:-1] | ~bare)):
        # "Total" heads a block of its own, unless it opens the block of the heading above it.
        opens = words[at + 1] == first_inner or roles[at + 1] == TOTAL
        # Where totals close their blocks, the first of two belongs to the block above.
        opens &= not (roles[-1] == roles[at + 1] == TOTAL)
        if (opens or bare) and (at == 0 or level[at - 1] != len(order) - 2):
            level[at] = len(order) - 2
    return [
        (role, pd.Categorical(carried(np.where(level == i, words, TOTAL), level <= i)))
        for i, role in enumerate(order)
    ]


def _parted(name: str, column: pd.Categorical) -> Dimensions:
    """Labels such as "Males 0-4" and "Females, 2020" hold two dimensions."""
    found = list(column.categories)
    own = [x for x in found[:_MOST_NESTED_LABELS] if x and not labels.is_total(x)]
    dated = name == SECTION and all(map(year_in_label, own))
    sexed = sum(bool(labels.sexes_named(x)) for x in own) > len(own) / 2
    numbered = name == SECTION or sum(bool(re.search(r"\d", x)) for x in own) > 3
    if not own or not (dated or (sexed and numbered)):
        return [(name, column)]
    parts = in_labels(found, name, () if dated else ("year",))
    return [(new, pd.Categorical(part)[column.codes]) for new, part in parts]
