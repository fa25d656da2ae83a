"""PC-Axis (.px) files, in their first language."""

import re

from bayespop.data.io.importing.cube import Axis, Cube, cube_of_axes
from bayespop.errors import InputError

_STATEMENT = re.compile(
    r'\s*+([A-Z][A-Z0-9-]*+)(\[[^\]]{1,20}\])?(\((?:"[^"]*+"|[^")])*+\))?\s*+=((?:"[^"]*+"|[^";])*+);?'
)
_NOTES = ("SOURCE", "REFPERIOD", "NOTE", "NOTEX", "VALUENOTE", "VALUENOTEX")


def is_px(text: str) -> bool:
    return bool(re.match(r"\s*[A-Z][A-Z-]+=", text[:1000]) and re.search(r"\bDATA\s*=", text))


def read_px(text: str, source: str) -> Cube:
    entries: dict[tuple[str, ...], str] = {}
    place = 0
    while ("DATA",) not in entries:
        if not (match := _STATEMENT.match(text, place)):
            line = text.count("\n", 0, place) + 2
            raise InputError(f"{source}, line {line}: this is not PC-Axis. Download it again.")
        place = match.end()
        if not match[2]:
            entries[match[1], *_strings(match[3] or "")] = match[4]
    if any(key[0] == "KEYS" for key in entries):
        raise InputError(f"{source} is PC-Axis with KEYS, which is not read. Save it as CSV.")

    def get(*key: str) -> list[str]:
        return _strings(entries.get(key, ""))

    axes = [
        Axis(name, "".join(get("VARIABLECODE", name)), get("VALUES", name), get("CODES", name))
        for name in get("STUB") + get("HEADING")
    ]
    values = [word.strip('"') for word in re.findall(r"[^\s,;]+", entries["DATA",])]
    notes = " ".join(" ".join(_strings(text)) for key, text in entries.items() if key[0] in _NOTES)
    title = " ".join(get("TITLE") + get("UNITS"))
    return cube_of_axes(axes, values, None, source, form="PC-Axis", title=title, notes=notes)


def _strings(text: str) -> list[str]:
    """Quoted texts with no comma between them are one text, broken over lines."""
    return [
        "".join(re.findall(r'"([^"]*)"', run)) for run in re.findall(r'(?:"[^"]*+"\s*+)++', text)
    ]
