"""The one place where the bytes of a user's file become text."""

import codecs
import re
import tomllib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayespop.data.io.reading.archives import read_bytes
from bayespop.data.io.reading.words import TRANSLATED
from bayespop.errors import InputError

WESTERN = "cp1252"
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950")
_WEB_PAGE = re.compile(r"\s*(<\?xml[^>]*>\s*|<!--.*?-->\s*)?<(!doctype html|html|head|body)", re.I)


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def code_page(raw: bytes, expected: Collection[str]) -> str | None:
    """None for Unicode. Else the one that PC-Axis declares, or that shows the `expected` words or
    those of a table, or the Western one."""
    with suppress(UnicodeDecodeError):
        raw.decode(_encoding(raw))
        return None
    declared = re.findall(r'CODEPAGE\s*=\s*"([\w-]+)"', raw[:5000].decode("latin-1"))
    expected = [word for word in expected if not word.isascii()]
    for name in (*declared, WESTERN, *_CODE_PAGES):
        with suppress(UnicodeError, LookupError):
            text = raw.decode(name)
            known = {word.lastgroup for word in TRANSLATED.finditer(text[:100_000])}
            if (
                name in declared
                or len(known) > 1
                or (expected and min(x in text for x in expected))
            ):
                return name if codecs.lookup(name).name != "iso8859-1" else WESTERN
    return WESTERN


def decode(raw: bytes, source: str, encoding: str | None = None) -> str:
    """Without `encoding`: UTF-8, UTF-16 or UTF-32, or else a Western code page.

    Labels are matched by their ASCII letters alone, so the wrong code page can spoil a name but
    never a number.
    """
    try:
        text = raw.decode(encoding or _encoding(raw))
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{source} cannot be read with --encoding: {error}.") from None
        text = raw.decode(WESTERN, errors="replace")
        # The no-break space between thousands, as Mac and DOS code pages write it.
        text = re.sub("(?<=[0-9])[\xca\xff](?=[0-9]{3})", " ", text)
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as UTF-8 text.")
    if _WEB_PAGE.match(text[:2000]):
        if len(re.findall(r"(?i)<td[^<>]*>\s*\d", text[:1_000_000])) > 20:
            raise InputError(
                f"{source} is a table in a web page. Open it in a spreadsheet program, and save "
                "it as xlsx or CSV."
            )
        raise InputError(
            f"{source} is a web page, such as a login page, and not data. Log in, and download "
            "the file again."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in every second byte of Latin text being zero.
    for encoding, high in (("utf-16-le", raw[1:200:2]), ("utf-16-be", raw[:200:2])):
        if high.count(0) > 0.8 * len(high):
            return encoding
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].partition("#")[0]
        hints = {
            r"\d[, ]\d": " Write numbers with a point for decimals and nothing between thousands.",
            "[\u2018-\u201e]": ' Use straight quotes: ".',
            "\u00a0": " The line has a no-break space: type it again.",
            "True|False|TRUE|FALSE": " Write true and false in lower case.",
        }
        hint = "".join(words for pattern, words in hints.items() if re.search(pattern, line))
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
