"""PC-Axis (.px) files, in their first language. English helps where that is not understood."""

import re
from dataclasses import replace
from itertools import chain, zip_longest
from math import prod

from bayespop.data.io.importing.cube import About, Axis, Cube, cube_of_axes
from bayespop.data.io.reading import limits
from bayespop.errors import InputError

_STATEMENT = re.compile(
    r'\s*+([A-Z][A-Z0-9-]*+)(\[[^\]]{1,20}\])?(\((?:"[^"]*+"|[^")])*+\))?\s*+='
    r'((?:"[^"]*+"|[^";]|;(?=\s*"))*+);?'
)
_NOTES = ("SOURCE", "NOTE", "NOTEX", "VALUENOTE", "VALUENOTEX")
_TITLES = ("TITLE", "DESCRIPTION", "CONTENTS")
_MISSING = (*(f"DATASYMBOL{n}" for n in range(1, 7)), "DATASYMBOLSUM")


class _Keywords(dict[tuple[str, ...], str]):
    """The statements of one language, by their keyword and its arguments."""

    def __call__(self, *key: str) -> list[str]:
        return _strings(self.get(key, ""))

    def about(self, *content: str) -> list[str]:
        """The unit and the date, of the table or of one of its contents."""
        mean = ["annual average"] * (self("STOCKFA", *content) == ["A"])
        return self("UNITS", *content) + self("REFPERIOD", *content) + mean


def is_px(text: str) -> bool:
    return bool(re.match(r"\s*[A-Z][A-Z-]+\s*=", text[:1000]) and re.search(r"\bDATA\s*=", text))


def read_px(text: str, source: str) -> Cube:
    first, english, place = _Keywords(), _Keywords(), 0
    while (match := _STATEMENT.match(text, place)) and match[1] != "DATA":
        place = match.end()
        if match[2] in (None, "[en]"):
            (english if match[2] else first)[match[1], *_strings(match[3] or "")] = match[4]
    if not match:
        line = text.count("\n", 0, place) + 2
        raise InputError(f"{source}, line {line}: this is not PC-Axis. Download it again.")

    names, others = (one("STUB") + one("HEADING") for one in (first, english))
    translated = dict(zip(names, others, strict=False))
    axes = [_axis(name, first, translated.get(name, ""), english) for name in names]
    # What is said of each of the contents replaces what is said of the table.
    about = [] if any(x.details for _, x in chain(*axes)) else first.about() + english.about()
    if not any(first("REFPERIOD", label) for axis in axes for label, _ in axis[1:]):
        about += first("REFPERIOD")
    titles = [title for key in _TITLES for title in first(key) + english(key)]
    title = "\n".join(dict.fromkeys(titles + about))
    notes = "\n".join(" ".join(x(*key)) for x in (first, english) for key in x if key[0] in _NOTES)
    values = _values(text[match.start(4) :], first)
    if any(key[0] == "KEYS" for key in first):
        values = _filled_in(values, axes, first, source)
    return replace(cube_of_axes(axes, values, None, source, "PC-Axis"), title=title, notes=notes)


def _axis(name: str, get: _Keywords, translated: str, english: _Keywords) -> Axis:
    labels = get("VALUES", name) or get("TIMEVAL", name)
    of_contents, whole = get("CONTVARIABLE") == [name], "".join(get("ELIMINATION", name))
    rows = zip_longest(labels, get("CODES", name), english("VALUES", translated), fillvalue="")
    return [(name, About("".join(get("VARIABLECODE", name)), english=translated))] + [
        (x, About(code, "\n".join(get.about(x) * of_contents), other, x == whole))
        for x, code, other in list(rows)[: len(labels)]
    ]


def _values(data: str, get: _Keywords) -> list[str]:
    """Spaces, tabs, commas or semicolons part them, and a file may have its own symbols."""
    symbols = {symbol: ".." for key in _MISSING for symbol in get(key) if symbol != "-"}
    symbols |= dict.fromkeys(get("DATASYMBOLNIL"), "-")
    quoted = {f'"{symbol}"': meaning for symbol, meaning in symbols.items()}
    words = re.findall(r'"[^"\n]*"|[^\s,;]+', data)
    return [quoted.get(word) or word.strip('"') for word in words]


def _filled_in(words: list[str], axes: list[Axis], get: _Keywords, source: str) -> list[str]:
    """With KEYS, each row starts with its labels or codes, and rows of zeros are left out."""
    stub = axes[: len(get("STUB"))]
    width, rows = (prod(len(axis) - 1 for axis in some) for some in (axes[len(stub) :], stub))
    limits.require_at_most(width * rows, limits.MOST_VALUES, "values", source)
    coded = [get.get(("KEYS", axis[0][0]), "").strip() == "CODES" for axis in stub]
    places = [
        {about.code if by_code else label: i for i, (label, about) in enumerate(axis[1:])}
        for axis, by_code in zip(stub, coded, strict=True)
    ]
    values, step = ["0"] * (width * rows), max(len(stub) + width, 1)
    for start in range(0, len(words), step):
        row, at = words[start : start + step], 0
        for key, known, axis in zip(row, places, stub, strict=False):
            if key not in known or len(row) < step:
                raise InputError(
                    f"{source}: row {start // step + 1} of DATA does not fit its KEYS. It may have "
                    "been cut off: download it again."
                )
            at = at * (len(axis) - 1) + known[key]
        values[at * width : (at + 1) * width] = row[len(stub) :]
    return values


def _strings(text: str) -> list[str]:
    """Quoted texts with no comma between them are one text, broken over lines."""
    return [
        "".join(re.findall(r'"([^"]*)"', run)) for run in re.findall(r'(?:"[^"]*+"\s*+)++', text)
    ]
